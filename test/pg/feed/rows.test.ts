import { describe, expect, test } from '@jest/globals';
import { until } from '../../support/harness.js';
import { ASH, BIRCH, renameAsh, startApp } from './app.js';
import { connectOutside, PUBLISH_ALL, usePostgres, USERS } from './server.js';
import { COMMON_WRITES, testWrites, user } from './writes.js';

describe('what others write', () => {
  const db = usePostgres();
  const start = async (options?) => {
    await db.run(PUBLISH_ALL, USERS);
    return startApp(db, options);
  };

  testWrites(db, COMMON_WRITES);

  test('listeners hear of a commit as one remote event, with no sync', async () => {
    const app = await start();
    await app.warm(ASH, BIRCH);
    app.events.length = 0;
    await db.run(`UPDATE users SET name = 'x' WHERE id IN (1, 2)`);
    await until(() => app.events.length > 0);
    expect(app.events.map((event) => event.toSorted())).toEqual([
      [ASH, BIRCH].map((text) => `User invalidations ${text} dependency remote`),
    ]);
  });

  test('many small commits that arrive together do not add up to their table', async () => {
    const app = await start();
    await app.warm(ASH, user('id = 2999'));
    await db.run(`DO $$ BEGIN FOR i IN 1..29 LOOP
      INSERT INTO users SELECT generate_series(100 * i, 100 * i + 99); COMMIT; END LOOP; END $$`);
    await app.registry.sync();
    expect(await app.isHit(ASH)).toBe(true);
    await app.expectFresh(user('id = 2999'));
  });

  test('a write counts when it commits, and not if it is rolled back', async () => {
    const app = await start();
    await app.warm(ASH, BIRCH);
    const writer = await connectOutside(db.url);
    await writer.query(
      `BEGIN; ${renameAsh('aspen')}; SAVEPOINT s; DELETE FROM users; ROLLBACK TO s`,
    );
    await app.registry.sync();
    expect(await app.isHit(ASH)).toBe(true);
    await writer.query('COMMIT');
    await app.registry.sync();
    expect(await app.isHit(BIRCH)).toBe(true);
    await app.expectFresh(ASH);
  });

  test('sync() waits for a commit with synchronous_commit = off', async () => {
    const app = await start();
    await db.set('wal_writer_delay', '10s');
    await db.run('SET synchronous_commit = off');
    for (const name of ['a', 'b', 'c', 'd', 'e']) {
      await app.warm(ASH);
      await db.run(renameAsh(name));
      await app.registry.sync();
      expect(await app.read(ASH)).toMatchObject([{ name }]);
    }
  });

  test.each([
    ['a commit with synchronous_commit = off', `SET synchronous_commit = off; ${renameAsh('x')}`],
    ['a change of schema', 'ALTER TABLE users ADD age int'],
  ])('%s counts within maxStaleness, with no sync', async (_, write) => {
    const app = await start({ feed: { maxStaleness: 400 } });
    await db.set('wal_writer_delay', '10s');
    await app.recovers();
    await db.run(write, 'SELECT pg_sleep(0.4)');
    await app.expectFresh(ASH);
  });

  test('after a change of schema, rows are named by the new one', async () => {
    const app = await start();
    await db.run('ALTER TABLE users RENAME team TO club');
    await app.registry.sync();
    await app.warm(user('club = 3'), BIRCH);
    await db.run('UPDATE users SET club = 3 WHERE id = 1');
    await app.registry.sync();
    expect(await app.isHit(BIRCH)).toBe(true);
    await app.expectFresh(user('club = 3'));
  });

  test("an instance's own write counts at once, and hearing it again costs one load at most", async () => {
    const app = await start();
    await app.warm(ASH);
    const before = app.loads;
    await app.pool.query(renameAsh('aspen'));
    for (let i = 0; i < 5; i++) {
      expect(await app.read(ASH)).toMatchObject([{ name: 'aspen' }]);
      await app.registry.sync();
    }
    expect(app.loads - before).toBeLessThanOrEqual(2);
  });
});
