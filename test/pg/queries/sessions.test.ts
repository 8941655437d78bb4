// Which statements are answered from memory, and which sessions share their answers.
import { describe, expect, test } from '@jest/globals';
import { startPgBouncer } from '../../../scripts/servers/poolers.js';
import { afterTest } from '../../support/harness.js';
import { describeWith } from '../../support/servers.js';
import { asStranger, connect, NAME, openRegistry, RENAME, USERS, useServer } from '../support.js';
import { counted, setUpQueries, trips } from './support.js';

const server = useServer();
const fn = (name, returns, body, more = '') =>
  `CREATE FUNCTION ${name} RETURNS ${returns} LANGUAGE plpgsql ${more} AS $$ BEGIN ${body}; END $$`;
const SCHEMA = `${USERS};
  CREATE TABLE events (id serial PRIMARY KEY, at timestamptz, title text);
  INSERT INTO events (at, title) VALUES ('2020-01-01 00:00Z', 'today');
  CREATE VIEW recent AS SELECT * FROM events WHERE at > now() - interval '1 day';
  ${fn('doubled(n int)', 'int', 'RETURN 2 * n')};
  ${fn('since(t timestamptz)', 'int8', 'RETURN (SELECT count(*) FROM events WHERE at > t)')};
  ${fn('logged(n int)', 'int', 'INSERT INTO events DEFAULT VALUES; RETURN n')};
  ${fn('enter(t text)', 'text', "RETURN set_config('app.tenant', t, false)")};
  ${fn('take(n int)', 'int', 'PERFORM pg_advisory_lock(n); RETURN n')};
  CREATE PROCEDURE half() LANGUAGE plpgsql AS $$ BEGIN PERFORM enter('a'); COMMIT; PERFORM 1 / 0; END $$;
  CREATE TABLE visits (id int);
  ${fn('visited()', 'trigger', "PERFORM enter('b'); RETURN NULL")};
  CREATE CONSTRAINT TRIGGER late AFTER INSERT ON visits INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION visited();
  ${fn('run(t text)', 'int', 'EXECUTE t; RETURN 1')};
  ${fn('peek(t text)', 'int', 'EXECUTE t; RETURN 1', 'STABLE')}`;
const start = () => setUpQueries(server, { schema: SCHEMA });

test('reads of tables are cached', async () => {
  const { isCached, warnings } = await start();
  for (const [text, values] of [
    ['SELECT count(*) FROM users u JOIN events e ON e.id = u.id'],
    ['WITH u AS (SELECT * FROM users) SELECT doubled(id) FROM u;'],
    ['SELECT id FROM events WHERE at < $1', [new Date()]],
    ['SELECT id FROM events WHERE title = $1', ['today']],
    ["SELECT current_user, current_setting('app.x', true) FROM users"],
    ['SELECT 1 AS one WHERE EXISTS (SELECT FROM users)'],
  ])
    expect([text, await isCached(text, values)]).toEqual([text, true]);
  expect(warnings).toEqual([]);
});

test.each([
  ['SELECT 1'],
  ['SELECT doubled(1)'],
  ['SHOW search_path'],
  ['SELECT typname FROM pg_type, users LIMIT 1'],
  ['SELECT last_value FROM events_id_seq'],
  ['SELECT * FROM users; SELECT * FROM events'],
  ['EXPLAIN SELECT * FROM users'],
  ['SELECT * FROM users FOR SHARE'],
  ['WITH w AS (UPDATE events SET title = title WHERE false) SELECT * FROM users'],
  ['SELECT logged(id) FROM users'],
  ["SELECT pg_notify('c', name) FROM users"],
  ["SELECT nextval('events_id_seq') FROM users"],
  ['SELECT pg_advisory_xact_lock(id) FROM users'],
  ["SELECT set_config('app.tenant', name, true) FROM users"],
  ['SELECT enter(name) FROM users'],
  ["SELECT peek('SELECT 1') FROM users"],
  ['SELECT * FROM users ORDER BY random()'],
  ['SELECT gen_random_uuid() FROM users'],
  ['SELECT inet_client_port(), pg_backend_pid() FROM users'],
  ['SELECT inet_client_port() FROM users'],
  ['SELECT * FROM users TABLESAMPLE SYSTEM (100)'],
  ['SELECT * FROM recent'],
  ['SELECT * FROM events WHERE at < current_date'],
  ["SELECT * FROM events WHERE at < 'today'"],
  ['SELECT * FROM events WHERE at < $1', ['now']],
  ['SELECT since($1)', ['yesterday']],
])('this goes to the server: %s', async (text, values = undefined) => {
  expect(await (await start()).isCached(text, values)).toBe(false);
});

describe('sessions share no answer if they differ in', () => {
  const TENANTS = `
    CREATE TABLE notes (id int PRIMARY KEY, tenant text, at timestamptz, amount float8);
    INSERT INTO notes VALUES (1, 'a', '2020-01-01 23:00Z', 0.1234567890123456), (2, 'b', NULL, NULL);
    CREATE SCHEMA b; CREATE TABLE b.notes AS SELECT * FROM notes WHERE tenant = 'b';
    DO $$ BEGIN CREATE ROLE a LOGIN; CREATE ROLE b LOGIN; EXCEPTION WHEN duplicate_object THEN END $$;
    GRANT SELECT ON notes TO a, b; GRANT b TO a; ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
    CREATE POLICY own ON notes USING (tenant = coalesce(current_setting('app.tenant', true), current_user));`;
  const NOTES =
    "SELECT id, at::text, amount::text, current_setting('app.tenant', true) AS t FROM notes";

  async function expectApart(context, one, other) {
    const { ask, warnings } = context;
    const fresh = [(await one.query(NOTES)).rows, (await other.query(NOTES)).rows];
    expect(fresh[0]).not.toEqual(fresh[1]);
    const askBoth = async () =>
      expect([(await ask(NOTES, [], one)).rows, (await ask(NOTES, [], other)).rows]).toEqual(fresh);
    expect([await trips(askBoth), await trips(askBoth), warnings]).toEqual([2, 0, []]);
  }
  const as = ({ url }, role) => ({ connectionString: url.replace('postgres@', `${role}@`) });

  test.each([
    ['SET search_path = b'],
    ['SET ROLE b'],
    ['SET SESSION AUTHORIZATION b'],
    ["SET app.tenant = 'b'"],
    ["SELECT set_config('app.tenant', $1, false)", ['b']],
    ["BEGIN; SET app.tenant = 'b'; COMMIT"],
    ["BEGIN; SET LOCAL app.tenant = 'b'; COMMIT"],
    ["SET app.tenant = 'b'; RESET ALL"],
    ["SET TIME ZONE 'Asia/Tokyo'"],
    ["SET TIME ZONE INTERVAL '+02:00' HOUR TO MINUTE"],
    ["SET datestyle = 'German'"],
    ['SET extra_float_digits = -5'],
  ])('%s', async (text, values = undefined) => {
    const context = await setUpQueries(server, { schema: TENANTS });
    const other = await context.open();
    await other.query(text, values);
    await expectApart(context, context.client, other);
  });

  test('their login, start-up options or database', async () => {
    const context = await setUpQueries(server, { schema: TENANTS });
    const { open, registry } = context;
    const elsewhere = await server.createDatabase(`${TENANTS} DELETE FROM notes`);
    const a = await open(as(context, 'a'));
    const others = [
      await open(as(context, 'b')),
      await open({ ...as(context, 'a'), options: '-c app.tenant=b' }),
      await open(as({ url: elsewhere }, 'a')),
    ];
    for (const other of others) await expectApart(context, a, (registry.clearAllCaches(), other));
  });

  test('what their role was set to when they opened', async () => {
    const context = await setUpQueries(server, { schema: TENANTS });
    const before = await context.open(as(context, 'a'));
    const { database } = context.client;
    await context.client.query(`ALTER ROLE a IN DATABASE ${database} SET app.tenant = 'b'`);
    await expectApart(context, before, await context.open(as(context, 'a')));
  });

  test('what their role was set to, also if that changed as soon as one had opened', async () => {
    const context = await setUpQueries(server, { schema: TENANTS });
    const before = counted(await connect(as(context, 'a')));
    await before.query(`ALTER ROLE a IN DATABASE ${before.database} SET extra_float_digits = -5`);
    await expectApart(context, before, await context.open(as(context, 'a')));
  });

  test("having left their login's default role", async () => {
    const context = await setUpQueries(server, { schema: TENANTS });
    await asStranger(
      context.url,
      `ALTER ROLE a IN DATABASE ${context.client.database} SET role = b`,
    );
    const [one, other] = [
      await context.open(as(context, 'a')),
      await context.open(as(context, 'a')),
    ];
    await other.query('SET ROLE NONE');
    await expectApart(context, one, other);
  });
});

test('a statement that was prepared under other settings shares no answer', async () => {
  const { client, open, ask } = await start();
  const other = await open();
  const text = "SELECT count(*)::int AS n FROM events WHERE at = '2020-01-01 00:00'";
  await client.query("SET TIME ZONE 'UTC'");
  await client.query({ name: 'at', text });
  for (const each of [client, other]) await each.query("SET TIME ZONE 'Asia/Tokyo'");
  const answers = [await ask({ name: 'at', text }), await ask(text, undefined, other)];
  expect(answers.map(({ rows }) => rows[0].n)).toEqual([1, 0]);
});

test('sessions that have come to the same settings share their answers', async () => {
  const { client, open, name } = await start();
  const other = await open();
  await client.query("SET app.a = '1'; SET app.b = '2'; SET search_path = x; RESET search_path");
  await other.query("SELECT set_config('app.b', '2', false), set_config('App.A', '1', false)");
  await other.query("BEGIN; SET app.a = 'undone'; ROLLBACK");
  await name();
  expect(await trips(() => name(other))).toBe(0);
});

describe('a connection goes to the server, until that is undone, after', () => {
  test.each([
    ['BEGIN', 'COMMIT'],
    ['CREATE TEMP TABLE users (id int, name text)', 'DISCARD ALL'],
    ["SELECT set_config('app.tenant', name, false) FROM users", "SET app.tenant = 'a'"],
    ["SELECT enter('a')", 'RESET ALL'],
    ["SELECT set_config(lower('APP.X'), 'a', false)", 'DISCARD ALL'],
    ["SELECT run('SELECT 1')", 'DISCARD ALL'],
    ['CALL half()', "SET app.tenant = 'a'"],
    ["SELECT set_config('app.tenant', 'a', true), 1 / (id - 1) FROM users", 'RESET ALL'],
    ["BEGIN; INSERT INTO visits VALUES (1); SET app.tenant = 'a'; COMMIT", 'DISCARD ALL'],
    [
      "BEGIN; DECLARE c CURSOR FOR SELECT enter('b'); SET app.tenant = 'a'; FETCH c; END",
      'DISCARD ALL',
    ],
    ['SET search_path = pg_temp; CREATE TABLE users (id int, name text); RESET ALL', 'DISCARD ALL'],
    ['SELECT pg_advisory_lock(1)', 'SELECT pg_advisory_unlock(1)'],
    ['SELECT pg_try_advisory_lock_shared(1)', 'SELECT pg_advisory_unlock_shared(1)'],
    ['BEGIN; SELECT pg_advisory_lock(1); ROLLBACK', 'DISCARD ALL'],
    ['SELECT pg_advisory_lock(1); SELECT pg_advisory_unlock(2)', 'SELECT pg_advisory_unlock(1)'],
    [
      'SELECT pg_advisory_lock(1); SELECT pg_advisory_lock(1); SELECT pg_advisory_unlock(1)',
      'SELECT pg_advisory_unlock(1)',
    ],
    [
      'SELECT pg_advisory_lock(id) FROM users; SELECT pg_advisory_unlock(1)',
      'SELECT pg_advisory_unlock_all()',
    ],
    ['SELECT pg_advisory_lock(1); SELECT pg_advisory_unlock_all() WHERE false', 'DISCARD ALL'],
    ['SELECT take(1)', 'SELECT pg_advisory_unlock_all()'],
    ['SELECT take(1), 1 / (id - 1) FROM users', 'SELECT pg_advisory_unlock_all()'],
  ])('%s', async (text, undo) => {
    const { client, registry, isCached, name } = await start();
    await name();
    await client.query(text).catch((error) => expect(error.code).toBe('22012'));
    await registry.sync();
    expect(await isCached()).toBe(false);
    await client.query(undo);
    expect(await isCached()).toBe(true);
  });
});

test('a lock that was refused, and a text that did not parse, cost nothing', async () => {
  const { client, open, isCached, registry } = await start();
  await (await open()).query('SELECT pg_advisory_lock(1)');
  await client.query('SELECT pg_try_advisory_lock(1)');
  await expect(client.query('SELEKT')).rejects.toThrow('syntax');
  await registry.sync();
  expect(await isCached()).toBe(true);
});

describe('what ran before the catalog knew it is judged afterwards', () => {
  test.each([
    [RENAME.replace('$1', '1').replace('$2', "upper('x')"), true],
    ['CREATE TABLE more (id int); INSERT INTO more VALUES (doubled(1))', true],
    ['SELECT pg_advisory_lock(1); SELECT pg_advisory_unlock(1)', true],
    ["SELECT enter('b')", false],
    ['SELECT take(1)', false],
  ])('%s', async (text, isServed) => {
    const { client, registry, isCached } = await start();
    await client.query(`COMMENT ON TABLE users IS ''; ${text}`);
    await registry.sync();
    expect(await isCached()).toBe(isServed);
  });

  test('a function that another process has just made', async () => {
    const { client, registry, isCached, url } = await start();
    await asStranger(url, fn('enter_b()', 'text', "RETURN enter('b')"));
    await client.query('SELECT enter_b()');
    expect(await isCached()).toBe(false);
    await registry.sync();
    expect(await isCached()).toBe(false);
  });
});

test('a connection that was in use before the cache goes to the server, with a warning', async () => {
  const client = counted(await connect(await server.createDatabase(USERS)));
  await client.query("SET app.tenant = 'a'");
  const { registry, warnings } = openRegistry();
  const ask = () => registry.cachedQueries(() => client.query(NAME, [1]));
  await ask();
  await registry.sync();
  expect([await trips(ask), await trips(ask)]).toEqual([1, 1]);
  expect(warnings).toEqual([expect.stringContaining('in use before the cache started')]);
});

describe('a standby', () => {
  const standby = useServer();
  test('is not cached', async () => {
    const url = await standby.createDatabase(USERS);
    await standby.restartAsStandby();
    expect(await (await setUpQueries({ createDatabase: () => url })).isCached()).toBe(false);
  });
});

describeWith('pgbouncer')('behind PgBouncer', () => {
  async function startPooled() {
    const url = await server.createDatabase(SCHEMA);
    const bouncer = await startPgBouncer(server.port);
    afterTest(bouncer.stop);
    return setUpQueries({
      createDatabase: () => url.replace(`:${server.port}/`, `:${bouncer.port}/`),
    });
  }

  test('settings that end with their transaction, or that it keeps apart, stop nothing', async () => {
    const { client, isCached, warnings } = await startPooled();
    await client.query(
      "BEGIN; SET LOCAL app.tenant = 'a'; COMMIT; SET TIME ZONE 'UTC'; RESET ROLE",
    );
    expect([await isCached(), warnings]).toEqual([true, []]);
  });

  test.each([
    'SET search_path = public',
    'SET ROLE postgres',
    "SELECT set_config('app.tenant', 'a', false)",
    "COMMENT ON TABLE users IS ''; SELECT enter('a')",
  ])('%s on one connection stops all, with a warning', async (text) => {
    const { open, isCached, warnings, registry } = await startPooled();
    expect(await isCached()).toBe(true);
    await (await open()).query(text);
    await registry.sync();
    expect([await isCached(), warnings]).toEqual([false, [expect.stringContaining('pooler')]]);
    expect(registry.getHealth().database).toEqual({ status: 'down', reason: warnings[0] });
  });
});

describe('a load that changes a setting', () => {
  async function isKept(texts, before = 'SELECT 1') {
    const { cache, client, warnings } = await start();
    await client.query(before);
    await cache.getOrLoad(1, async () => {
      for (const text of [NAME.replace('$1', '1'), ...texts]) await client.query(text);
      return 'loaded';
    });
    return [cache.has(1), warnings];
  }

  test.each([
    [["SET app.tenant = 'a'"]],
    [["SELECT set_config('app.tenant', name, false) FROM users WHERE id = 1"]],
    [["SELECT enter('a')"]],
    [['RESET ALL']],
    [['BEGIN', "SET app.tenant = 'a'", 'COMMIT']],
    [['BEGIN', "SET LOCAL app.tenant = 'a'"]],
    [["SELECT set_config('app.tenant', 'a', true)"], 'BEGIN'],
  ])('is uncached, and told why: %j', async (texts, before = undefined) => {
    expect(await isKept(texts, before)).toEqual([
      false,
      [expect.stringContaining('changes a setting')],
    ]);
  });

  test.each([
    [['BEGIN', "SET LOCAL app.tenant = 'a'", 'COMMIT']],
    [
      [
        'BEGIN ISOLATION LEVEL REPEATABLE READ',
        "SELECT set_config('app.tenant', 'a', true)",
        'ROLLBACK',
      ],
    ],
    [["SELECT set_config('app.tenant', 'a', true)"]],
  ])('is cached if it also ends the transaction: %j', async (texts) => {
    expect(await isKept(texts)).toEqual([true, []]);
  });
});
