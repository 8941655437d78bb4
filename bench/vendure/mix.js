// The calls of a storefront, in which a few products, collections and searches are far more popular than the rest.
import { SHOP } from './documents.js';

const SHOPPERS = 20;
const LIST_PAGE = 12;

/** Each with its share of the reads in per cent, and its call. */
const READS = [
  [35, (pick) => ({ name: 'product', variables: { slug: pick.product().slug } })],
  [20, () => ({ name: 'cart' })],
  [15, (pick) => ({ name: 'collection', variables: { slug: pick.collection().slug } })],
  [10, (pick) => ({ name: 'products', variables: { skip: LIST_PAGE * pick.page() } })],
  [10, (pick) => ({ name: 'search', variables: { term: pick.word() } })],
  [5, () => ({ name: 'collections' })],
  [5, () => ({ name: 'facets' })],
];

/** Each with its share of the writes. */
const WRITES = [
  [55, addItem],
  [25, (pick) => onLine(pick, 'adjustLine', { quantity: pick.between(1, 4) })],
  [10, (pick) => onLine(pick, 'removeLine')],
  [6, (pick) => byAdmin('setStock', { variant: pick.variant(), stock: pick.stock() })],
  [3, (pick) => byAdmin('setPrice', { variant: pick.variant(), price: pick.between(500, 90_000) })],
  [1, (pick) => byAdmin('setTaxRate', { rate: pick.taxRate(), value: pick.between(21, 27) })],
];

function addItem(pick) {
  return { name: 'addItem', variables: { variant: pick.variant(), quantity: pick.between(1, 2) } };
}

/** The client finds the line in the shopper's cart, and sends `fallback` if that is empty. */
function onLine(pick, name, variables) {
  return { name, variables, linePick: pick.fraction(), fallback: addItem(pick) };
}

export const isRead = ({ name }) => SHOP[name]?.startsWith('query') ?? false;

export function byAdmin(name, variables) {
  return { who: 'admin', name, variables };
}

/** The same endless series each time. `catalogue` is the answer to the document of that name. */
export function* calls(catalogue, writePercent) {
  let seed = 1 + writePercent;
  const random = () => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32;
  const between = (least, most) => least + Math.floor(random() * (most - least + 1));
  // Zipf's law with the exponent 1, as the inverse of its continuous form.
  const skewed = (count) => Math.floor((count + 1) ** random()) - 1;
  const popular = (items) => items[skewed(items.length)];
  const shuffled = (items) =>
    items
      .map((item) => [random(), item])
      .sort(([a], [b]) => a - b)
      .map(([, item]) => item);
  /** Deals from a deck of 100, so that a short run has the stated shares too. */
  function* dealer(shares) {
    for (;;) yield* shuffled(shares.flatMap(([share, item]) => Array(share).fill(item)));
  }

  const products = shuffled(catalogue.products.items);
  const collections = shuffled(catalogue.collections.items);
  const words = [
    ...new Set(products.flatMap(({ name }) => name.toLowerCase().match(/[a-z]{3,}/g) ?? [])),
  ];
  const zone = catalogue.activeChannel.defaultTaxZone.id;
  const [standardRate] = catalogue.taxRates.items
    .filter((rate) => rate.zone.id === zone)
    .sort((a, b) => b.value - a.value);
  const pick = {
    between,
    fraction: random,
    product: () => popular(products),
    collection: () => popular(collections),
    word: () => popular(words),
    page: () => skewed(Math.ceil(products.length / LIST_PAGE)),
    variant: () =>
      shuffled(
        popular(products)
          .variants.map(({ id }) => id)
          .sort(),
      )[0],
    // Shoppers only see whether stock is out, low or plenty.
    stock: () => [0, 2, 50, 100, 200][between(0, 4)],
    taxRate: () => standardRate.id,
  };
  const kinds = [
    [100 - writePercent, dealer(READS)],
    [writePercent, dealer(WRITES)],
  ];
  for (const deck of dealer(kinds)) yield { who: between(1, SHOPPERS), ...deck.next().value(pick) };
}

export const take = (series, count) => Array.from({ length: count }, () => series.next().value);
