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

  test.each([
    ["the app's own", (app, text) => app.pool.query(text)],
    ["another process's", (_, text) => db.run(text)],
  ])('%s updates of a busy row spare the readers of its other columns', async (_, write) => {
    const app = await start();
    const [name, team] = ['name', 'team'].map((it) => `SELECT id, ${it} FROM users WHERE id = 1`);
    const update = (set) =>
      write(app, `UPDATE users SET ${set} WHERE id = 1`).then(() => app.registry.sync());
    await update('team = 5');
    await app.warm(name, team);
    for (let i = 6; i < 10; i++) {
      await update(`team = ${i}`);
      expect(await app.isHit(name)).toBe(true);
      await app.expectFresh(team);
    }
    await update(`name = 'aspen'`);
    await app.expectFresh(name);
  });

  test.each([
    ['an update', renameAsh('x')],
    [
      'a delete and an insert',
      `DELETE FROM users WHERE id = 1; INSERT INTO users VALUES (1, 'x', 1)`,
    ],
    ['a truncate', `TRUNCATE users; INSERT INTO users VALUES (1, 'x', 1)`],
    [
      'a swap of keys',
      'UPDATE users SET id = 9 WHERE id = 1; UPDATE users SET id = 1 WHERE id = 2',
    ],
    ['a rewrite of the table', `ALTER TABLE users ALTER name TYPE text USING 'x'`],
    [
      'a transaction too large to follow',
      `INSERT INTO users SELECT generate_series(10, 2000); ${renameAsh('x')}`,
    ],
  ])('an update back to a former value counts after %s', async (_, between) => {
    const app = await start();
    const name = 'SELECT id, name FROM users WHERE id = 1';
    await db.run(renameAsh('former'), between);
    await app.registry.sync();
    await app.recovers(name);
    await db.run(renameAsh('former'));
    await app.registry.sync();
    expect(await app.read(name)).toEqual([{ id: 1, name: 'former' }]);
  });

  test('an update of the last digit of a float, or of the end of a long text, counts', async () => {
    await db.set('extra_float_digits', '-5');
    await db.run(
      PUBLISH_ALL,
      `CREATE TABLE t (id int PRIMARY KEY, x float8, doc json); INSERT INTO t VALUES (1)`,
    );
    const app = await startApp(db);
    const reads = ['x > 1 AS big', 'doc'].map((it) => `SELECT id, ${it} FROM t WHERE id = 1`);
    for (const [x, end] of [
      ['1', 'a'],
      ['1.00000000000001', 'b'],
    ]) {
      await db.run(`UPDATE t SET x = ${x}, doc = '"${'x'.repeat(100)}${end}"'`);
      await app.registry.sync();
      await app.expectFresh(...reads);
      await app.warm(...reads);
    }
  });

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
