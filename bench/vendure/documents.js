// What the storefront and the administrator ask. No document selects a timestamp, since those must
// differ between two copies.
const IMAGE = 'featuredAsset { id preview }';
const CART = `... on Order {
  id code state totalQuantity subTotalWithTax totalWithTax currencyCode
  lines { id quantity unitPriceWithTax linePriceWithTax ${IMAGE} productVariant { id name sku } }
}`;
const CART_OR_REFUSAL = `${CART} ... on ErrorResult { errorCode }`;
const RESULTS = `totalItems items {
  productId productName slug inStock currencyCode productAsset { id preview }
  priceWithTax { ... on PriceRange { min max } ... on SinglePrice { value } }
}
facetValues { count facetValue { id name facet { id name } } }`;

export const SHOP = {
  product: `query ($slug: String!) { product(slug: $slug) {
    id name slug description ${IMAGE} assets { id preview }
    optionGroups { id name options { id name } }
    facetValues { id name facet { id name } }
    variants { id name sku price priceWithTax currencyCode stockLevel options { id name } }
  } }`,
  products: `query ($skip: Int!) { products(options: { skip: $skip, take: 12, sort: { name: ASC } }) {
    totalItems items { id name slug ${IMAGE} variants { id priceWithTax currencyCode } }
  } }`,
  collection: `query ($slug: String!) {
    collection(slug: $slug) {
      id name description ${IMAGE} breadcrumbs { id name slug } children { id name slug }
    }
    search(input: { collectionSlug: $slug, groupByProduct: true, take: 12, sort: { name: ASC } }) {
      ${RESULTS}
    }
  }`,
  collections: `query { collections(options: { topLevelOnly: true }) {
    items { id name slug ${IMAGE} children { id name slug } }
  } }`,
  facets: `query { facets(options: { sort: { name: ASC } }) { items { id name values { id name } } } }`,
  search: `query ($term: String!) {
    search(input: { term: $term, groupByProduct: true, take: 12 }) { ${RESULTS} }
  }`,
  cart: `query { activeOrder { ${CART} } }`,
  addItem: `mutation ($variant: ID!, $quantity: Int!) {
    cart: addItemToOrder(productVariantId: $variant, quantity: $quantity) { ${CART_OR_REFUSAL} }
  }`,
  adjustLine: `mutation ($line: ID!, $quantity: Int!) {
    cart: adjustOrderLine(orderLineId: $line, quantity: $quantity) { ${CART_OR_REFUSAL} }
  }`,
  removeLine: `mutation ($line: ID!) {
    cart: removeOrderLine(orderLineId: $line) { ${CART_OR_REFUSAL} }
  }`,
};

export const ADMIN = {
  logIn: `mutation ($identifier: String!, $password: String!) {
    login(username: $identifier, password: $password) { __typename }
  }`,
  catalogue: `query {
    products(options: { sort: { id: ASC } }) { items { name slug variants { id } } }
    collections(options: { sort: { id: ASC } }) { items { slug } }
    taxRates { items { id value zone { id } } }
    activeChannel { defaultTaxZone { id } }
  }`,
  setPrice: `mutation ($variant: ID!, $price: Money!) {
    updateProductVariants(input: [{ id: $variant, price: $price }]) { id price }
  }`,
  setStock: `mutation ($variant: ID!, $stock: Int!) {
    updateProductVariants(input: [{ id: $variant, stockOnHand: $stock }]) { id stockOnHand }
  }`,
  setTaxRate: `mutation ($rate: ID!, $value: Float!) {
    updateTaxRate(input: { id: $rate, value: $value }) { id value }
  }`,
};
