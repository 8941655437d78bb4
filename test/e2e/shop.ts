import { expect } from '@jest/globals';

const IDS = [1, 2, 3, 4, 5, 6];
const ROUNDS = 3;

/** Each product has one writer, who must read its own writes, while the others' reads fill the same pages. */
export async function expectFreshShop(send) {
  const get = async (path) => (await send('GET', path)).body;
  async function read(id) {
    const [product, { total, products }] = await Promise.all([
      get(`/products/${id}`),
      get(`/categories/1/products?page=${Math.ceil(id / 3)}`),
    ]);
    const listed = products[(id - 1) % 3];
    expect([total, listed.id, listed.category.name]).toEqual([6, id, 'Tools']);
    return { prices: [product.price, listed.price], reviews: product.reviews.length };
  }
  async function write(id) {
    let { reviews } = await read(id);
    for (let price = 1; price <= ROUNDS; price++) {
      expect((await send('PATCH', `/products/${id}`, { price })).status).toBe(204);
      expect(await read(id)).toEqual({ prices: [price, price], reviews });
      expect((await send('POST', `/products/${id}/reviews`, { stars: 5 })).status).toBe(201);
      expect(await read(id)).toEqual({ prices: [price, price], reviews: ++reviews });
    }
  }
  await Promise.all(IDS.map(write));

  const queriesAfterReading = async () => {
    await Promise.all(IDS.map(read));
    return (await get('/stats')).databaseQueries;
  };
  expect(await queriesAfterReading()).toBe(await queriesAfterReading());
}
