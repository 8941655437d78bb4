import { monitorEventLoopDelay } from 'node:perf_hooks';
import { getHeapSpaceStatistics } from 'node:v8';
import { describe, expect, test } from '@jest/globals';
import { collectGarbage, until } from '../../support/harness.js';
import { ASH, createApp, renameAsh, startApp, startDetour } from './app.js';
import { connectOutside, PUBLISH_ALL, usePostgres, USERS } from './server.js';

const FIRST = 'SELECT * FROM big WHERE id = 1';
const LAST = 'SELECT * FROM big WHERE id = 1000000';
const BIG = 'CREATE TABLE big (id int PRIMARY KEY, word text);';
const MEGABYTE = 2 ** 20;

const longLivedBytes = () =>
  getHeapSpaceStatistics().find((space) => space.space_name === 'old_space').space_used_size;

describe("the feed's limits", () => {
  const db = usePostgres();

  test('a million rows in one transaction cost their table, in bounded memory and short turns', async () => {
    await db.run(USERS + BIG + PUBLISH_ALL);
    const app = await startApp(db, { feed: { maxStaleness: '1m' } });
    await app.warm(ASH, FIRST, LAST);
    app.events.length = 0;
    await db.run('INSERT INTO big SELECT i, md5(i::text) FROM generate_series(1, 1000000) i');
    await collectGarbage();
    const [start, before] = [performance.now(), longLivedBytes()];
    const turns = monitorEventLoopDelay({ resolution: 1 });
    let growth = 0;
    turns.enable();
    await until(() => {
      growth = Math.max(growth, longLivedBytes() - before);
      return app.events.length > 0;
    }, 50_000);
    turns.disable();
    // The text of the rows alone is 38 MB.
    expect(growth).toBeLessThan(20 * MEGABYTE);
    expect(turns.max / 1e6).toBeLessThan((performance.now() - start) / 10);
    await app.expectFresh(FIRST, LAST);
    expect(await app.isHit(ASH)).toBe(true);
    expect(app.errors).toEqual([]);
  }, 150_000);

  test('both ends give up a link that stays silent', async () => {
    await db.run(USERS + PUBLISH_ALL);
    const detour = await startDetour(db);
    const app = await startApp(db, { feed: { url: detour.url, maxStaleness: '1s' } });
    detour.silence();
    await until(async () => app.errors.length > 0 && (await db.slots()).length === 0);
    expect(app.errors.map(String)).toEqual([expect.stringMatching(/cut off/)]);
    await expect(app.registry.sync()).rejects.toThrow();
    detour.heal();
    await app.recovers();
  });

  test('a stream that stays still is given up, although the other connection answers', async () => {
    await db.run(USERS + PUBLISH_ALL);
    const app = await startApp(db, { feed: { maxStaleness: '1s' } });
    const [{ active_pid: sender }] = await db.slots();
    process.kill(sender, 'SIGSTOP');
    try {
      await db.run(renameAsh('aspen'));
      await until(() => /has not answered/.test(app.errors[0]));
      await app.recovers();
      await app.expectFresh(ASH);
    } finally {
      process.kill(sender, 'SIGCONT');
    }
  });

  test('a long transaction makes the slot hold no more than a bounded amount of log', async () => {
    await db.run(USERS + PUBLISH_ALL);
    await db.set('max_wal_size', '32MB');
    const app = await startApp(db);
    const writer = await connectOutside(db.url);
    await writer.query(`BEGIN; ${renameAsh('aspen')}`);
    const held =
      'SELECT coalesce(max(pg_current_wal_lsn() - restart_lsn), 0)::float8 FROM pg_replication_slots';
    // The second and third time, the slot that holds the log is one that is still being made.
    for (let i = 0; i < 3; i++) {
      await until(async () => (await db.slots()).length === 1);
      for (let segment = 0; segment < 6; segment++) {
        await db.run(
          `SELECT pg_logical_emit_message(true, 'filler', '')`,
          'SELECT pg_switch_wal()',
        );
      }
      await until(async () => (await db.value(held)) <= 64 * MEGABYTE, 4000);
    }
    expect(app.errors.map(String)).toEqual([expect.stringMatching(/twice max_wal_size/)]);
    await writer.query('COMMIT');
    await app.recovers();
    await app.expectFresh(ASH);
  });

  test('a slot that is held up for long is made anew, and never twice at once', async () => {
    await db.run(USERS + PUBLISH_ALL);
    const writer = await connectOutside(db.url);
    await writer.query(`BEGIN; ${renameAsh('aspen')}`);
    const app = createApp(db, { feed: { maxStaleness: '1s' } });
    await app.registry.start();
    const seen = new Set();
    await until(async () => {
      const slots = await db.slots();
      expect(slots.length).toBeLessThanOrEqual(1);
      for (const { slot_name: name } of slots) seen.add(name);
      return seen.size === 2;
    });
    await writer.query('COMMIT');
    await app.recovers();
    expect([app.errors, app.warnings]).toEqual([[], []]);
  });
});
