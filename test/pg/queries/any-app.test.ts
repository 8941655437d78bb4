// Set-ups that once had no hit, and no word of why.
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { describe, expect, jest, test } from '@jest/globals';
import pg from 'pg';
import { withoutTraceIds } from '../../../src/pg/trace-ids.js';
import { afterTest } from '../../support/harness.js';
import { runProgram } from '../../support/program.js';
import { DRIVERS, setUpSql } from '../postgres-js/support.js';
import { asStranger, NAME, openRegistry, USERS, useServer } from '../support.js';
import { setUpQueries } from './support.js';

const server = useServer();
const hitsIn = (registry) => registry.getReport().statements.hits;

test.each([
  ['addSqlCommenterCommentToQueries', 1],
  ['enableTraceContextPropagation', 6],
])("OpenTelemetry's %s costs no hit", async (option, settings) => {
  const args = [await server.createDatabase(USERS), option];
  expect(await runProgram('traced', { args })).toEqual({
    isTraced: true,
    names: 'xxxxxxyyyyyy',
    hits: [4, 4],
    settings,
    warnings: [],
  });
});

test.each([
  ["SELECT 1 /*route='%2Fa',traceparent='00-1'*/", 'SELECT 1'],
  ["SELECT 1 /*a='b'*/;", 'SELECT 1'],
  ['SELECT 1 /* sharding_key: 5 */', undefined],
  ["SELECT '/*a=', 1 /*', b='*/", undefined],
  ["SELECT 1 /*a='b'*/ + 1", undefined],
])('of %s, only a closing comment of tags is left out', (text, bare = text) => {
  expect(withoutTraceIds(text)).toBe(bare);
});

test.each([
  ['renames', ['ALTER TABLE draft RENAME TO final']],
  ['drops', ['DROP TABLE draft']],
])('a connection on which a migration fills a table and %s it has hits again', async (_, rest) => {
  for (const [begin, commit] of [
    [[], []],
    [['BEGIN'], ['COMMIT']],
  ]) {
    const { client, registry, isCached } = await setUpQueries(server);
    for (const text of [
      ...begin,
      'CREATE TABLE draft (id int)',
      'INSERT INTO draft VALUES (1)',
      ...rest,
      ...commit,
    ])
      await client.query(text);
    await registry.sync();
    expect(await isCached()).toBe(true);
  }
});

test("a setting that a vanished function has made reaches no other connection's answers", async () => {
  const { client, registry, open, ask } = await setUpQueries(server);
  await client.query(
    "CREATE FUNCTION enter() RETURNS text LANGUAGE sql AS $$ SELECT set_config('app.tenant', 'a', false) $$; SELECT enter(); DROP FUNCTION enter",
  );
  await registry.sync();
  const tenantOn = async (on) =>
    (await ask("SELECT current_setting('app.tenant', true) AS it FROM users", [], on)).rows[0].it;
  const other = await open();
  expect([await tenantOn(other), await tenantOn(client), await tenantOn(other)]).toEqual([
    null,
    'a',
    null,
  ]);
});

test.each(['before', 'after'])(
  'a client whose `connect()` comes just %s its first query has hits',
  async (order) => {
    const { url, registry, ask } = await setUpQueries(server);
    // It logs in only after the watcher could have looked for it.
    await asStranger(url, `ALTER DATABASE ${new URL(url).pathname.slice(1)} SET work_mem = '5MB'`);
    const client = new pg.Client({ connectionString: url, options: '-c post_auth_delay=1' });
    afterTest(() => client.end());
    if (order === 'before') void client.connect();
    const first = client.query('SELECT 1');
    if (order === 'after') void client.connect();
    await first;
    await registry.sync();
    for (let i = 0; i < 3; i++) await ask(NAME, [1], client);
    expect([hitsIn(registry), registry.getReport().warnings]).toEqual([2, []]);
  },
);

describe.each(Object.entries(DRIVERS))('on %s', (_, postgres) => {
  test.each(['VIEW', 'TABLE'])(
    'a prepared statement has hits after its %s was made anew',
    async (kind) => {
      const make = (name) =>
        `CREATE ${kind} shown AS SELECT id, '${name}'::text AS name FROM users`;
      const { sql, registry, queries, results, cache } = await setUpSql(server, postgres, {
        schema: `${USERS}; ${make('old')}`,
      });
      const read = async () => (await sql`SELECT name FROM shown WHERE id = ${1}`)[0].name;
      await queries(read);
      await sql.unsafe(`DROP ${kind} shown; ${make('new')}`);
      await registry.sync();
      const before = hitsIn(registry);
      expect([await queries(read), await queries(read), await results(read, 1)]).toEqual([
        'new',
        'new',
        'new',
      ]);
      expect([hitsIn(registry) - before, cache.has(1)]).toEqual([1, true]);
    },
  );
});

test('a hit does not swallow the `Close` that postgres.js 4 puts in front of it', async () => {
  const { sql, registry, queries } = await setUpSql(server, DRIVERS['postgres.js 4'], {});
  const distinct = (on, i) => on.unsafe(`SELECT ${i} + $1::int AS n`, [0], { prepare: true });
  const hot = () => sql`SELECT name FROM users WHERE id = ${1}`;
  for (let i = 0; i < 1100; i++) {
    await distinct(sql, i);
    await queries(hot);
  }
  const [{ count }] = await sql`SELECT count(*)::int FROM pg_prepared_statements`;
  expect([count <= 1002, hitsIn(registry) > 1090]).toEqual([true, true]);
  await sql.begin(async (tx) => {
    for (let i = 0; i < 100; i++) expect((await distinct(tx, i))[0].n).toBe(i);
  });
});

test.each(['esm', 'cjs'])('both copies of postgres.js are found from %s', async (format) => {
  const bundling = { format, supported: { 'dynamic-import': true } };
  expect(
    await runProgram('found-drivers', { args: [await server.createDatabase(USERS)], bundling }),
  ).toEqual({ isTwo: true, results: ['by 0', 'by 0', 'by 1', 'by 1'], hits: 5, warnings: [] });
});

test("an app with Neon's own driver is told that it cannot be watched", () => {
  const app = mkdtempSync(`${tmpdir()}/neon-`);
  afterTest(() => rmSync(app, { recursive: true }));
  mkdirSync(`${app}/node_modules/@neondatabase/serverless`, { recursive: true });
  writeFileSync(`${app}/node_modules/@neondatabase/serverless/index.js`, '');
  const argv = jest.replaceProperty(process, 'argv', ['node', `${app}/main.js`]);
  afterTest(() => argv.restore());
  expect(openRegistry().warnings).toEqual([
    expect.stringMatching(/@neondatabase\/serverless.*through `pg`/),
  ]);
});

describe('the report', () => {
  const reasons = (registry) =>
    Object.fromEntries(
      registry.getReport().statements.sent.map(({ reason, count }) => [reason, count]),
    );

  test('counts each statement, and says why it went to the server', async () => {
    const { registry, client, name, nameOf } = await setUpQueries(server);
    await name();
    await name();
    await nameOf(1);
    await registry.cachedQueries(async () => {
      await client.query('BEGIN');
      await name();
      await client.query('COMMIT');
      await name();
    });
    expect(registry.getReport().statements).toMatchObject({ seen: 8, hits: 1 });
    expect(reasons(registry)).toEqual({
      'it was sent outside any covered request or method': 1,
      'no answer was kept for it': 1,
      'a cached method sent it': 1,
      'it is no read': 2,
      'it was sent in a transaction': 1,
      'its request had begun a transaction or taken a lock before': 1,
    });
    expect(String(registry.getReport())).toMatch(
      /Statements: 8, of which 1 .*not stored 1×, because it was sent in a transaction/s,
    );
  });

  test.each([
    [
      'reads that nothing covers',
      ({ client }) => client.query(NAME, [1]),
      /outside any covered.*`queries: true`/,
    ],
    [
      'a time that is always new',
      ({ ask }, i) =>
        ask('SELECT name FROM users WHERE id = $1 AND $2::date IS NOT NULL', [
          1,
          new Date(i * 1000),
        ]),
      /the parameter \$2 had 40 values.*round it/,
    ],
    [
      'a value in the text that is',
      ({ ask }, i) => ask(`SELECT name FROM users WHERE id < ${i}`),
      /its text had 40 values/,
    ],
    [
      "the server's clock",
      ({ ask }) => ask('SELECT name, now() FROM users'),
      /depends on the time.*as a parameter/,
    ],
  ])('carries one warning after a thousand %s', async (_, send, cause) => {
    const app = await setUpQueries(server);
    for (let i = 0; i < 2100; i++) {
      await send(app, i);
    }
    expect([app.warnings, app.registry.getReport().warnings]).toEqual(
      Array(2).fill([expect.stringMatching(cause)]),
    );
    expect(String(app.registry.getReport())).toContain(
      `Warnings:\n    The cache has had 0 hits in 1000 reads`,
    );
  });

  test('says beside a statement that its answers wait for a lease', async () => {
    const { name, client, registry } = await setUpQueries(server);
    registry.engine.leases.add(0);
    for (let i = 0; i < 30; i++) await name(client, 1);
    const [, lines] = String(registry.getReport()).split('calls');
    expect(lines).toMatch(/the bus or the feed was behind/);
  });

  test('has no warning for an app with hits, or for a thousand writes', async () => {
    const { name, client, warnings } = await setUpQueries(server);
    for (let i = 0; i < 1000; i++) await client.query('DELETE FROM users WHERE id = 9');
    for (let i = 0; i < 1100; i++) await name(client, i % 900);
    expect(warnings).toEqual([]);
  });
});
