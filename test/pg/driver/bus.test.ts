import { expect, test } from '@jest/globals';
import { asStranger, connect, movedTo, RENAME, setUp, useServer } from '../support.js';

const server = useServer();

/** Every registry in a process sees every statement, so the test carries payloads by hand, later. */
async function onBus(options = {}) {
  const sent = [];
  let receiver;
  const bus = {
    maxStaleness: Infinity,
    connect(given) {
      receiver = given;
      queueMicrotask(() => (given.gap(), given.confirm(0)));
      return { publish: async (text) => void sent.push(text), catchUp: async () => {}, close() {} };
    },
  };
  const app = await setUp(server, { bus, ...options } as never);
  const take = async () => (await app.registry.sync(), sent.splice(0));
  await take();
  return { ...app, take, receiver };
}

async function payloadsOf(text, options = {}) {
  const { pool, take, registry } = await onBus(options);
  await pool.query(text);
  const payloads = await take();
  await registry.close();
  return payloads;
}

test("a write reaches another instance's entries, and only those, with no value readable", async () => {
  const payloads = await payloadsOf("UPDATE users SET name = 'secret' WHERE id = 1");
  const { url, cache, nameOf, receiver } = await onBus();
  await Promise.all([nameOf(1), nameOf(2)]);
  for (const payload of await movedTo(url, payloads)) receiver.receive(payload);
  expect([cache.has(1), cache.has(2)]).toEqual([false, true]);
  expect(payloads.join()).not.toContain('secret');
});

test('the others hear of a transaction once, when it has committed', async () => {
  const { url, take } = await onBus();
  const client = await connect(url);
  const counts = [];
  for (const ending of ['ROLLBACK', 'COMMIT']) {
    await client.query('BEGIN');
    for (const id of [1, 2]) await client.query(RENAME, [id, `x${id}`]);
    counts.push((await take()).length);
    await client.query(ending);
    counts.push((await take()).length);
  }
  expect(counts).toEqual([0, 0, 0, 1]);
});

test("another instance's change of schema, or a gap, has the catalog read again", async () => {
  const change = await payloadsOf('CREATE TABLE plans (id int)');
  for (const hear of [(bus) => change.forEach((text) => bus.receive(text)), (bus) => bus.gap()]) {
    const { url, pool, registry, receiver, nameOf, isKept } = await onBus();
    await asStranger(
      url,
      `CREATE RULE also AS ON DELETE TO users DO INSTEAD UPDATE users SET name = 'x' WHERE id = 1`,
    );
    hear(receiver);
    receiver.confirm(0);
    await registry.sync();
    expect(await isKept(1)).toBe(true);
    await pool.query('DELETE FROM users WHERE id = 3');
    expect(await nameOf(1)).toBe('x');
    await registry.close();
  }
});
