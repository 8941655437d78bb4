import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import pg from 'pg';
import { PgoutputPlugin } from 'pg-logical-replication';
import { createOwnClient } from '../../../src/pg/drivers/own-client.js';
import { checkFeedOptions } from '../../../src/pg/feed/feed-options.js';
import { fingerprintSql } from '../../../src/pg/feed/fingerprint.js';
import { FeedConnection } from '../../../src/pg/feed/feed-connection.js';
import { decode, tuplesOf, UNCHANGED } from '../../../src/pg/feed/pgoutput.js';
import { Publication } from '../../../src/pg/feed/publication.js';
import { checkServer, sqlName } from '../../../src/pg/feed/set-up.js';
import { readSurvey } from '../../../src/pg/feed/survey.js';
import { parseSnapshot } from '../../../src/pg/feed/visibility.js';
import { afterTest } from '../../support/harness.js';
import { PUBLISH_ALL, target, usePostgres, USERS } from './server.js';

const TABLE = 'CREATE TABLE t (id int PRIMARY KEY, n int NOT NULL);';
const KEYLESS = 'CREATE TABLE t (id int NOT NULL, n int NOT NULL);';
const GENERATED = (kind) =>
  `CREATE TABLE t (id int, n int, g int GENERATED ALWAYS AS (n) ${kind}); ALTER TABLE t REPLICA IDENTITY FULL;`;
const PARTED = `CREATE TABLE t (id int PRIMARY KEY, n int) PARTITION BY LIST (id);
  CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1) PARTITION BY LIST (id);
  CREATE TABLE t11 PARTITION OF t1 DEFAULT;`;
const publish = (what) => `CREATE PUBLICATION cache ${what};`;

/** The schema, the first version that has it, and why the feed does not cover `t`. */
const PUBLICATIONS = [
  [TABLE + PUBLISH_ALL],
  [TABLE + publish('FOR TABLE t')],
  [TABLE + publish(''), 14, /leaves out public.t /],
  [TABLE + publish(`FOR TABLE t WITH (publish = 'insert, update')`), 14, /some kinds of write/],
  [TABLE + publish('FOR TABLES IN SCHEMA public'), 15],
  [TABLE + publish('FOR TABLE t WHERE (id > 0)'), 15, /filters public.t /],
  [TABLE + publish('FOR TABLE t WHERE (n > 0)'), 15, /filters/],
  [TABLE + publish('FOR TABLE t (id)'), 15, /filters/],
  [TABLE + publish('FOR TABLE t (n)'), 15, /filters/],
  [
    `${TABLE} ALTER TABLE t REPLICA IDENTITY FULL; ${publish('FOR TABLE t (id, n)')}`,
    15,
    /filters/,
  ],
  [`${TABLE} ALTER TABLE t SET UNLOGGED; ${PUBLISH_ALL}`, 14, /unlogged/],
  [`${TABLE} ALTER TABLE t REPLICA IDENTITY NOTHING; ${PUBLISH_ALL}`],
  [KEYLESS + PUBLISH_ALL],
  [KEYLESS + publish(''), 14, /leaves out/],
  [KEYLESS + publish(`FOR TABLE t WITH (publish = 'insert')`), 14, /some kinds/],
  [`${KEYLESS} ALTER TABLE t ADD PRIMARY KEY (id) DEFERRABLE; ${PUBLISH_ALL}`],
  [`${KEYLESS} ALTER TABLE t REPLICA IDENTITY FULL; ${PUBLISH_ALL}`],
  [
    `${KEYLESS} CREATE UNIQUE INDEX i ON t (id); ALTER TABLE t REPLICA IDENTITY USING INDEX i; ${PUBLISH_ALL}`,
  ],
  [GENERATED('STORED') + PUBLISH_ALL],
  [GENERATED('VIRTUAL') + PUBLISH_ALL, 18],
  [GENERATED('STORED') + publish('FOR ALL TABLES WITH (publish_generated_columns = stored)'), 18],
  [PARTED + publish('FOR TABLE t')],
  [PARTED + publish('FOR TABLE t1 WITH (publish_via_partition_root)')],
  [
    `${PARTED} CREATE TABLE t2 PARTITION OF t DEFAULT; ${publish('FOR TABLE t1')}`,
    14,
    /leaves out public.t2 /,
  ],
  [
    `${PARTED} CREATE UNLOGGED TABLE t2 PARTITION OF t DEFAULT; ${PUBLISH_ALL}`,
    14,
    /t2 is unlogged/,
  ],
  [PARTED + publish('FOR TABLE t WHERE (n > 0) WITH (publish_via_partition_root)'), 15, /filters/],
  [
    `${TABLE + publish('FOR TABLE t')} CREATE TABLE child () INHERITS (t);`,
    14,
    /leaves out public.child/,
  ],
].filter(([, since = 14]) => since <= target.version);

const OBJECTS = `${USERS} ${PARTED} ${publish('FOR TABLE users')}
  CREATE TYPE mood AS ENUM ('calm'); CREATE TYPE pair AS (a int);
  CREATE VIEW v AS SELECT id FROM users; CREATE TABLE t2 (LIKE t);
  CREATE FUNCTION f() RETURNS int LANGUAGE sql AS 'SELECT 1';`;
const SCHEMA_CHANGES = [
  'ALTER TABLE users ADD age int DEFAULT 1',
  'ALTER TABLE users ALTER age SET DEFAULT 2',
  'ALTER TABLE users RENAME age TO years; ALTER TABLE users RENAME years TO age',
  'ALTER TABLE users ALTER age TYPE int USING 0',
  'ALTER TABLE users DROP age',
  'ALTER TABLE users ENABLE ROW LEVEL SECURITY',
  'CREATE POLICY p ON users USING (true)',
  'ALTER POLICY p ON users USING (false)',
  'ALTER TABLE users REPLICA IDENTITY FULL',
  'CREATE UNIQUE INDEX names ON users (name)',
  'DROP INDEX names',
  'GRANT SELECT ON users TO PUBLIC',
  'ALTER TABLE t2 ADD FOREIGN KEY (n) REFERENCES users',
  'ALTER TABLE t ATTACH PARTITION t2 FOR VALUES IN (2); ALTER TABLE t DETACH PARTITION t2',
  'ALTER TABLE t DETACH PARTITION t1 CONCURRENTLY',
  'ALTER TABLE t2 SET UNLOGGED',
  'ALTER TABLE t2 RENAME TO t3',
  'DROP TABLE t3',
  'CREATE OR REPLACE VIEW v AS SELECT id FROM users WHERE false',
  'ALTER VIEW v SET (security_barrier)',
  `CREATE OR REPLACE FUNCTION f() RETURNS int LANGUAGE sql AS 'SELECT 2'`,
  `ALTER TYPE mood RENAME VALUE 'calm' TO 'still'`,
  'ALTER TYPE pair RENAME ATTRIBUTE a TO b',
  'ALTER PUBLICATION cache DROP TABLE users; ALTER PUBLICATION cache ADD TABLE users',
  `ALTER PUBLICATION cache SET (publish = 'insert')`,
  'ALTER SCHEMA public RENAME TO other',
];
const EVERYDAY = [
  `UPDATE users SET name = 'x'`,
  'VACUUM (FREEZE, ANALYZE)',
  'CREATE INDEX ON users (team)',
  'TRUNCATE users, t',
  `CREATE TEMP TABLE mine (id serial PRIMARY KEY CHECK (id > 0)); CREATE TEMP VIEW seen AS TABLE mine;
    CREATE FUNCTION pg_temp.g() RETURNS int LANGUAGE sql AS 'SELECT 1'`,
];

describe("the feed's parts, against the server's own answers", () => {
  const db = usePostgres();

  async function connect() {
    const settings = checkFeedOptions({ url: db.url, publication: 'cache' });
    const driver = { createClient: (config) => createOwnClient(pg, config) };
    const link = new FeedConnection(settings, driver, 'ordinary', () => {});
    afterTest(() => link.close());
    await link.open({});
    return link;
  }

  test('a table is covered if all its rows are published, and is warned of exactly if its updates fail', async () => {
    const link = await connect();
    let failing = 0;
    for (const [schema, , blindSpot] of PUBLICATIONS) {
      await db.run(schema, 'INSERT INTO t VALUES (1, 1)');
      const survey = await readSurvey(link, await checkServer(link, 'cache'), 'cache', 10_000);
      const publication = new Publication(survey);
      const fails = await db.run('UPDATE t SET n = 2').then(
        () => false,
        (error) => /cannot update table/.test(error.message),
      );
      failing += Number(fails);
      expect({
        schema,
        blindSpot: publication.blindSpotOf(survey.relations.find(({ name }) => name === 't')),
        fails: publication.warnings().length > 0,
      }).toEqual({ schema, blindSpot: blindSpot && expect.stringMatching(blindSpot), fails });
      await db.run('DROP PUBLICATION cache; DROP TABLE t CASCADE');
    }
    expect(failing).toBeGreaterThanOrEqual(3);
  });

  test('materialized views and foreign tables are not covered', async () => {
    await db.run(`CREATE MATERIALIZED VIEW m AS SELECT 1; CREATE FOREIGN DATA WRAPPER w;
      CREATE SERVER s FOREIGN DATA WRAPPER w; CREATE FOREIGN TABLE f () SERVER s; ${PUBLISH_ALL}`);
    const link = await connect();
    const survey = await readSurvey(link, await checkServer(link, 'cache'), 'cache', 10_000);
    expect(
      survey.relations.map((relation) => new Publication(survey).blindSpotOf(relation)),
    ).toEqual(['public.f is a foreign table', 'public.m is a materialized view']);
  });

  test("the schema's fingerprint changes with each change of schema, and with nothing else", async () => {
    await db.run(OBJECTS);
    const fingerprint = `SELECT ${fingerprintSql(target.version * 10_000)} ->> 'schema'`;
    for (const text of [...EVERYDAY, ...SCHEMA_CHANGES]) {
      const before = await db.value(fingerprint);
      await db.run(text);
      const changed = (await db.value(fingerprint)) !== before;
      expect([text, changed]).toEqual([text, SCHEMA_CHANGES.includes(text)]);
    }
  });

  test('a snapshot sees what pg_visible_in_snapshot says, also where ids wrap around', async () => {
    const offset = fc.bigInt({ min: -20n, max: 20n });
    const cases = fc.sample(
      fc.tuple(
        fc.constantFrom(2n ** 31n, 2n ** 32n, 7n * 2n ** 32n),
        offset,
        fc.uniqueArray(offset),
      ),
      { seed: 1, numRuns: 60 },
    );
    for (const [base, next, running] of cases) {
      if ((base + next) % 2n ** 32n === 0n) continue;
      const ids = running.filter((id) => id < next).sort((a, b) => Number(a - b));
      const snapshot = `${base - 21n}:${base + next}:${ids.map((id) => base + id)}`;
      const rows = await db.run(`
        SELECT (id % 4294967296)::float8 AS xid, pg_visible_in_snapshot(id::text::xid8, '${snapshot}') AS seen
        FROM generate_series(${base - 25n}, ${base + 25n}) id`);
      expect(rows.map(({ xid }) => ({ xid, seen: parseSnapshot(snapshot)(xid) }))).toEqual(rows);
    }
  });

  test('a name in advice is quoted as the server needs it', async () => {
    const rows = await db.run(`
      SELECT word, quote_ident(word) FROM pg_get_keywords() WHERE catcode IN ('R', 'T')
      UNION SELECT word, quote_ident(word) FROM unnest(ARRAY['plain_1', 'Users', 'a"b', '1st', 'a b']) word`);
    expect(rows.map(({ word }) => sqlName(word))).toEqual(rows.map((row) => row.quote_ident));
  });

  test('messages are decoded as pg-logical-replication decodes them', async () => {
    await db.run(
      `CREATE TYPE mood AS ENUM ('calm'); CREATE TABLE "é t" (id text PRIMARY KEY, "ü" text, big text, m mood);
        ALTER TABLE "é t" ALTER big SET STORAGE EXTERNAL; CREATE TABLE empty (); ${PUBLISH_ALL}`,
      `SELECT pg_create_logical_replication_slot('peek', 'pgoutput', true)`,
    );
    const writes = `INSERT INTO "é t" VALUES ('a', '', repeat('x', 2040), 'calm'), ('b', '🌳', NULL, NULL);
      UPDATE "é t" SET "ü" = NULL; UPDATE "é t" SET id = id || '2'; DELETE FROM "é t" WHERE id = 'b2';
      INSERT INTO empty DEFAULT VALUES; TRUNCATE "é t", empty`;
    const rows = await db.run(
      writes,
      'ALTER TABLE "é t" REPLICA IDENTITY FULL',
      writes,
      `SELECT data FROM pg_logical_slot_get_binary_changes('peek', NULL, NULL,
        'proto_version', '1', 'publication_names', 'cache')`,
    );
    const oracle = new PgoutputPlugin({ protoVersion: 1, publicationNames: [] });
    const kinds = new Set();
    for (const { data } of rows) {
      const [theirs, ours] = [oracle.parse(data), decode(data)];
      kinds.add(ours?.kind);
      if (theirs.tag === 'type') expect(ours).toBeUndefined();
      else if (theirs.tag === 'begin') expect(ours).toEqual({ kind: 'begin', xid: theirs.xid });
      else if (theirs.tag === 'commit')
        expect(ours.end).toBe(BigInt(`0x${theirs.commitEndLsn.replace('/', '')}`));
      else if (theirs.tag === 'truncate')
        expect(ours.oids).toEqual(theirs.relations.map((r) => r.relationOid));
      else if (theirs.tag === 'relation') {
        const columns = theirs.columns.map(({ name, flags }) => ({
          name,
          inIdentity: flags === 1,
        }));
        expect(ours).toEqual({ kind: 'layout', oid: theirs.relationOid, columns });
      } else {
        const { columns, relationOid } = theirs.relation;
        const { before, after } = tuplesOf(ours, Array(4).fill(true));
        const listed = (tuple) => tuple && columns.map(({ name }) => tuple[name] ?? null);
        const filled = after?.map((field, i) =>
          field === UNCHANGED ? (before?.[i] ?? null) : field,
        );
        if (after?.includes(UNCHANGED)) kinds.add(UNCHANGED);
        expect([ours.kind, ours.oid]).toEqual([theirs.tag, relationOid]);
        expect([before, filled]).toEqual([
          listed(theirs.old ?? theirs.key ?? undefined),
          listed(theirs.new),
        ]);
      }
    }
    expect(kinds.size).toBe(9);
  });
});
