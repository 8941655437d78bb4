import { Socket } from 'node:net';
import { expect, test } from '@jest/globals';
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

const server = useServer();

test('until the catalog is read, loads run uncached and nobody is warned', async () => {
  const url = await server.createDatabase(USERS);
  const { registry, cache, nameOf, warnings } = openRegistry();
  const client = await connect(url);
  expect([await nameOf(1, client), cache.has(1)]).toEqual(['a', false]);
  await registry.sync();
  expect([await nameOf(1, client), cache.has(1), warnings]).toEqual(['a', true, []]);
});

test('a change of schema counts at once, and its catalog is read without a call of `sync`', async () => {
  const { pool, cache, nameOf, isKept, warnings } = await setUp(server);
  await nameOf(1);
  await pool.query(`
    CREATE TABLE renames (name text);
    CREATE FUNCTION apply() RETURNS trigger LANGUAGE plpgsql
      AS 'BEGIN UPDATE users SET name = NEW.name WHERE id = 1; RETURN NULL; END';
    CREATE TRIGGER apply AFTER INSERT ON renames FOR EACH ROW EXECUTE FUNCTION apply()`);
  expect([cache.has(1), await isKept(1)]).toEqual([false, false]);
  await until(() => isKept(1));
  await pool.query("INSERT INTO renames VALUES ('x')");
  expect([await nameOf(1), warnings]).toEqual(['x', []]);
});

test('a change of schema in a transaction counts when that commits', async () => {
  const { url, registry, nameOf, isKept } = await setUp(server);
  const client = await connect(url);
  await client.query('BEGIN; CREATE TABLE others AS SELECT * FROM users');
  await registry.sync();
  expect(await isKept(1)).toBe(false);
  await client.query('ALTER TABLE users RENAME TO old; ALTER TABLE others RENAME TO users; COMMIT');
  await registry.sync();
  expect(await isKept(1)).toBe(true);
  await client.query(RENAME, [1, 'x']);
  expect(await nameOf(1)).toBe('x');
});

test("another process's new table has the catalog read again, without a warning", async () => {
  const { url, pool, cache, registry, warnings } = await setUp(server);
  await asStranger(url, 'CREATE TABLE plans (id int PRIMARY KEY)');
  const load = () => cache.getOrLoad('plans', () => pool.query('TABLE plans').then(String));
  await load();
  await registry.sync();
  await load();
  await pool.query(RENAME, [1, 'x']);
  expect([cache.has('plans'), warnings]).toEqual([true, []]);
});

test('rows from another table than the catalog says are not cached', async () => {
  const { url, pool, registry, nameOf, isKept } = await setUp(server);
  await asStranger(url, 'ALTER TABLE users RENAME TO old; CREATE VIEW users AS TABLE old');
  expect(await isKept(1)).toBe(false);
  await registry.sync();
  expect(await isKept(1)).toBe(true);
  await pool.query("UPDATE old SET name = 'x' WHERE id = 1");
  expect(await nameOf(1)).toBe('x');
});

test('a catalog that cannot be read shows in the health, and is read once it can', async () => {
  const url = await server.createDatabase(`${USERS};
    CREATE ROLE limited LOGIN CONNECTION LIMIT 1; GRANT ALL ON users TO limited`);
  const { registry, cache, nameOf, warnings } = openRegistry();
  const client = await connect(url.replace('postgres@', 'limited@'));
  await until(() => warnings.length > 0);
  expect([await nameOf(1, client), cache.has(1)]).toEqual(['a', false]);
  expect(registry.getHealth()).toMatchObject({
    status: 'degraded',
    database: { status: 'down', reason: expect.stringContaining('53300') },
  });
  await asStranger(url, 'ALTER ROLE limited CONNECTION LIMIT -1');
  await registry.sync();
  await nameOf(1, client);
  expect([cache.has(1), registry.getHealth().status]).toEqual([true, 'up']);
});

test("the watcher connects through a pool's own socket factory, and leaves no connection", async () => {
  const url = await server.createDatabase(USERS);

  const { registry, cache, nameOf } = openRegistry();
  const stream = () => {
    const socket = new Socket();
    const connect = () => Socket.prototype.connect.call(socket, server.port, '127.0.0.1');
    return Object.assign(socket, { connect });
  };
  const database = new URL(url).pathname.slice(1);
  const proxied = { host: '/no/such/folder', user: 'postgres', password: () => 'token', database };
  const pool = openPool({ ...proxied, stream });
  await pool.query('SELECT 1');
  await registry.sync();
  await nameOf(1, pool);
  expect(cache.has(1)).toBe(true);
  const own = "SELECT FROM pg_stat_activity WHERE application_name = 'nestjs-lru-cache'";
  await until(async () => (await asStranger(url, own)).rowCount === 0);
});

test('a search path lasts exactly as long as in the database', async () => {
  const caches = { Read: { vary: () => 'tenant' } };
  const { url, cache, pool, nameOf } = await setUp(server, { schema: TENANTS, caches });
  const client = await connect(url);
  const steps = `
    BEGIN | SET LOCAL search_path = other | COMMIT | BEGIN | SET search_path = other | ROLLBACK
    BEGIN | SAVEPOINT a | SET search_path = other | SAVEPOINT b | RESET search_path | ROLLBACK TO b
    RELEASE b | ROLLBACK TO a | SET search_path = other | SET LOCAL search_path = public | COMMIT
    RESET ALL | SET LOCAL search_path = other | SET search_path = other; SELECT 1 / 0
    SET search_path = other | SET ROLE NONE | SET search_path TO DEFAULT | SET SCHEMA 'other' | DISCARD ALL`;
  for (const step of steps.trim().split(/\s*[|\n]\s*/)) {
    await client.query(step).catch(() => {});
    await client.query('SELECT 1');
    cache.clear();
    const isOther = (await nameOf(1, client)) === 'other';
    const [read, unread] = isOther ? ['other', 'public'] : ['public', 'other'];
    const isKept = cache.has(1);
    await pool.query(`UPDATE ${unread}.users SET name = name WHERE id = 1`);
    expect([step, cache.has(1)]).toEqual([step, isKept]);
    expect(cache.explain(1).dependsOn.join()).not.toContain(unread);
    await pool.query(`UPDATE ${read}.users SET name = name WHERE id = 1`);
    expect([step, cache.has(1)]).toEqual([step, false]);
    if (step === 'DISCARD ALL') expect(isKept).toBe(true);
  }
});

test('a connection that is older than the watcher may have any search path', async () => {
  const url = await server.createDatabase(TENANTS);
  const [old, plain] = [await connect(url), await connect(url)];
  await old.query('SET search_path = other');
  const { registry, cache, nameOf } = openRegistry();
  await Promise.all([old.query('SELECT 1'), plain.query('SELECT 1')]);
  await registry.sync();
  await nameOf(1, old);
  await plain.query("UPDATE other.users SET name = 'x' WHERE id = 1");
  expect(await nameOf(1, old)).toBe('x');
  await nameOf(2, plain);
  expect(cache.getSize()).toBe(0);
});

test('a load that reads from a standby is not cached', async () => {
  const { url, isKept, warnings } = await setUp(server);
  await server.restartAsStandby();
  try {
    expect(await isKept(1, await connect(url))).toBe(false);
    expect(warnings).toEqual([expect.stringContaining('standby')]);
  } finally {
    await asStranger(url, 'SELECT pg_promote()');
  }
});
