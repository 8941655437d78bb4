/* A database with too many relations to read at once. `npm run bench:postgres large` measures one with 50,000. */
import { beforeAll, expect, test } from '@jest/globals';
import { readCatalog } from '../../../src/pg/catalog/read-catalog.js';
import {
  asStranger,
  connect,
  openPool,
  openRegistry,
  stranger,
  USERS,
  useServer,
} from '../support.js';

const server = useServer({ settings: { wal_level: 'logical' } });

const SCHEMA = `${USERS}; CREATE PUBLICATION cache FOR ALL TABLES; CREATE SCHEMA filler; CREATE SCHEMA tenant;
  CREATE TABLE posts (id int PRIMARY KEY, author int REFERENCES users ON DELETE CASCADE); INSERT INTO posts VALUES (1, 3);
  CREATE TABLE events (id int PRIMARY KEY) PARTITION BY HASH (id);
  CREATE TABLE events_0 PARTITION OF events FOR VALUES WITH (MODULUS 1, REMAINDER 0);
  CREATE TABLE log (n int); CREATE VIEW names AS SELECT name FROM users;
  CREATE FUNCTION noisy() RETURNS int LANGUAGE sql AS 'INSERT INTO log VALUES (1) RETURNING n';
  CREATE VIEW loud AS SELECT noisy()`;
const views = (count) =>
  `DO $$ BEGIN FOR i IN 1..${count} LOOP EXECUTE format('CREATE VIEW filler.v%s AS SELECT 1', i); END LOOP; END $$`;

let template;
beforeAll(
  async () =>
    void (template = (await server.createDatabase(`${SCHEMA}; ${views(1600)}`)).split('/').at(-1)),
);

let copies = 0;
async function onLargeSchema(watch = (_url) => ({})) {
  await asStranger(server.url, `CREATE DATABASE large${++copies} TEMPLATE ${template}`);
  const url = server.urlOf(`large${copies}`);
  const app = openRegistry({}, watch(url));
  const pool = openPool({ connectionString: url, max: 1 });
  await pool.query('SELECT 1');
  /** Loads until the catalog has all that the text needs, and gives how many loads that took. */
  async function keep(text) {
    for (let loads = 1; loads < 6; loads++) {
      await app.registry.sync();
      await app.cache.getOrLoad(text, () => pool.query(text).then(String));
      if (app.cache.has(text)) return loads;
    }
    return Infinity;
  }
  return { ...app, url, pool, keep };
}

test('a statement is cached once what it names has been read', async () => {
  const { keep, cache, pool, warnings } = await onLargeSchema();
  expect([
    await keep('TABLE names'),
    await keep('TABLE users'),
    await keep('TABLE events_0'),
  ]).toEqual([3, 1, 2]);
  await pool.query('INSERT INTO events VALUES (1)');
  expect([cache.has('TABLE events_0'), warnings]).toEqual([false, []]);
});

test.each([
  ['a cascade from a table', 'TABLE posts', 'DELETE FROM users WHERE id = 3'],
  ['a write through a view', 'TABLE users', "UPDATE names SET name = 'x' WHERE name = 'a'"],
  ['a read of a view that writes', 'TABLE log', 'TABLE loud'],
])('%s that has not been read yet drops %s', async (_, read, write) => {
  const { keep, cache, pool } = await onLargeSchema();
  expect(await keep(read)).toBe(2);
  await pool.query(write);
  expect(cache.has(read)).toBe(false);
});

test('writes become precise as their tables are read', async () => {
  const { keep, cache, pool, registry } = await onLargeSchema();
  await registry.sync();
  for (let i = 0; i < 2; i++)
    await pool.query('DELETE FROM users WHERE id = 9').then(() => registry.sync());
  await keep('TABLE log');
  await pool.query('DELETE FROM users WHERE id = 3');
  expect(cache.has('TABLE log')).toBe(true);
});

test.each([
  ['ALTER TABLE users ADD age int', false],
  ['CREATE TABLE tenant.users (id int)', false],
  ['CREATE TABLE follows (who int REFERENCES users ON DELETE CASCADE)', false],
  ['CREATE TABLE tenant.other (id int)', true],
])('after %s by another process, an entry is kept: %s', async (ddl, isKept) => {
  const { url, pool, keep, cache, registry } = await onLargeSchema();
  await pool.query('SET search_path = tenant, public');
  await keep('TABLE users');
  await asStranger(url, ddl);
  await registry.sync();
  expect(cache.has('TABLE users')).toBe(isKept);
});

test('a connection that has written an unread table still gets cached queries', async () => {
  const { url, pool, registry } = await onLargeSchema();
  await registry.sync();
  await pool.query('DELETE FROM users WHERE id = 9');
  const ask = async () => (await registry.cachedQueries(() => pool.query('TABLE users'))).rowCount;
  for (let i = 0; i < 4; i++) await ask().then(() => registry.sync());
  await asStranger(url, 'DELETE FROM users');
  expect(await ask()).toBe(3);
});

test('the feed takes a table that it has not read as a whole, and then by its rows', async () => {
  const { url, keep, cache, registry } = await onLargeSchema((url) => ({
    feed: { url, publication: 'cache' },
  }));
  const reads = ['SELECT * FROM events WHERE id = 1', 'TABLE users'];
  const keptAfter = async (write) => {
    for (const read of reads) await keep(read);
    await asStranger(url, write);
    await registry.sync();
    return reads.map((read) => cache.has(read));
  };
  expect(await keptAfter('INSERT INTO events VALUES (2)')).toEqual([false, true]);
  expect(await keptAfter('INSERT INTO events VALUES (3)')).toEqual([true, true]);
  expect(await keptAfter('INSERT INTO events VALUES (1)')).toEqual([false, true]);
});

test('to read a thousand views holds few locks at a time', async () => {
  const url = await server.createDatabase(`CREATE SCHEMA filler; ${views(1000)}`);
  const [reader, observer] = [await connect(url), await stranger(url)];
  let most = 0;
  const catalog = await readCatalog(async (text) => {
    const results = await reader.query(text.replace(/COMMIT$/, 'SELECT'));
    const held = await observer.query('SELECT FROM pg_locks WHERE pid = $1', [reader.processID]);
    most = Math.max(most, held.rowCount);
    await reader.query('COMMIT');
    return results;
  }).finally(() => observer.end());
  expect(catalog.relations.has('v1000')).toBe(true);
  expect([most > 30, most < 250]).toEqual([true, true]);
});
