import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { afterTest, deferred, until } from '../../support/harness.js';
import { ASH, BIRCH, createApp, renameAsh, startApp, startDetour } from './app.js';
import { commitUnseen, connectOutside, PUBLISH_ALL, usePostgres, USERS } from './server.js';

const maxStaleness = 400;
const KILL_SENDER = 'SELECT pg_terminate_backend(active_pid) FROM pg_replication_slots';

describe('the feed through faults', () => {
  const db = usePostgres();
  const start = async (feed = {}) => {
    await db.run(USERS + PUBLISH_ALL);
    return startApp(db, { feed });
  };
  const holdUpSlots = async () => {
    await db.run(USERS + PUBLISH_ALL);
    const writer = await connectOutside(db.url);
    await writer.query(`BEGIN; ${renameAsh('aspen')}`);
    return writer;
  };

  test('when the link goes silent, nothing is served after maxStaleness, and loads are shared', async () => {
    const detour = await startDetour(db);
    const app = await start({ url: detour.url, maxStaleness });
    await app.recovers();
    detour.silence();
    await db.run(renameAsh('aspen'));
    await sleep(maxStaleness);
    await app.expectFresh(ASH);
    expect(app.registry.getHealth()).toMatchObject({
      status: 'degraded',
      feed: { status: 'down' },
    });
    const before = app.loads;
    await Promise.all([app.read(BIRCH), app.read(BIRCH)]);
    expect(app.loads).toBe(before + 1);
    await db.run(renameAsh('alder'));
    detour.heal();
    await app.recovers();
    await app.expectFresh(ASH);
  });

  test('a stream that stands still is not trusted because the other connection answers', async () => {
    const app = await start({ maxStaleness });
    await app.recovers();
    const [{ active_pid: sender }] = await db.slots();
    process.kill(sender, 'SIGSTOP');
    try {
      await db.run(renameAsh('aspen'));
      await sleep(maxStaleness);
      await app.expectFresh(ASH);
    } finally {
      process.kill(sender, 'SIGCONT');
    }
    await app.recovers();
    await app.expectFresh(ASH);
    expect(app.errors).toEqual([]);
  });

  test("with whenDisconnected: 'serve', memory is served until the feed is back", async () => {
    const detour = await startDetour(db);
    const app = await start({ url: detour.url, maxStaleness, whenDisconnected: 'serve' });
    await app.warm(ASH);
    detour.cut();
    await db.run(renameAsh('aspen'));
    await sleep(maxStaleness);
    expect(await app.read(ASH)).toMatchObject([{ name: 'ash' }]);
    expect(app.health().status).toBe('down');
    detour.heal();
    await app.registry.sync();
    await app.expectFresh(ASH);
  });

  test("after the slot's connection is killed, what depends on the database is dropped as a resync", async () => {
    const app = await start();
    await app.warm(ASH, BIRCH);
    app.cache.set('given', 1);
    app.events.length = 0;
    await db.run(KILL_SENDER, renameAsh('aspen'));
    await app.registry.sync();
    expect(app.events.flat()).toContain(`User invalidations ${BIRCH} resync remote`);
    expect(app.cache.get('given')).toBe(1);
    await app.expectFresh(ASH);
    await app.warm(ASH);
    expect(app.errors).toHaveLength(1);
  });

  test('after the server restarts, the feed goes on, and the outage is reported once', async () => {
    const app = await start();
    await app.warm(ASH);
    await db.restart();
    await db.run(renameAsh('aspen'));
    await app.registry.sync();
    await app.expectFresh(ASH);
    // The watcher looks at the new server once the app has reached it.
    await app.registry.sync();
    await app.warm(ASH);
    await db.run(renameAsh('alder'));
    await app.registry.sync();
    await app.expectFresh(ASH);
    expect(app.errors.map(String)).toEqual([expect.stringMatching(/feed is cut off/)]);
    expect(app.warnings).toEqual([]);
  });

  test('an app that starts before the database caches once that is there', async () => {
    await db.run(USERS + PUBLISH_ALL);
    await db.server.halt();
    const app = createApp(db);
    await app.registry.start();
    expect(app.health()).toEqual({ status: 'down', reason: expect.stringMatching(/ECONNREFUSED/) });
    await db.restart();
    await app.recovers();
  });

  test('while a long transaction holds up the slot, reads go to the database', async () => {
    const writer = await holdUpSlots();
    const app = createApp(db);
    await app.registry.start();
    await until(() => /waits for a write transaction/.test(app.health().reason));
    expect(await app.isCacheable(ASH)).toBe(false);
    await writer.query('COMMIT');
    await app.expectFresh(ASH);
    await app.recovers();
    await app.expectFresh(ASH);
    expect([app.errors, app.warnings]).toEqual([[], []]);
  });

  test('closing leaves no slot, also one that a long transaction is holding up', async () => {
    await holdUpSlots();
    const app = createApp(db, { feed: { maxStaleness: '1m' } });
    void app.registry.start();
    await until(async () => (await db.slots()).length === 1);
    await app.registry.close();
    await until(async () => (await db.slots()).length === 0);
  });

  test('the slot is temporary, closing leaves no connection, and it can start again', async () => {
    const app = await start();
    expect(await db.slots()).toMatchObject([{ temporary: true }]);
    await app.warm(ASH);
    await app.registry.close();
    const connections = `SELECT FROM pg_stat_activity WHERE application_name = 'nestjs-lru-cache'`;
    await until(async () => (await db.run(connections)).length === 0);
    await db.run(renameAsh('aspen'));
    await app.expectFresh(ASH);
    await app.registry.start();
    await app.recovers();
    await app.expectFresh(ASH);
    expect(app.errors).toEqual([]);
  });

  test('a load that reads the old row while a standby keeps the commit invisible is not stored', async () => {
    const app = await start();
    await app.warm(ASH, BIRCH);
    const reveal = await commitUnseen(db, renameAsh('aspen'));
    await app.registry.sync();
    expect(await app.read(ASH)).toMatchObject([{ name: 'ash' }]);
    expect(await app.isHit(ASH)).toBe(false);
    expect(await app.isHit(BIRCH)).toBe(true);
    const [hasRead, mayEnd] = [deferred(), deferred()];
    afterTest(mayEnd.resolve);
    const slow = app.cache.getOrLoad(ASH, async () => {
      const { rows } = await app.pool.query(ASH);
      hasRead.resolve();
      await mayEnd.promise;
      return rows;
    });
    await hasRead.promise;
    await reveal();
    await app.registry.sync();
    mayEnd.resolve();
    expect(await slow).toMatchObject([{ name: 'ash' }]);
    expect(await app.read(ASH)).toMatchObject([{ name: 'aspen' }]);
    await app.warm(ASH);
  });

  test('a commit that is invisible across a gap is not missed', async () => {
    const app = await start();
    const reveal = await commitUnseen(db, renameAsh('aspen'));
    await db.run(KILL_SENDER);
    await until(() => /waits for a write transaction/.test(app.health().reason));
    expect(await app.isCacheable(ASH)).toBe(false);
    await reveal();
    await app.registry.sync();
    await app.expectFresh(ASH);
  });

  test('a commit that is invisible when the slot is ready, and so not in its stream, is not missed', async () => {
    await db.run(USERS + PUBLISH_ALL);
    const [first, second] = [await connectOutside(db.url), await connectOutside(db.url)];
    const begin = 'SET synchronous_commit = local; BEGIN; SELECT pg_current_xact_id()';
    const waitsFor = ({ processID }) =>
      db.value(`SELECT bool_or(${processID} = ANY (pg_blocking_pids(pid))) FROM pg_stat_activity`);
    // A slot waits for two generations of transactions, and not for the third.
    await first.query(begin);
    const app = createApp(db);
    await app.pool.query('SELECT 1');
    await until(() => waitsFor(first));
    await second.query(begin);
    await first.query('COMMIT');
    await until(() => waitsFor(second));
    const reveal = await commitUnseen(db, renameAsh('aspen'));
    await second.query('COMMIT');
    await until(async () => (await db.slots())[0].confirmed_flush_lsn);
    await Promise.race([app.registry.sync(), sleep(2000)]);
    expect(await app.read(ASH)).toMatchObject([{ name: 'ash' }]);
    await reveal();
    await app.registry.sync();
    await app.expectFresh(ASH);
  });

  test('the feed never stands in for a synchronous standby', async () => {
    const app = await start();
    const reveal = await commitUnseen(db, renameAsh('aspen'));
    await app.registry.sync();
    await reveal();
    await db.set('synchronous_standby_names', '*');
    const writer = await connectOutside(db.url);
    const committed = writer.query(renameAsh('alder'));
    const isWaiting = `SELECT count(*) > 0 FROM pg_stat_activity WHERE wait_event = 'SyncRep'`;
    await until(() => db.value(isWaiting));
    for (let i = 0; i < 3; i++) await app.registry.sync();
    expect(await db.value(isWaiting)).toBe(true);
    expect(app.warnings).toEqual([expect.stringMatching(/SET synchronous_standby_names/)]);
    await db.run(`SELECT pg_cancel_backend(${writer.processID})`);
    await committed;
    await app.registry.sync();
    await app.expectFresh(ASH);
  });

  test('the server may recycle the log that the feed has read', async () => {
    const app = await start();
    await db.run(renameAsh('aspen'));
    const written = await db.value('SELECT pg_current_wal_lsn()');
    await until(async () => {
      await db.run('CHECKPOINT');
      await app.registry.sync();
      return db.value(`SELECT restart_lsn >= '${written}' FROM pg_replication_slots`);
    });
  });

  test('an idle feed confirms without writing to the log', async () => {
    const app = await start();
    const nextXid = 'SELECT pg_snapshot_xmax(pg_current_snapshot())::text';
    const before = Number(await db.value(nextXid));
    for (let i = 0; i < 20; i++) await app.registry.sync();
    // The server itself writes a record now and then.
    expect(Number(await db.value(nextXid)) - before).toBeLessThanOrEqual(2);
  });
});
