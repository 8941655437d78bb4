import { expect } from '@jest/globals';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import pg from 'pg';
import { afterTest, setup, until } from '../../support/harness.js';
import { startProxy } from '../../support/servers.js';

export const ASH = 'SELECT * FROM users WHERE id = 1';
export const BIRCH = 'SELECT * FROM users WHERE id = 2';
export const renameAsh = (name) => `UPDATE users SET name = '${name}' WHERE id = 1`;

/** A registry with a feed, whose cache holds the rows of statements by their text. It is not started. */
export function createApp(db, { feed = {}, poolUrl = db.url, ...more } = {}) {
  const pool = new pg.Pool({ connectionString: poolUrl }).on('error', () => {});
  afterTest(() => pool.end());
  const database = watchPostgres({
    driver: pg,
    feed: { url: db.url, publication: 'cache', ...feed },
  });
  const context = setup(
    {},
    { now: undefined, database, bus: false, caches: { Timed: { ttl: '1h' } }, ...more },
  );
  const { registry } = context;
  const app = {
    ...context,
    pool,
    loads: 0,
    health: () => registry.getHealth().feed,
    read: (text, type = 'User') =>
      registry.getCache(type).getOrLoad(text, async () => {
        app.loads++;
        return (await pool.query(text)).rows;
      }),
    async isHit(text, type?) {
      const before = app.loads;
      await app.read(text, type);
      return app.loads === before;
    },
    /** Whether a second read is a hit. */
    async isCacheable(text, type?) {
      await app.read(text, type);
      return app.isHit(text, type);
    },
    async warm(...texts) {
      for (const text of texts) expect([text, await app.isCacheable(text)]).toEqual([text, true]);
    },
    async expectFresh(...texts) {
      for (const text of texts)
        expect([text, await app.read(text)]).toEqual([text, await db.run(text)]);
    },
    /** Waits until it caches again, with no `sync` to hurry it. */
    recovers: (text = ASH) =>
      until(async () => app.health().status === 'up' && app.isCacheable(text).catch(() => false)),
  };
  return app;
}

/** The same, once it caches. */
export async function startApp(db, options?) {
  const app = createApp(db, options);
  await app.registry.start();
  await app.pool.query('SELECT 1');
  await app.registry.sync();
  return app;
}

/** Another address of the test's database, which can fail. */
export async function startDetour(db) {
  const proxy = await startProxy(db.server.port);
  return { ...proxy, url: `postgres://postgres@${new URL(proxy.url).host}/${db.name}` };
}
