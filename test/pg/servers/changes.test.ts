/* What changes behind the watcher, with no feed. */
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { startPostgres } from '../../../scripts/servers/postgres.js';
import { afterTest } from '../../support/harness.js';
import { startProxy } from '../../support/servers.js';
import {
  asStranger,
  connect,
  openPool,
  openRegistry,
  RENAME,
  setUp,
  TENANTS,
  until,
  USERS,
  useServer,
} from '../support.js';
import { as, at, cutOff, own, socketTo, standbyOf, through, tlsProxyTo } from './support.js';

const server = useServer();

const LOGS = `${USERS}; CREATE TABLE logs (id int PRIMARY KEY); INSERT INTO logs VALUES (1);
  CREATE TABLE admins (id int, name text); CREATE VIEW people AS TABLE admins`;
const TRIGGER = `CREATE FUNCTION rename() RETURNS trigger LANGUAGE plpgsql
    AS 'BEGIN UPDATE users SET name = ''x'' WHERE id = 1; RETURN NULL; END';
  CREATE TRIGGER rename AFTER DELETE ON logs FOR EACH ROW EXECUTE FUNCTION rename()`;
const CASCADE =
  'ALTER TABLE users ADD log int REFERENCES logs ON DELETE CASCADE; UPDATE users SET log = 1';

test.each([
  ['a trigger', TRIGGER, 'users', 'DELETE FROM logs'],
  ['a cascade', CASCADE, 'users', 'DELETE FROM logs'],
  [
    'a view',
    'CREATE OR REPLACE VIEW people AS TABLE users',
    'people',
    "UPDATE users SET name = 'x' WHERE id = 1",
  ],
])("another process's change of %s counts after `sync`", async (_, ddl, table, write) => {
  const { url, pool, cache, registry } = await setUp(server, { schema: LOGS });
  const fresh = async () =>
    JSON.stringify((await pool.query(`SELECT name FROM ${table} WHERE id = 1`)).rows);
  await cache.getOrLoad(1, fresh);
  await asStranger(url, ddl);
  await registry.sync();
  const before = await cache.getOrLoad(1, fresh);
  expect(cache.has(1)).toBe(true);
  await pool.query(write);
  expect(await cache.getOrLoad(1, fresh)).not.toBe(before);
});

test('an idle app asks nothing, and its next hit has the schema checked without waiting for that', async () => {
  const { url, pool, cache, nameOf } = await setUp(server, { schema: LOGS });
  await nameOf(1);
  await asStranger(url, TRIGGER);
  await pool.query('DELETE FROM logs');
  const sessions = async () =>
    (
      await asStranger(
        server.url,
        `SELECT sessions FROM pg_stat_database WHERE datname = '${url.split('/').at(-1)}'`,
      )
    ).rows;
  await sleep(1500);
  const before = await sessions();
  await sleep(4000);
  expect([await sessions(), await nameOf(1)]).toEqual([before, 'a']);
  await until(() => !cache.has(1));
  expect(await nameOf(1)).toBe('x');
});

test('a check that finds no change drops nothing', async () => {
  const { url, cache, registry, nameOf } = await setUp(server, { schema: LOGS });
  await nameOf(1);
  await asStranger(
    url,
    'CREATE TEMP TABLE t (n int); TRUNCATE admins; INSERT INTO logs VALUES (2); ANALYZE',
  );
  await registry.sync();
  expect(cache.has(1)).toBe(true);
});

test("a connection that opened around another process's ALTER ROLE may have either search path", async () => {
  const url = await server.createDatabase(`${TENANTS}; CREATE ROLE moved SUPERUSER LOGIN`);
  const { registry, nameOf } = openRegistry({ caches: { Read: { vary: () => 'tenant' } } });
  const early = await connect(as('moved', url));
  await registry.sync();
  await asStranger(url, 'ALTER ROLE moved SET search_path = other');
  const late = await connect(as('moved', url));
  await registry.sync();
  expect(await nameOf(1, late)).toBe('other');
  await early.query("UPDATE other.users SET name = 'x' WHERE id = 1");
  expect(await nameOf(1, late)).toBe('x');
});

test('two servers behind one address are two, also if one is a copy of the other', async () => {
  const url = await server.createDatabase(USERS);
  const copy = await standbyOf(server);
  await asStranger(copy.url, 'SELECT pg_promote()');
  await asStranger(at(copy, url), "UPDATE users SET name = 'second' WHERE id = 1");
  const { registry, nameOf, warnings } = openRegistry();
  const [one, two] = [server, copy].map((it) => openPool(through(() => socketTo(it), url)));
  for (const pool of [one, two]) await pool.query('SELECT 1').then(() => registry.sync());
  const ask = async (pool) =>
    (await registry.cachedQueries(() => pool.query('TABLE users ORDER BY 1'))).rows[0].name;
  expect([await ask(one), await ask(two), await ask(one)]).toEqual(['a', 'second', 'a']);
  expect([await nameOf(1, one), await nameOf(1, two)]).toEqual(['a', 'second']);
  expect(warnings).toEqual([expect.stringMatching(/several databases.*`vary`/)]);
});

test('two servers that a proxy picks by the name in TLS are two', async () => {
  const url = await server.createDatabase(USERS);
  const copy = await standbyOf(server);
  await asStranger(copy.url, 'SELECT pg_promote()');
  await asStranger(at(copy, url), "UPDATE users SET name = 'second' WHERE id = 1");
  const proxy = await tlsProxyTo({ one: server, two: copy });
  const { registry, nameOf } = openRegistry();
  const [one, two] = ['one', 'two'].map((servername) =>
    openPool({ connectionString: at(proxy, url), ssl: { servername, rejectUnauthorized: false } }),
  );
  for (const pool of [one, two]) await pool.query('SELECT 1').then(() => registry.sync());
  const ask = async (pool) =>
    (await registry.cachedQueries(() => pool.query('TABLE users ORDER BY 1'))).rows[0].name;
  expect([await ask(one), await ask(two), await ask(one)]).toEqual(['a', 'second', 'a']);
  expect(registry.getReport().queries[0].hits).toBe(1);
  expect([await nameOf(1, one), await nameOf(1, two)]).toEqual(['a', 'second']);
});

test('connections that one socket factory leads to another server are not cached from', async () => {
  const other = await own(startPostgres());
  const url = await server.createDatabase(USERS);
  await asStranger(other.url, `CREATE DATABASE ${url.split('/').at(-1)}`);
  await asStranger(at(other, url), `${USERS}; UPDATE users SET name = 'second' WHERE id = 1`);
  const { registry, cache, nameOf } = openRegistry();
  const next = [other];
  const client = await connect(through(() => socketTo(next.pop() ?? server), url));
  await registry.sync();
  expect([await nameOf(1, client), cache.has(1)]).toEqual(['second', false]);
});

async function beforeFailover(address = async (primary) => primary) {
  const primary = await own(startPostgres());
  await asStranger(primary.url, USERS);
  const standby = await standbyOf(primary);
  const front = await address(primary);
  const app = openRegistry();
  const pool = openPool({ connectionString: at(front, primary.url) });
  await cutOff(standby);
  await pool.query(RENAME, [1, 'lost']);
  await app.registry.sync();
  expect([await app.nameOf(1, pool), app.cache.has(1)]).toEqual(['lost', true]);
  return { ...app, primary, standby, pool, front };
}

test('after a failover behind one address, a commit that was lost is not served', async () => {
  const { primary, standby, front, pool, cache, nameOf, warnings } = await beforeFailover(
    ({ port }) => startProxy(port),
  );
  await asStranger(standby.url, 'SELECT pg_promote()');
  front.moveTo(standby.port);
  await primary.crash();
  await until(() => !cache.has(1));
  await until(async () => (await nameOf(1, pool)) === 'a' && cache.has(1));
  expect(warnings).toEqual([]);
});

test("after a failover to the replica's pool, the database is still one", async () => {
  const { primary, standby, cache, registry, nameOf, warnings } = await beforeFailover();
  const replica = openPool({ connectionString: standby.url });
  await replica.query('TABLE users').then(() => registry.sync());
  await primary.crash();
  await asStranger(standby.url, 'SELECT pg_promote()');
  await replica.query('SELECT 1').then(() => registry.sync());
  expect([await nameOf(1, replica), cache.has(1), warnings]).toEqual(['a', true, []]);
  expect(registry.getHealth().status).toBe('up');
});

test('a connection that stays on the old primary is not cached from', async () => {
  const { standby, front, pool, cache, registry, nameOf } = await beforeFailover(({ port }) =>
    startProxy(port),
  );
  await asStranger(standby.url, 'SELECT pg_promote()');
  front.moveTo(standby.port);
  await registry.sync();
  expect([await nameOf(1, pool), cache.has(1)]).toEqual(['lost', false]);
});

test('entries outlast an outage, and not the restart that ends it', async () => {
  const primary = await own(startPostgres());
  await asStranger(primary.url, USERS);
  const { registry, cache, pool, nameOf, warnings } = await setUp({
    createDatabase: () => primary.url,
  });
  await nameOf(1);
  await primary.halt();
  for (let i = 0; i < 4; i++) await registry.sync();
  expect(await nameOf(1)).toBe('a');
  await primary.restart();
  await pool.query('SELECT 1');
  await until(() => !cache.has(1));
  await registry.sync();
  expect([await nameOf(1), cache.has(1), warnings]).toEqual(['a', true, []]);
});

test("a backend's crash, which can lose commits, drops the entries", async () => {
  const primary = await own(startPostgres());
  await asStranger(primary.url, USERS);
  const { cache, pool, nameOf } = await setUp({ createDatabase: () => primary.url });
  await nameOf(1);
  process.kill((await pool.query('SELECT pg_backend_pid() AS pid')).rows[0].pid, 'SIGKILL');
  await until(() => /reinitializing[^]*ready to accept/.test(primary.log()));
  await pool.query('SELECT 1');
  await until(() => !cache.has(1));
  expect(await nameOf(1)).toBe('a');
});

test('while the app gets through and the checks do not, nothing is cached, and the health says so', async () => {
  const url = await server.createDatabase(`${USERS}; CREATE ROLE locked SUPERUSER LOGIN`);
  const { registry, cache, nameOf } = openRegistry();
  const client = await connect(as('locked', url));
  await registry.sync();
  await nameOf(1, client);
  await asStranger(url, 'ALTER ROLE locked NOLOGIN');
  afterTest(() => asStranger(url, 'ALTER ROLE locked LOGIN'));
  for (let i = 0; i < 3; i++) await registry.sync();
  await nameOf(2, client);
  expect([cache.getSize(), registry.getHealth().database]).toEqual([
    0,
    { status: 'down', reason: expect.stringContaining('28000') },
  ]);
  await asStranger(url, 'ALTER ROLE locked LOGIN');
  await registry.sync();
  expect([await nameOf(1, client), cache.has(1), registry.getHealth().status]).toEqual([
    'a',
    true,
    'up',
  ]);
});

test('a database that is dropped is forgotten with its entries', async () => {
  const url = await server.createDatabase(USERS);
  const { registry, cache, nameOf } = openRegistry();
  const client = await connect(url);
  await registry.sync();
  await nameOf(1, client);
  await client.end();
  await asStranger(server.url, `DROP DATABASE ${url.split('/').at(-1)}`);
  await registry.sync();
  expect([cache.getSize(), registry.getHealth().status]).toEqual([0, 'up']);
});
