import { describe, expect, test } from '@jest/globals';
import { CacheConfigError } from 'nestjs-lru-cache/core';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import { useRedis } from '../../support/instances.js';
import { runProgram } from '../../support/program.js';
import { describeWith } from '../../support/servers.js';
import { ASH, renameAsh, startApp, startDetour } from './app.js';
import { expectMended, remedyOf, startRefused } from './refusals.js';
import { PUBLISH_ALL, usePostgres, USERS } from './server.js';

test.each([
  [{ publication: 'p' }, /`url` must be a connection string/],
  [{ url: 'localhost', publication: 'p' }, /`url` must be a connection string/],
  [{ url: 'postgres://' }, /`publication` must be/],
  [{ url: 'postgres://', publication: 'p'.repeat(64) }, /63 bytes/],
  [{ url: 'postgres://', publication: 'p', maxStaleness: 0 }, /`maxStaleness` must be/],
  [{ url: 'postgres://', publication: 'p', whenDisconnected: 'wait' }, /'bypass' or 'serve'/],
  [{ url: 'postgres://', publication: 'p', slot: 's' }, /`slot` is not an option/],
])('the feed %j is refused', (feed, message) => {
  expect(() => watchPostgres({ feed })).toThrow(message);
  expect(() => watchPostgres({ feed })).toThrow(CacheConfigError);
});

describe("the feed's set-up", () => {
  const db = usePostgres();

  describeWith('redis-server')('in a testing module that fails to compile', () => {
    const redis = useRedis();

    test.each([false, true])('lets the process end (with Redis: %s)', async (hasRedis) => {
      await db.run(PUBLISH_ALL);
      const args = hasRedis ? [db.url, redis.target.url] : [db.url];
      expect(await runProgram('fails-to-compile', { args })).toBe('A provider is missing.');
    });
  });

  test('with every slot in use, reads run uncached until one is free', async () => {
    await db.run(USERS + PUBLISH_ALL);
    await db.run(`SELECT pg_create_physical_replication_slot('s' || i, false, true)
      FROM generate_series(1, current_setting('max_replication_slots')::int) i`);
    const app = await startRefused(db, /SET max_replication_slots = 20;/);
    await db.run(`SELECT pg_drop_replication_slot('s1')`);
    await expectMended(db, app);
  });

  test.each(['cache', `It's "odd", \\ this`, 'user'])(
    'without the publication %s, reads run uncached until the advice is followed',
    async (publication) => {
      await db.run(USERS);
      const app = await startRefused(db, /has no publication/, { publication });
      await db.run(remedyOf(app.warnings[0]));
      await expectMended(db, app);
    },
  );

  test('a role needs LOGIN and REPLICATION, and no right to any table', async () => {
    await db.run(USERS + PUBLISH_ALL + 'CREATE ROLE "Reader" LOGIN');
    await db.run(`ALTER ROLE "Reader" SET default_transaction_read_only = on`);
    const app = await startRefused(db, /may not use replication/, {
      url: db.server.urlOf(db.name, 'Reader'),
    });
    await db.run(remedyOf(app.warnings[0]));
    await expectMended(db, app);
  });

  test('a role that may not mark the log is told the grant', async () => {
    await db.run(`${USERS + PUBLISH_ALL} CREATE ROLE mute LOGIN REPLICATION;
      DO $$ DECLARE f regprocedure; BEGIN
        FOR f IN SELECT oid FROM pg_proc WHERE proname = 'pg_logical_emit_message' LOOP
          EXECUTE format('REVOKE EXECUTE ON FUNCTION %s FROM PUBLIC', f);
        END LOOP; END $$`);
    const app = await startRefused(db, /may not write a mark/, {
      url: db.server.urlOf(db.name, 'mute'),
    });
    await db.run(remedyOf(app.warnings[0]));
    await expectMended(db, app);
  });

  test('a refused login is a wrong set-up, and no message shows the password', async () => {
    await db.run(USERS + PUBLISH_ALL);
    const url = db.server.urlOf(db.name, 'nobody:secret');
    const app = await startRefused(db, /role "nobody" does not exist/, { url });
    expect(app.warnings[0]).not.toContain('secret');
  });

  test("a publication that is dropped stops the caching, even with whenDisconnected: 'serve'", async () => {
    await db.run(USERS + PUBLISH_ALL);
    const app = await startApp(db, { feed: { whenDisconnected: 'serve' } });
    await app.warm(ASH);
    await db.run('DROP PUBLICATION cache', renameAsh('aspen'));
    await expect(app.registry.sync()).rejects.toThrow(/has no publication/);
    await app.expectFresh(ASH);
  });

  test('a url that asks for replication by itself works too', async () => {
    await db.run(USERS + PUBLISH_ALL);
    await expectMended(db, await startApp(db, { feed: { url: `${db.url}?replication=database` } }));
  });

  test('what the feed does not cover is cached only with an own ttl, and warns once', async () => {
    await db.run(`${USERS} CREATE TABLE other (id int PRIMARY KEY);
      CREATE VIEW joined AS SELECT * FROM users JOIN other USING (id);
      CREATE VIEW plain AS SELECT * FROM users;
      CREATE PUBLICATION cache FOR TABLE users`);
    const app = await startApp(db);
    await app.warm(ASH, 'SELECT * FROM plain');
    for (const text of ['SELECT * FROM other', 'SELECT * FROM joined']) {
      expect(await app.isCacheable(text)).toBe(false);
      expect(await app.isCacheable(text, 'Timed')).toBe(true);
    }
    expect(app.warnings).toEqual([expect.stringMatching(/leaves out public.other/)]);
    await db.run(remedyOf(app.warnings[0]));
    await app.registry.sync();
    await app.warm('SELECT * FROM joined');
  });

  test('a table that leaves the publication is not served any more', async () => {
    await db.run(`${USERS} CREATE PUBLICATION cache FOR TABLE users`);
    const app = await startApp(db);
    await app.warm(ASH);
    await db.run('ALTER PUBLICATION cache DROP TABLE users', renameAsh('aspen'));
    await app.registry.sync();
    await app.expectFresh(ASH);
    expect(await app.isCacheable(ASH)).toBe(false);
  });

  test("a publication that makes the app's updates fail gets a warning at the start", async () => {
    await db.run(`CREATE TABLE tags (tag text); ${PUBLISH_ALL}`);
    const app = await startApp(db);
    expect(app.warnings).toEqual([
      expect.stringMatching(/updates and deletes of public.tags fail/),
    ]);
  });

  test('a pool that reaches the same database by another address is covered', async () => {
    await db.run(USERS + PUBLISH_ALL);
    const app = await startApp(db, { poolUrl: (await startDetour(db)).url });
    await expectMended(db, app);
    expect(app.warnings).toEqual([]);
  });

  test('a pool that reaches a copy of the database is not covered', async () => {
    await db.run(USERS + PUBLISH_ALL, `CREATE DATABASE copy TEMPLATE ${db.name}`);
    const app = await startApp(db, { poolUrl: db.server.urlOf('copy') });
    expect(await app.isCacheable(ASH)).toBe(false);
    expect(await app.isCacheable(ASH, 'Timed')).toBe(true);
    expect(app.warnings).toEqual([expect.stringMatching(/another database or server/)]);
  });

  test('a read that is not understood yields to a write of any table', async () => {
    await db.run(`${USERS + PUBLISH_ALL} CREATE FUNCTION hidden() RETURNS bigint STABLE LANGUAGE plpgsql AS
      $$ DECLARE n bigint; BEGIN EXECUTE 'SELECT count(*) FROM us' || 'ers' INTO n; RETURN n; END $$`);
    const app = await startApp(db, { caches: { Provided: { ttl: '1h', vary: () => 'all' } } });
    const read = () => app.read('SELECT hidden()', 'Provided');
    expect(await app.isCacheable('SELECT hidden()', 'Provided')).toBe(true);
    await db.run('DELETE FROM users');
    await app.registry.sync();
    expect(await read()).toEqual([{ hidden: '0' }]);
  });
});
