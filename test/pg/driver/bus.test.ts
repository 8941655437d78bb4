import { expect, test } from '@jest/globals';
import { describeWithRelease, loadRelease } from '../../support/release.js';
import { asStranger, connect, RENAME, setUp, useServer } from '../support.js';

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
  const { cache, nameOf, receiver } = await onBus();
  await Promise.all([nameOf(1), nameOf(2)]);
  for (const payload of payloads) receiver.receive(payload);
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

describeWithRelease('0.2.0')('beside an instance of 0.2.0', () => {
  const schema = `
    CREATE TABLE days (day date PRIMARY KEY, n int); CREATE TABLE people (id int PRIMARY KEY);
    CREATE TABLE follows (id int PRIMARY KEY, who int REFERENCES people, whom int REFERENCES people,
      since date UNIQUE, note text);
    INSERT INTO days VALUES ('2020-01-01', 1); INSERT INTO people VALUES (1), (2);
    INSERT INTO follows VALUES (1, 1, 2, '2020-01-01', 'a')`;
  const CASES = [
    ["SELECT * FROM days WHERE day = '2020-01-02'", "INSERT INTO days VALUES ('2020-01-02', 2)"],
    ['TABLE days', "UPDATE days SET n = 2 WHERE day = '2020-01-01'"],
    ['SELECT * FROM follows WHERE who = 1', 'DELETE FROM follows WHERE who = 1 AND whom = 2'],
    ['SELECT * FROM follows WHERE who = 1', "DELETE FROM follows WHERE note = 'a'"],
    [
      'SELECT * FROM follows WHERE id = 1',
      "UPDATE follows SET note = 'b' WHERE since = '2020-01-01'",
    ],
  ];

  test.each(['writes', 'reads'].flatMap((role) => CASES.map((pair) => [role, ...pair])))(
    'that %s, %s is dropped by %s, and other tables are not',
    async (role, read, write) => {
      const released = { schema, library: await loadRelease('0.2.0') };
      const payloads = await payloadsOf(write, role === 'writes' ? released : { schema });
      const { cache, pool, receiver } = await onBus(role === 'reads' ? released : { schema });
      for (const text of [read, 'TABLE people'])
        await cache.getOrLoad(text, () => pool.query(text).then(String));
      expect(cache.getSize()).toBe(2);
      for (const payload of payloads) receiver.receive(payload);
      expect([cache.has(read), cache.has('TABLE people')]).toEqual([false, true]);
    },
  );
});
