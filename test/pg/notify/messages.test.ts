/* What travels by NOTIFY, and what other roles can make of it. */
import { describe, expect, test } from '@jest/globals';
import { CacheConfigError, CacheRegistry } from 'nestjs-lru-cache/core';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import { keysOf } from '../../support/harness.js';
import { as } from '../servers/support.js';
import { connect, RENAME, until, USERS, useServer } from '../support.js';
import { connected, onBus, overhear } from './support.js';

const server = useServer();

async function pair(urlOf = (url, _i) => url, schema = USERS) {
  const url = await server.createDatabase(schema);
  const [a, b] = [0, 1].map((i) => onBus({}, { directUrl: urlOf(url, i) }));
  await Promise.all([a.registry.sync(), b.registry.sync()]);
  await Promise.all([a.warm(0), b.warm(1, 2)]);
  b.events.length = 0;
  return {
    url,
    a,
    b,
    evict: (...keys) => a.registry.transaction(async () => a.items.deleteAll(keys)),
  };
}

test.each([
  [() => watchPostgres({ directUrl: 'db.internal' }), '`directUrl`'],
  [() => new CacheRegistry({ consistency: 'weak' }), '`consistency`'],
  [() => new CacheRegistry({ bus: true }), '`bus`'],
])('a wrong option is refused by name (%#)', (make, name) => {
  expect(make).toThrow(CacheConfigError);
  expect(make).toThrow(name);
});

test('an eviction by hand has reached the other instance when its transaction returns', async () => {
  const { a, b, evict } = await pair();
  await evict(1);
  expect([await b.isServed(1), b.items.has(2)]).toEqual([false, true]);
  expect(b.events[0]).toEqual(['Item deleteRemoves 1 delete remote']);
  const report = a.registry.getReport();
  expect([report.bus.peers, report.bus.writeWaits.count > 0]).toEqual([1, true]);
  expect(String(report)).toMatch(/Other instances: 1\. Writes waited \d+×, [\d.]+ ms on average/);
});

test.each([
  ['in parts', 300, ['2']],
  ['by type', 20_000, []],
])('a long write travels %s', async (_, count, left) => {
  const { a, b, evict } = await pair();
  await evict(1, ...Array.from({ length: count }, (_, i) => `it's "ключ" \\ ${i}`));
  await b.registry.sync();
  expect([keysOf(b.items), a.errors, b.errors, b.warnings]).toEqual([left, [], [], []]);
});

test('instances of two roles acknowledge each other, and drop by type', async () => {
  const roles = `${USERS}; CREATE ROLE r0 LOGIN; CREATE ROLE r1 LOGIN; GRANT SELECT ON users TO r0, r1`;
  const { url, b, evict } = await pair((url, i) => as(`r${i}`, url), roles);
  const { payloads } = await overhear(url);
  await evict(1);
  expect(await b.isServed(2)).toBe(false);
  await until(async () => (await b.warm(1), await evict(1), payloads().some(({ acks }) => acks)));
});

test('an eviction that travels through two databases is heard once', async () => {
  const urls = [await server.createDatabase(USERS), await server.createDatabase(USERS)];
  const [a, b] = [onBus(), onBus()];
  for (const url of urls) await (await connect(url)).query(RENAME, [1, 'x']);
  await Promise.all([a.registry.sync(), b.registry.sync()]);
  a.items.delete(1);
  await a.registry.sync();
  await b.registry.sync();
  expect(b.events.flat().filter((line) => line.includes('deleteRemoves'))).toHaveLength(1);
});

describe('a role that can merely connect', () => {
  let roles = 0;
  async function withGuest() {
    const guest = `guest${++roles}`;
    const context = await pair(undefined, `${USERS}; CREATE ROLE ${guest} LOGIN`);
    return { ...context, guest: await overhear(as(guest, context.url)) };
  }

  test('learns only tables and types', async () => {
    const { url, a, evict, guest } = await withGuest();
    const client = await connect(url);
    await client.query('SELECT 1');
    await a.registry.sync();
    const namesAfter = async (id, name) => {
      guest.heard.length = 0;
      await client.query(RENAME, [id, name]);
      await a.registry.sync();
      await guest.catchUp();
      const writes = guest.payloads().flatMap(({ messages }) => messages.flat());
      return [...new Set(writes.flatMap(({ names }) => names))].sort();
    };
    const first = await namesAfter(1, 'secret');
    expect(first.join()).toContain('users');
    expect(await namesAfter(2, 'other')).toEqual(first);
    await evict('secret');
    a.registry.invalidateTags('secret');
    await a.registry.sync();
    await guest.catchUp();
    expect(guest.heard.join()).toContain('Item');
    expect(guest.heard.join()).not.toMatch(/secret|\bname\b/);
  });

  test('causes only misses: no event of its choosing, and no peer', async () => {
    const { a, b, guest } = await withGuest();
    const write = { kind: 'key', cause: 'delete', type: 'Item', key: '1' };
    await guest.send({ v: 3, from: 'guest', n: 1, lease: true, messages: [[write]] });
    await b.registry.sync();
    expect([keysOf(b.items), b.events.join(), a.registry.getReport().bus.peers]).toEqual([
      [],
      expect.not.stringContaining('deleteRemoves'),
      1,
    ]);
  });

  test.each(['', 'nonsense', '1 2/2 e30.', '1 1/1 e30.', '1 1/9999 x'])(
    'cannot break the bus with %j',
    async (text) => {
      const { b, evict, guest } = await withGuest();
      await guest.notify(text);
      await b.registry.sync();
      await b.warm(1);
      await evict(1);
      expect([await b.isServed(1), b.errors]).toEqual([false, []]);
    },
  );
});

test("a role that can read a table cannot end another instance's intent", async () => {
  const url = await server.createDatabase(
    `${USERS}; CREATE ROLE analyst LOGIN; GRANT SELECT ON users TO analyst`,
  );
  const app = await connected(url);
  const [own, analyst] = [await overhear(url), await overhear(as('analyst', url))];
  const isKept = async () => (
    await app.registry.sync(),
    await app.nameOf(1, app.pool),
    app.cache.has(1)
  );
  const peer = { v: 3, from: 'peer', messages: [] };
  await until(isKept);
  await own.send({ ...peer, n: 1, begun: [{ id: 1, names: ['@'] }] });
  await analyst.send({ ...peer, n: 2, ended: [1] });
  expect(await isKept()).toBe(false);
  await own.send({ ...peer, n: 2, ended: [1] });
  await until(isKept);
});

test('a LISTEN handler that a trigger has told of an UPDATE reads the new row', async () => {
  const url = await server.createDatabase(`${USERS};
    CREATE FUNCTION tell() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_notify('renamed', NEW.name); RETURN NULL; END $$;
    CREATE TRIGGER tell AFTER UPDATE ON users FOR EACH ROW EXECUTE FUNCTION tell()`);
  const { nameOf, pool, cache, registry } = await connected(url, { bus: false });
  const [listener, writer] = [await connect(url), await connect(url)];
  await listener.query('LISTEN renamed');
  await registry.sync();
  for (let i = 0; i < 20; i++) {
    await until(async () => (await nameOf(1, pool), cache.has(1)));
    const read = new Promise((resolve) =>
      listener.once('notification', () => resolve(nameOf(1, pool))),
    );
    const written = writer.query(RENAME, [1, `name ${i}`]);
    // The writer's answer comes second, as it often does by itself.
    writer.connection.stream.pause();
    expect(await read).toBe(`name ${i}`);
    writer.connection.stream.resume();
    await written;
  }
});
