import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import pg from 'pg';
import { startPostgres } from '../../scripts/servers/postgres.js';
import { startRedis, startSampleApp } from '../../scripts/servers/processes.js';
import { Scheduler } from '../properties/simulated-database.js';
import { afterTest, until } from '../support/harness.js';
import { clientOf } from '../support/nest.js';
import { describeWith, startProxy } from '../support/servers.js';
import { expectFreshShop } from './shop.js';

const IDS = Array.from({ length: 20 }, (_, i) => i + 1);
const CLIENTS = 32;
/** `npm run test:load` sends more requests, and adds the run through Redis's faults. */
const IS_FULL = process.env.LOAD === 'full';
const REQUESTS = IS_FULL ? 5000 : 1000;
/** Every user has a post of this title, so publishing it again rolls back after the user was changed. */
const TAKEN = 'taken';

describe('the sample app on a PostgreSQL with no logical replication', () => {
  let server, database;
  let titles = 0;
  const started = [];
  /** An app takes seconds to start, so these start side by side. Each is idle, and empty, until its test. */
  const byName = {};
  beforeAll(async () => {
    server = await startPostgres({ settings: { wal_level: 'replica' } });
    database = new pg.Client(server.url);
    await database.connect();
    // Alone, because it creates the tables.
    byName['READ COMMITTED'] = await start({ DATABASE_ISOLATION: 'READ COMMITTED' });
    await database.query('INSERT INTO posts ("authorId", title) SELECT id, $1 FROM users', [TAKEN]);
    [byName['REPEATABLE READ'], byName.withFeed] = await Promise.all([
      start({ DATABASE_ISOLATION: 'REPEATABLE READ' }),
      start({ FEED_URL: server.url, FEED_MAX_STALENESS: '500' }),
    ]);
  });
  afterAll(async () => {
    await Promise.all(started.map((app) => app.stop('SIGKILL')));
    await database.end().finally(server.stop);
  });

  const rows = async () => (await database.query('SELECT * FROM users ORDER BY id')).rows;

  async function start(env) {
    const app = await startSampleApp({ DATABASE_URL: server.url, ...env });
    started.push(app);
    return { ...app, send: clientOf(app.url), returned: new Map() };
  }

  /** Mixed work until `isDone`. No read may be uncommitted, or older than a write that its app had answered. */
  async function work(apps, isDone) {
    const emails = new Map((await rows()).map(({ id, email }) => [id, email]));
    const counts = { requests: 0, committed: 0, rolledBack: 0 };
    const client = async ({ oneIn, pick }) => {
      while (!isDone(counts)) {
        counts.requests++;
        const [id, { send, returned }] = [pick(IDS), pick(apps)];
        if (oneIn(6)) {
          const title = oneIn(4) ? TAKEN : `post ${titles++}`;
          const { status, body } = await send('POST', `/users/${id}/posts`, { title });
          expect(title === TAKEN ? [409] : [201, 409]).toContain(status);
          counts[status === 201 ? 'committed' : 'rolledBack']++;
          if (status === 201)
            returned.set(id, Math.max(body.author.postCount, returned.get(id) ?? 0));
          continue;
        }
        const floors = new Map(returned);
        const path = pick([
          `/users/${id}`,
          `/users/${id}`,
          `/users/by-email/${emails.get(id)}`,
          `/users/by-email/${emails.get(id)}`,
          '/users?name=er',
          '/posts',
        ]);
        const { status, body } = await send('GET', path);
        expect(status).toBe(200);
        for (const user of [body].flat().map((item) => item.author ?? item)) {
          expect(user.latestPost).not.toBe(TAKEN);
          expect(user.postCount).toBeGreaterThanOrEqual(floors.get(user.id) ?? 0);
        }
      }
    };
    await Promise.all(Array.from({ length: CLIENTS }, (_, seed) => client(new Scheduler(seed))));
    return counts;
  }

  async function served({ send }) {
    return Promise.all(IDS.map(async (id) => (await send('GET', `/users/${id}`)).body));
  }

  test.each(['READ COMMITTED', 'REPEATABLE READ'])(
    'at %s, 32 clients never read a stale or uncommitted row',
    async (level) => {
      const app = byName[level];
      const { committed, rolledBack } = await work([app], ({ requests }) => requests >= REQUESTS);
      const { hitRate } = (await app.send('GET', '/stats')).body.caches.User;
      process.stderr.write(
        `${level}: ${committed} writes committed, ${rolledBack} rolled back, User hit rate ${hitRate.toFixed(2)}\n`,
      );
      expect(await served(app)).toEqual(await rows());
      expect([committed > 0.06 * REQUESTS, rolledBack > 0.02 * REQUESTS, hitRate > 0.25]).toEqual([
        true,
        true,
        true,
      ]);
    },
    300_000,
  );

  test('the watcher alone keeps the shop fresh, and a change from outside is refused', async () => {
    const { send, output } = byName['READ COMMITTED'];
    await expectFreshShop(send);
    expect((await send('GET', '/stats')).body.health).toEqual({
      status: 'up',
      bus: { status: 'up' },
      database: { status: 'up' },
    });
    expect((await send('PATCH', '/outside/products/1', { price: 1 })).status).toBe(409);
    expect(output()).not.toMatch(/WARN|ERROR/);
  });

  test('with a feed that cannot work, it says what to mend and answers from the database', async () => {
    const { send } = byName.withFeed;
    expect(await send('POST', '/sync')).toMatchObject({
      status: 503,
      body: { message: expect.stringContaining('wal_level') },
    });
    expect((await send('GET', '/stats')).body.health).toMatchObject({
      status: 'degraded',
      feed: { status: 'down' },
    });
    await send('GET', '/products/18');
    await database.query('UPDATE products SET price = 77 WHERE id = 18');
    expect((await send('GET', '/products/18')).body.price).toBe(77);
  });

  (IS_FULL ? describeWith('redis-server') : describe.skip)('with Redis', () => {
    test('three instances outlast a restart of Redis and a cut link, and then serve what the database holds', async () => {
      const redis = await startRedis();
      afterTest(redis.stop);
      const proxy = await startProxy(redis.port);
      const apps = await Promise.all(
        [redis.url, redis.url, proxy.url].map((url) => start({ REDIS_URL: url })),
      );
      let isOver = false;
      const faults = async () => {
        for (const [ms, fault] of [
          [1500, redis.kill],
          [2500, redis.restart],
          [1500, proxy.cut],
          [2500, proxy.heal],
        ]) {
          await sleep(ms);
          await fault();
        }
        await sleep(1500);
        isOver = true;
      };
      await Promise.all([work(apps, () => isOver), faults()]);

      // The stream keeps its order, so whoever has heard an instance's last write has heard them all.
      for (const [i, writer] of apps.entries()) {
        const name = `Synced ${i}`;
        for (const app of apps) await served(app);
        await writer.send('PATCH', '/users/1', { name });
        for (const app of apps)
          await until(async () => (await app.send('GET', '/users/1')).body.name === name);
      }
      for (const app of apps) {
        expect(await served(app)).toEqual(await rows());
        const queries = async () => (await app.send('GET', '/stats')).body.databaseQueries;
        // On a busy machine a lease may lapse, and a pass then loads some of them again.
        await until(async () => (await queries()) === (await served(app).then(queries)));
        expect(await served(app)).toEqual(await rows());
        expect(await app.stop()).toBe('SIGTERM');
      }
    }, 300_000);
  });
});
