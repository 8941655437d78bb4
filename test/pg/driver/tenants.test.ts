import { expect, test } from '@jest/globals';
import { DataSource, EntitySchema } from 'typeorm';
import { afterTest } from '../../support/harness.js';
import { asStranger, connect, NAME, setUp, TENANTS, USERS, useServer } from '../support.js';

const server = useServer();

const SECOND_WAYS = {
  'a start-up option': (url) => [{ connectionString: url, options: '-c search_path=other' }],
  'SET ROLE': (url) => [url, 'SET ROLE pg_read_all_data'],
  'SET SESSION AUTHORIZATION': (url) => [url, 'SET SESSION AUTHORIZATION pg_read_all_data'],
  'another database': async () => [await server.createDatabase(USERS)],
};

test.each(Object.keys(SECOND_WAYS))(
  'a table that is also reached through %s is no longer cached without `vary`',
  async (way) => {
    const { url, pool, cache, registry, nameOf, isKept, warnings } = await setUp(server, {
      schema: TENANTS,
      caches: { Varied: { vary: () => 'tenant' } },
    });
    await cache.getOrLoad('plans', () => pool.query('TABLE plans').then(String));
    expect(await isKept(1)).toBe(true);
    const [config, ...texts] = await SECOND_WAYS[way](url);
    const client = await connect(config);
    await registry.sync();
    for (const text of texts) await client.query(text);

    await client.query(NAME, [2]);
    expect([cache.has(1), cache.has('plans')]).toEqual([false, true]);
    expect(await nameOf(1, client)).toBe((await client.query(NAME, [1])).rows[0].name);
    expect(await isKept(1)).toBe(false);
    expect(warnings).toEqual([expect.stringMatching(/users (in|under) several.*`vary`/)]);
    const varied = registry.getCache('Varied');
    await varied.getOrLoad(1, () => client.query(NAME, [1]).then(String));
    expect(varied.has(1)).toBe(true);
  },
);

const SECOND_PATHS = [
  ['SET search_path = other'],
  ['BEGIN', "SELECT set_config('search_path', 'other', true)"],
  ["SELECT set_config('search_path', lower('OTHER'), false)"],
];

test.each(SECOND_PATHS.flatMap((texts) => ['before', 'after'].map((when) => ({ texts, when }))))(
  "a tenant's first read is its own, with $texts $when the other tenant's",
  async ({ texts, when }) => {
    const { url, pool, cache, nameOf, warnings } = await setUp(server, { schema: TENANTS });
    const client = await connect(url);
    await cache.getOrLoad('plans', () => pool.query('TABLE plans').then(String));
    if (when === 'after') await nameOf(1);
    for (const text of texts) await client.query(text);
    if (when === 'before') await nameOf(1);
    expect([await nameOf(1, client), await nameOf(1), cache.has('plans')]).toEqual([
      'other',
      'a',
      true,
    ]);
    expect(warnings).toEqual([expect.stringMatching(/users under several search paths.*`vary`/)]);
  },
);

const as = (role, url) => connect(url.replace('postgres@', `${role}@`));
const run = (texts) => async (client) => {
  for (const text of texts) await client.query(text);
  return client;
};

test.each([
  ['a role that names a schema', [], run(['SET ROLE other'])],
  ['the login of such a role', [], (_, url) => as('other', url)],
  ['the login of a role with a path', [], (_, url) => as('roaming', url)],
  [
    'a start-up option',
    [],
    (_, url) => connect({ connectionString: url, options: '-c search_path=other' }),
  ],
  ['a reset', ['SET search_path = other'], run(['RESET search_path'])],
  ['the end of a transaction', ['BEGIN', 'SET LOCAL search_path = other'], run(['COMMIT'])],
  ['a new connection', ['SET search_path = other'], (_, url) => connect(url)],
])('a search path that comes from %s counts before it is used', async (_, first, change) => {
  const roles = `CREATE ROLE other SUPERUSER LOGIN; CREATE ROLE roaming SUPERUSER LOGIN;
    ALTER ROLE roaming SET search_path = other`;
  await asStranger(server.url, `DROP ROLE IF EXISTS other, roaming; ${roles}`);
  const { url, registry, nameOf } = await setUp(server, { schema: TENANTS });
  const client = await run(first)(await connect(url));
  const before = await nameOf(1, client);
  const changed = await change(client, url);
  await registry.sync();
  expect([before, await nameOf(1, changed)].sort()).toEqual(['a', 'other']);
});

test.each([
  ['a reset', ["SET timezone = 'Asia/Tokyo'"], run(['RESET timezone'])],
  [
    'the login of a role with a zone',
    [],
    async (_, url) => run(['SELECT 1'])(await as('east', url)),
  ],
])('a time zone that comes from %s counts before it is used', async (_, first, change) => {
  await asStranger(
    server.url,
    "DROP ROLE IF EXISTS east; CREATE ROLE east SUPERUSER LOGIN; ALTER ROLE east SET timezone = 'Asia/Tokyo'",
  );
  const { url, registry, cache } = await setUp(server, { schema: VISITS });
  const dayOn = (client) =>
    cache.getOrLoad(
      1,
      async () => (await client.query('SELECT at::date::text FROM visits')).rows[0].at,
    );
  const client = await run(first)(await connect(url));
  const before = await dayOn(client);
  const changed = await change(client, url);
  await registry.sync();
  expect([before, await dayOn(changed)].sort()).toEqual(['2020-01-01', '2020-01-02']);
});

test("each tenant's own function needs `vary`", async () => {
  const create = (schema) => `CREATE FUNCTION ${schema}.first() RETURNS text STABLE LANGUAGE sql
    AS 'SELECT name FROM ${schema}.users WHERE id = 1';`;
  const { pool, cache } = await setUp(server, {
    schema: `${TENANTS}; ${create('public')} ${create('other')}`,
  });
  const first = async (schema) => (await pool.query(`SELECT ${schema}.first()`)).rows[0].first;
  await cache.getOrLoad(1, () => first('public'));
  await first('other');
  expect(await cache.getOrLoad(1, () => first('other'))).toBe('other');
});

test("tenants' views of one table are told apart", async () => {
  const schema = `${TENANTS}; CREATE VIEW mine AS SELECT * FROM users WHERE id = 1;
    CREATE SCHEMA second; CREATE VIEW second.mine AS SELECT * FROM users WHERE id = 2`;
  const { url, cache } = await setUp(server, { schema });
  const client = await connect(url);
  const mine = () =>
    cache.getOrLoad(1, async () => (await client.query('TABLE mine')).rows[0].name);
  const first = await mine();
  await client.query('SET search_path = second');
  expect([first, await mine()]).toEqual(['a', 'b']);
});

test.each(['SET LOCAL search_path = other', 'SET LOCAL ROLE pg_read_all_data'])(
  '%s counts for the rest of its own text',
  async (setting) => {
    const { pool, cache, isKept } = await setUp(server, { schema: TENANTS });
    expect(await isKept(1)).toBe(true);
    await pool.query(`BEGIN; ${setting}; SELECT * FROM users; COMMIT`);
    expect([cache.has(1), await isKept(1)]).toEqual([false, false]);
  },
);

test('a TypeORM data source for each schema needs `vary`', async () => {
  const { url, cache, registry, warnings } = await setUp(server, { schema: TENANTS });
  const columns = { id: { type: Number, primary: true }, name: { type: String } };
  const [one, other] = await Promise.all(
    ['public', 'other'].map((schema) => {
      const entities = [new EntitySchema({ name: 'users', columns })];
      const source = new DataSource({ type: 'postgres', url, schema, entities });
      afterTest(() => source.destroy());
      return source.initialize();
    }),
  );
  await registry.sync();
  const nameOf = (source, id) =>
    cache.getOrLoad(id, async () => (await source.manager.findOneBy('users', { id })).name);
  expect([await nameOf(one, 1), cache.has(1)]).toEqual(['a', true]);
  expect([await nameOf(other, 2), await nameOf(other, 1)]).toEqual(['another', 'other']);
  expect(warnings).toEqual([expect.stringMatching(/users in several schemas.*`vary`/)]);
});

test('a trigger that writes a table of the same name in another schema needs no `vary`', async () => {
  const schema = `${TENANTS}; CREATE FUNCTION mirror() RETURNS trigger LANGUAGE plpgsql
      AS 'BEGIN UPDATE other.users SET name = NEW.name WHERE id = NEW.id; RETURN NULL; END';
    CREATE TRIGGER mirror AFTER UPDATE ON users FOR EACH ROW EXECUTE FUNCTION mirror()`;
  const { pool, isKept } = await setUp(server, { schema });
  await pool.query("UPDATE users SET name = 'x' WHERE id = 1");
  expect(await isKept(1)).toBe(true);
});

const VISITS = `${USERS}; CREATE EXTENSION pg_trgm;
  CREATE TABLE visits (id int PRIMARY KEY, at timestamptz, share float8, note text);
  INSERT INTO visits VALUES (1, '2020-01-01 23:00+00', 1 / 3.0, NULL)`;

test.each([
  ["SELECT to_char(at, 'YYYY-MM-DD') FROM visits", "SET TIME ZONE 'Asia/Tokyo'"],
  ['SELECT at::text FROM visits', "SET TIME ZONE INTERVAL '+09:00' HOUR TO MINUTE"],
  [
    "SELECT id FROM visits WHERE at = '2020-01-02 08:00'",
    "BEGIN; SET LOCAL timezone = 'Asia/Tokyo'",
  ],
  ['SELECT share FROM visits', 'SET extra_float_digits = -5'],
  ["SELECT name % 'ab' FROM users WHERE id = 1", 'SET pg_trgm.similarity_threshold = 0.1'],
  ['SELECT id FROM visits WHERE note = NULL', 'SET transform_null_equals = on'],
])('%s is not served after %s', async (text, setting) => {
  const { url, cache, registry, warnings } = await setUp(server, { schema: VISITS });
  const client = await connect({ connectionString: url, options: '-c timezone=UTC' });
  await registry.sync();
  const fresh = async () => JSON.stringify((await client.query(text)).rows);
  const before = await cache.getOrLoad('read', fresh);
  expect(cache.has('read')).toBe(true);
  await client.query(setting);
  expect(await cache.getOrLoad('read', fresh)).not.toBe(before);
  expect(warnings).toEqual([expect.stringMatching(/several values of the setting.*`vary`/)]);
});

test('a setting that cannot change a result needs no `vary`', async () => {
  const { url, pool, cache, isKept, warnings } = await setUp(server, { schema: VISITS });
  const isVisitKept = async () => (
    await cache.getOrLoad('visits', () => pool.query('TABLE visits').then(String)),
    cache.has('visits')
  );
  const client = await connect(url);
  await isVisitKept();
  for (const user of [1, 2, 3])
    await client.query(`SET app.who = ${user}; SET statement_timeout = ${user}000`);
  await client.query('SET DateStyle = ISO; TABLE visits');
  expect(cache.has('visits')).toBe(true);
  await client.query("SET TIME ZONE 'Asia/Tokyo'");
  expect([await isKept(1), await isKept(2, client), warnings]).toEqual([true, true, []]);
  expect(await isVisitKept()).toBe(false);
});

test('settings that every connection is given when it opens are one way', async () => {
  const { url, cache, warnings } = await setUp(server, { schema: `${VISITS}; CREATE SCHEMA app` });
  for (const key of [1, 2]) {
    const client = await connect(url);
    await client.query(
      "SET search_path = app, public; SET TIME ZONE INTERVAL '+02:00' HOUR TO MINUTE",
    );
    await cache.getOrLoad(key, () => client.query('TABLE visits').then(String));
  }
  expect([cache.getSize(), warnings]).toEqual([2, []]);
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

test('two spellings of one address and of one search path are one way', async () => {
  const { url, registry, isKept } = await setUp(server);
  const client = await connect(url.replace('127.0.0.1', 'localhost'));
  await client.query('SET search_path = public');
  await registry.sync();
  expect([await isKept(1), await isKept(2, client), await isKept(3)]).toEqual([true, true, true]);
});
