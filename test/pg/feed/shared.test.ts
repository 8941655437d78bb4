import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { until } from '../../support/harness.js';
import { ASH, BIRCH, renameAsh, startApp, startDetour } from './app.js';
import { createHub } from './hub.js';
import { commitUnseen, PUBLISH_ALL, usePostgres, USERS } from './server.js';

const maxStaleness = 600;

describe('a feed that instances share over a bus', () => {
  const db = usePostgres();

  /** The first is the holder. */
  async function startAll(...feeds) {
    await db.run(USERS + PUBLISH_ALL);
    const hub = createHub();
    const apps = [];
    for (const feed of feeds) {
      const bus = hub.newBus();
      apps.push({ ...(await startApp(db, { bus, feed })), bus, hub });
    }
    return apps;
  }

  test('one instance holds the slot, and the sync() of each waits for outside commits', async () => {
    const apps = await startAll({}, {}, {});
    expect(await db.slots()).toHaveLength(1);
    await db.run('SET synchronous_commit = off');
    for (const [i, app] of apps.entries()) {
      await app.warm(ASH, BIRCH);
      await db.run(renameAsh(`confidential ${i}`));
      await app.registry.sync();
      expect(app.events.at(-1)).toEqual([`User invalidations ${ASH} dependency remote`]);
      await app.expectFresh(ASH);
      expect(await app.isHit(BIRCH)).toBe(true);
      expect([app.errors, app.warnings]).toEqual([[], []]);
    }
    expect(apps[0].hub.payloads.join()).not.toContain('confidential');
  });

  test("a follower stays up by the holder's beats, even with a shorter maxStaleness", async () => {
    const [, follower] = await startAll({ maxStaleness: '1m' }, { maxStaleness });
    await follower.warm(ASH);
    await sleep(2 * maxStaleness);
    await until(() => follower.health().status === 'up');
    expect(await follower.isHit(ASH)).toBe(true);
  });

  test('a follower serves nothing after maxStaleness when the holder is cut off', async () => {
    const detour = await startDetour(db);
    const [, follower] = await startAll({ url: detour.url }, { maxStaleness });
    await follower.recovers();
    detour.silence();
    await db.run(renameAsh('aspen'));
    await sleep(maxStaleness);
    await follower.expectFresh(ASH);
  });

  test('a follower does not trust beats that come late', async () => {
    const [, follower] = await startAll({ maxStaleness }, { maxStaleness });
    await follower.recovers();
    follower.bus.hold();
    await sleep(maxStaleness / 2);
    await db.run(renameAsh('aspen'));
    await sleep(maxStaleness);
    follower.bus.deliver(3);
    await follower.expectFresh(ASH);
    follower.bus.release();
    await follower.recovers();
    await follower.expectFresh(ASH);
  });

  test('when the holder closes, another takes over, which is a gap for all', async () => {
    const [holder, ...others] = await startAll({}, {}, {});
    for (const app of others) await app.warm(ASH, BIRCH);
    await holder.registry.close();
    expect([holder.errors, holder.hub.payloads.join()]).toEqual([
      [],
      expect.stringContaining('farewell'),
    ]);
    await db.run(renameAsh('aspen'));
    for (const app of others) {
      await app.registry.sync();
      expect(app.events.flat()).toContain(`User invalidations ${BIRCH} resync remote`);
      await app.expectFresh(ASH);
      await app.warm(ASH);
      expect([app.errors, app.warnings]).toEqual([[], []]);
    }
    expect(await db.slots()).toHaveLength(1);
  });

  test('followers learn of a change of schema, and of what is covered now', async () => {
    const [, follower] = await startAll({}, {});
    await follower.warm(ASH);
    await db.run('ALTER TABLE users ADD age int; CREATE UNLOGGED TABLE scratch (id int)');
    await follower.registry.sync();
    await follower.expectFresh(ASH);
    await follower.warm(ASH);
    expect(await follower.isCacheable('SELECT * FROM scratch')).toBe(false);
    expect(follower.warnings).toEqual([expect.stringMatching(/scratch is unlogged/)]);
  });

  test('a follower drops what it loaded while a commit was invisible, and hears of others meanwhile', async () => {
    const [, follower] = await startAll({}, {});
    await follower.warm(BIRCH);
    const reveal = await commitUnseen(db, renameAsh('aspen'));
    await db.run(`UPDATE users SET name = 'beech' WHERE id = 2`);
    await follower.registry.sync();
    await follower.expectFresh(ASH, BIRCH);
    await reveal();
    await follower.registry.sync();
    expect(await follower.read(ASH)).toMatchObject([{ name: 'aspen' }]);
  });
});
