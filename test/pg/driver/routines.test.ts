// SQL that is hard to follow must cost no more than it has to.
import { describe, expect, test } from '@jest/globals';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import { versionsToTest } from '../../../scripts/servers/find-postgres.js';
import { RENAME, setUp, USERS, useServer } from '../support.js';

const plpgsql = (head, body) =>
  `CREATE FUNCTION ${head} LANGUAGE plpgsql AS $$ BEGIN ${body}; END $$;`;
const schema = `${USERS};
  CREATE EXTENSION pgstattuple; CREATE TYPE plan AS ENUM ('free');
  CREATE TABLE "system_user" (id int PRIMARY KEY, "system_user" uuid);
  CREATE TABLE log (n int); CREATE TABLE items (id int PRIMARY KEY, n int); INSERT INTO items VALUES (1, 0);
  CREATE VIEW logins AS TABLE "system_user";
  CREATE VIEW looped AS WITH RECURSIVE t(id) AS (SELECT id FROM items UNION ALL SELECT id FROM t)
    CYCLE id SET seen TO 'Y' DEFAULT 'N' USING path SELECT id, seen FROM t;
  ${plpgsql('plan_of(OUT id int, OUT p plan)', "SELECT count(*), 'free' INTO id, p FROM items")}
  ${plpgsql('noisy() RETURNS int', 'INSERT INTO log VALUES (1); RETURN 1')}
  CREATE VIEW loud AS SELECT noisy();
  ${plpgsql('audit_row() RETURNS trigger', "EXECUTE format('INSERT INTO %I VALUES (1)', 'log'); RETURN NEW")}
  CREATE TRIGGER audit BEFORE UPDATE ON items FOR EACH ROW EXECUTE FUNCTION audit_row();
  ${plpgsql('count_of(t text, OUT n int)', "EXECUTE 'SELECT count(*) FROM ' || t INTO n")}`;
const BUMP = 'UPDATE items SET n = n + 1 WHERE id = 1';
const long = (last) => [...Array(2100).fill('SELECT n FROM items'), last].join(' UNION ALL ');

describe.each(versionsToTest())('on PostgreSQL %i', (version) => {
  const server = useServer({ version });
  async function start(routines = undefined) {
    const context = await setUp(server, {
      schema,
      database: watchPostgres({ routines }),
      bus: false,
      caches: { Varied: { ttl: '1m', vary: () => 'all' } },
    });
    const { cache, pool } = context;
    const read = (text) =>
      cache.getOrLoad(text.slice(-99), async () => (await pool.query(text)).rows);
    return { ...context, read, has: (text) => cache.has(text.slice(-99)) };
  }

  test('these drop no other entry', async () => {
    const { pool, isKept, cache, warnings } = await start();
    await isKept(1);
    for (const text of [
      "SELECT * FROM pgstattuple('items')",
      'SELECT * FROM plan_of()',
      'TABLE looped',
      'TABLE logins',
      version < 16
        ? "SELECT system_user, 'system_user' FROM System_User -- é\n; SELECT 1"
        : 'SELECT system_user',
      "SELECT plan('free'), uuid('a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11')",
      long("SELECT length('noisy')"),
    ]) {
      await pool.query(text);
      expect([text.slice(-60), cache.has(1), warnings]).toEqual([text.slice(-60), true, []]);
    }
  });

  test('a query that is too long to follow is uncached, and counts as a write if it may be one', async () => {
    const { pool, read, has, registry } = await start();
    await read(long('SELECT 1'));
    expect(has(long('SELECT 1'))).toBe(false);
    for (const text of [
      long('SELECT noisy()'),
      long('TABLE loud'),
      `WITH w AS (${BUMP}) ${long('SELECT 1')}`,
    ]) {
      await registry.sync();
      await read('TABLE log');
      expect(has('TABLE log')).toBe(true);
      await pool.query(text);
      expect(has('TABLE log')).toBe(false);
    }
  });

  test('the warning about a function that cannot be read shows the option', async () => {
    const { pool, warnings } = await start();
    await pool.query(BUMP);
    expect(warnings).toEqual([
      expect.stringContaining('routines: { audit_row: { reads: […], writes: […] } }'),
    ]);
  });

  test('what cannot be read may use the clock or a setting, unless it is listed or provided for', async () => {
    const { pool, registry, read, has, warnings } = await start();
    await pool.query(`DROP FUNCTION noisy CASCADE; DROP FUNCTION plan_of, count_of;
      ${plpgsql('sum_of(t regclass, OUT n int) STABLE', "EXECUTE 'SELECT count(*) FROM ' || t || ' WHERE now() > ''2020-01-01''' INTO n")}`);
    await registry.sync();
    const [unseen, xml] = [
      "SELECT sum_of('log')",
      "SELECT query_to_xml('SELECT now()', true, true, '')",
    ];
    for (const text of [unseen, xml]) await read(text);
    expect([has(unseen), has(xml)]).toEqual([false, false]);
    expect(warnings).toContainEqual(
      expect.stringContaining('sum_of() cannot be read, and may use'),
    );
    const bounded = registry.getCache('Bounded');
    await bounded.getOrLoad(1, async () => (await pool.query(unseen)).rows, { ttl: '1m' });
    expect(bounded.getSize()).toBe(0);
    const varied = registry.getCache('Varied');
    await varied.getOrLoad(1, async () => (await pool.query(unseen)).rows);
    expect(varied.getSize()).toBe(1);
  });

  test("an extension's function that changes a setting is never left out", async () => {
    const { pool, registry, warnings } = await start();
    await pool.query('CREATE EXTENSION pg_trgm').then(() => registry.sync());
    const varied = registry.getCache('Varied');
    const isKept = async (call) => {
      await varied.getOrLoad(
        call,
        async () => (await pool.query(`SELECT ${call} FROM items`)).rows,
      );
      return varied.has(call);
    };
    expect([await isKept('show_limit()'), await isKept('set_limit(0.9)')]).toEqual([true, false]);
    expect(warnings).toEqual([expect.stringContaining('changes a setting')]);
  });

  test('a listed function uses only its tables, and as a trigger may set any column', async () => {
    const { pool, read, has, warnings } = await start({
      audit_row: { writes: ['log'] },
      'public.count_of': { reads: ['public.log'] },
    });
    const reads = [
      'TABLE users',
      'TABLE log',
      "SELECT count_of('log')",
      'SELECT id FROM items WHERE id = 2',
    ];
    for (const text of reads) await read(text);
    await pool.query(RENAME, [9, 'z']);
    expect(reads.map(has)).toEqual([true, true, true, true]);
    await pool.query(BUMP);
    expect([reads.map(has), warnings]).toEqual([[true, false, false, false], []]);
  });

  test('a listed table that does not exist counts as every table, with a warning', async () => {
    const { pool, isKept, cache, warnings } = await start({ audit_row: { writes: ['logs'] } });
    await isKept(1);
    await pool.query(BUMP);
    expect([cache.has(1), warnings]).toEqual([
      false,
      [expect.stringContaining('lists the table logs')],
    ]);
  });
});

test.each([[{ write: ['log'] }], [{ writes: 'log' }], [['log']]])(
  'a routine listed as %j is refused',
  (tables) => {
    expect(() => watchPostgres({ routines: { audit_row: tables as never } })).toThrow(
      /routine audit_row/,
    );
  },
);
