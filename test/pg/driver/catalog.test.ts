import { Socket } from 'node:net';
import { expect, test } from '@jest/globals';
import {
  asStranger,
  connect,
  NAME,
  openPool,
  openRegistry,
  RENAME,
  setUp,
  until,
  USERS,
  useServer,
} from '../support.js';

const server = useServer();

const TENANTS = `${USERS};
  CREATE SCHEMA other; CREATE TABLE other.users (LIKE users INCLUDING ALL);
  INSERT INTO other.users VALUES (1, 'other'), (2, 'another');
  CREATE TABLE plans (id int PRIMARY KEY)`;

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

const SECOND_PLACES = {
  'SET search_path': (url) => [url, 'SET search_path = other'],
  'set_config in a transaction': (url) => [
    url,
    'BEGIN',
    "SELECT set_config('search_path', 'other', true)",
  ],
  'a start-up option': (url) => [{ connectionString: url, options: '-c search_path=other' }],
  'SET ROLE': (url) => [url, 'SET ROLE pg_read_all_data'],
  'SET SESSION AUTHORIZATION': (url) => [url, 'SET SESSION AUTHORIZATION pg_read_all_data'],
  'another database': async () => [await server.createDatabase(USERS)],
};

test.each(Object.keys(SECOND_PLACES))(
  'a table that is also reached through %s is no longer cached without `vary`',
  async (way) => {
    const { url, pool, cache, registry, nameOf, isKept, warnings } = await setUp(server, {
      schema: TENANTS,
      caches: { Varied: { vary: () => 'tenant' } },
    });
    const [config, ...texts] = await SECOND_PLACES[way](url);
    const client = await connect(config);
    await registry.sync();
    for (const text of texts) await client.query(text);
    await cache.getOrLoad('plans', () => pool.query('TABLE plans').then(String));
    expect(await isKept(1)).toBe(true);

    await client.query(NAME, [2]);
    expect([cache.has(1), cache.has('plans')]).toEqual([false, true]);
    expect(await nameOf(1, client)).toBe((await client.query(NAME, [1])).rows[0].name);
    expect(await isKept(1)).toBe(false);
    expect(warnings).toEqual([expect.stringMatching(/users under several.*`vary`/)]);
    const varied = registry.getCache('Varied');
    await varied.getOrLoad(1, () => client.query(NAME, [1]).then(String));
    expect(varied.has(1)).toBe(true);
  },
);

test.each(['SET LOCAL search_path = other', 'SET LOCAL ROLE pg_read_all_data'])(
  '%s counts for the rest of its own text',
  async (setting) => {
    const { pool, cache, isKept } = await setUp(server, { schema: TENANTS });
    expect(await isKept(1)).toBe(true);
    const text = `BEGIN; ${setting}; SELECT * FROM users; COMMIT`;
    await pool.query(text);
    expect([cache.has(1), await isKept(1)]).toEqual([false, false]);
  },
);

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

test('a role that is computed needs `vary`', async () => {
  const { url, isKept, warnings } = await setUp(server);
  const client = await connect(url);
  await client.query("SELECT set_config('role', lower('POSTGRES'), false)");
  expect([await isKept(1, client), warnings.join()]).toEqual([
    false,
    expect.stringContaining('`vary`'),
  ]);
});

test('two spellings of one address and of one search path are one place', async () => {
  const { url, registry, isKept } = await setUp(server);
  const client = await connect(url.replace('127.0.0.1', 'localhost'));
  await client.query('SET search_path = public');
  await registry.sync();
  expect([await isKept(1), await isKept(2, client), await isKept(3)]).toEqual([true, true, true]);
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
