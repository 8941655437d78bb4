import { createRequire } from 'node:module';
import { expect, jest, test } from '@jest/globals';
import { CacheConfigError, CacheRegistry } from 'nestjs-lru-cache/core';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import pg from 'pg';
import { Patches } from '../../../src/pg/drivers/patches.js';
import { afterTest } from '../../support/harness.js';
import {
  connect,
  holdLock,
  NAME,
  openRegistry,
  RENAME,
  setUp,
  USERS,
  useServer,
} from '../support.js';

const server = useServer({ settings: { log_statement: 'all', log_line_prefix: '%a:' } });
const require = createRequire(import.meta.url);
const PROTOTYPES = [
  pg.Client.prototype,
  pg.Connection.prototype,
  Object.getPrototypeOf(pg.Pool).prototype,
];
const describePg = () => PROTOTYPES.map((prototype) => Object.getOwnPropertyDescriptors(prototype));

test('wrong options name their cause', () => {
  for (const [options, message] of [
    [null, 'the options must be an object'],
    [{ drivr: pg }, '`drivr` is not an option'],
    [{ driver: {} }, "`driver` must be the module 'pg'"],
    [{ driver: pg.Client }, "`driver` must be the module 'pg'"],
    [{ feed: true }, '`feed` must be an object'],
    [{ feed: { url: 'postgres://h/d' } }, '`publication` must be'],
  ] as const) {
    expect(() => watchPostgres(options as never)).toThrow(CacheConfigError);
    expect(() => watchPostgres(options as never)).toThrow(message);
  }
});

test('several registries watch at once, and the last to close leaves `pg` as it was', async () => {
  const before = describePg();
  const first = await setUp(server);
  const second = openRegistry({}, { driver: await import('pg') });
  await first.pool.query('SELECT 1');
  await second.registry.sync();
  await Promise.all([first.nameOf(1), second.nameOf(1, first.pool), second.nameOf(2, first.pool)]);
  await first.pool.query(RENAME, [1, 'x']);
  expect([first.cache.has(1), second.cache.has(1), second.cache.has(2)]).toEqual([
    false,
    false,
    true,
  ]);

  await first.registry.close();
  await first.pool.query(RENAME, [2, 'y']);
  expect(await second.nameOf(2, first.pool)).toBe('y');
  await second.registry.close();
  expect(describePg()).toEqual(before);
});

test('a closed registry serves nothing stale, and watches again after a start', async () => {
  const { registry, pool, nameOf, isKept } = await setUp(server);
  await nameOf(1);
  await registry.close();
  await pool.query(RENAME, [1, 'x']);
  expect([await nameOf(1), await isKept(2)]).toEqual(['x', false]);
  expect(registry.getHealth().database.status).toBe('down');
  await registry.start();
  await pool.query('SELECT 1');
  await registry.sync();
  expect([await nameOf(1), await isKept(1)]).toEqual(['x', true]);
});

test("someone else's wrapper outlives ours, and layers come off in any order", () => {
  const original = () => 'original';
  const target = { method: original };
  const [lower, upper] = [new Patches(), new Patches()];
  lower.wrap(target, 'method', (_self, method) => `lower ${method()}`);
  upper.wrap(target, 'method', (_self, method) => `upper ${method()}`);
  lower.undo();
  expect(target.method()).toBe('upper original');
  upper.undo();
  expect(target.method).toBe(original);

  lower.wrap(target, 'method', (_self, method) => `lower ${method()}`);
  const ours = target.method;
  target.method = () => `theirs ${ours()}`;
  lower.undo();
  expect(target.method()).toBe('theirs original');
});

test("the server gets the app's statements and nothing else on the app's connections", async () => {
  const url = await server.createDatabase(USERS);
  const run = async (name) => {
    const client = await connect({ connectionString: url, application_name: name });
    const outcomes = [];
    for (const [text, ...values] of [
      ['BEGIN'],
      [RENAME, 1, 'x'],
      [NAME, 1],
      ['SELECT 1 / 0'],
      ['COMMIT'],
    ]) {
      outcomes.push(await client.query(text as string, values).then(JSON.stringify, String));
    }
    await client.query(`SELECT 'end'`);
    const lines = () =>
      server
        .log()
        .split('\n')
        .filter((line) => line.startsWith(`${name}:`));
    while (!lines().at(-1)?.includes("'end'")) await new Promise(setImmediate);
    return { outcomes, lines: lines().map((line) => line.slice(name.length)) };
  };
  const unwatched = await run('before');
  const { registry, cache } = openRegistry();
  await connect(url);
  await registry.sync();
  expect(await cache.getOrLoad(1, () => run('after') as never)).toEqual(unwatched);
  expect(unwatched.lines.length).toBeGreaterThan(5);
});

test("a library's own copy of `pg` is watched", async () => {
  const copy = createRequire(require.resolve('@mikro-orm/postgresql'))('pg');
  expect(copy.Client).not.toBe(pg.Client);
  const { url, nameOf } = await setUp(server);
  const client = new copy.Client(url);
  afterTest(() => client.end());
  await client.connect();
  await nameOf(1);
  await client.query(RENAME, [1, 'x']);
  expect(await nameOf(1)).toBe('x');
});

test('a write that began before the watcher counts when it ends', async () => {
  const url = await server.createDatabase(USERS);
  const lock = await holdLock(url);
  const [inTransaction, inFlight, queueing] = await Promise.all([url, url, url].map(connect));
  await inTransaction.query('BEGIN');
  await inTransaction.query(RENAME, [1, 'x']);
  const slowly = (client, id) =>
    client.query(`${RENAME} AND pg_advisory_xact_lock_shared(1)::text = ''`, [id, `y${id}`]);
  const writes = [slowly(inFlight, 2), slowly(queueing, 3)];

  const { registry, cache, nameOf } = openRegistry();
  const reader = await connect(url);
  writes.push(queueing.query('SELECT 1'));
  await registry.sync();
  await nameOf(1, reader);
  expect(cache.has(1)).toBe(true);
  await inTransaction.query('COMMIT');
  expect(await nameOf(1, reader)).toBe('x');
  await Promise.all([nameOf(2, reader), nameOf(3, reader)]);
  await lock.release();
  await Promise.all(writes);
  expect([await nameOf(2, reader), await nameOf(3, reader)]).toEqual(['y2', 'y3']);
});

test('pg-native is noticed, and then nothing is cached', async () => {
  const { url, registry, cache, nameOf, isKept, warnings } = await setUp(server);
  await nameOf(1);
  // Like the native client, it has a queue and no `connection`.
  const native = Object.assign(new pg.Client(url), { connection: undefined });
  void native.query('SELECT 1');
  expect([cache.has(1), await isKept(1)]).toEqual([false, false]);
  expect(warnings).toEqual([expect.stringContaining('Uninstall pg-native')]);
  expect(registry.getHealth().database.status).toBe('down');
});

test('if the watcher fails, the app goes on and nothing is cached', async () => {
  const failure = new Error('no WebAssembly');
  const parser = jest.spyOn(require('libpg-query'), 'loadModule').mockRejectedValue(failure);
  afterTest(() => parser.mockRestore());
  const { registry, nameOf, isKept, errors } = await setUp(server);
  expect([await nameOf(1), await isKept(1)]).toEqual(['a', false]);
  expect(errors).toEqual([expect.objectContaining({ cause: failure })]);
  expect(registry.getHealth().database.status).toBe('down');
});

test('what a connection did while the parser was loading still counts', async () => {
  let load;
  const loaded = new Promise((resolve) => (load = resolve));
  const parser = require('libpg-query');
  await parser.loadModule();
  const spy = jest.spyOn(parser, 'loadModule').mockReturnValue(loaded);
  afterTest(() => spy.mockRestore());
  const url = await server.createDatabase(USERS);
  const { registry, cache, nameOf } = openRegistry();
  const [writer, reader] = [await connect(url), await connect(url)];
  await writer.query('BEGIN');
  await writer.query(RENAME, [1, 'x']);
  expect([await nameOf(1, reader), cache.has(1)]).toEqual(['a', false]);
  load();
  await registry.sync();
  await nameOf(1, reader);
  await writer.query('COMMIT');
  expect(await nameOf(1, reader)).toBe('x');
});

test('a registry with no `database` leaves `pg` alone, and so does `watchPostgres` by itself', () => {
  const before = describePg();
  watchPostgres();
  new CacheRegistry();
  expect(describePg()).toEqual(before);
});
