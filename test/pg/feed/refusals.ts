import { expect } from '@jest/globals';
import { ASH, createApp, renameAsh } from './app.js';

/** The statement that a message advises. */
export const remedyOf = (message) => /`([A-Z]{5,} [^`]*;)`/.exec(message)[1];

/** Starts an app that cannot cache, and says why. */
export async function startRefused(db, problem, feed = {}) {
  const app = createApp(db, { feed });
  await app.registry.start();
  await expect(app.registry.sync()).rejects.toThrow(problem);
  expect(app.warnings).toEqual([expect.stringMatching(problem)]);
  expect(app.health()).toEqual({ status: 'down', reason: app.warnings[0] });
  expect(await app.isCacheable(ASH)).toBe(false);
  expect(await app.isCacheable(ASH, 'Timed')).toBe(false);
  expect(app.cache.getStats().bypasses).toBe(2);
  return app;
}

export async function expectMended(db, app) {
  await app.registry.sync();
  await app.recovers();
  await db.run(renameAsh('aspen'));
  await app.registry.sync();
  await app.expectFresh(ASH);
}
