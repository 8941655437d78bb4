import { describe, expect, jest, test } from '@jest/globals';
import { dependsOn } from 'nestjs-lru-cache/core';
import { settle, setup, USER, until, user } from '../support/harness.js';
import { instance } from '../support/instances.js';
import { ambient } from './ambient.js';
import { fakeDatabase } from './fake-database.js';

describe('explain', () => {
  test('says whether a key is cached and until when, and is no read', async () => {
    const { cache, clock } = setup({ missingTtl: 50, maxSize: 3 });
    cache.set('timed', 1, { ttl: 100 });
    cache.set('for ever', 1);
    await cache.getOrLoad('not found', () => null);
    const stats = cache.getStats();
    expect(['for ever', 'not found', 'absent', 'timed'].map((key) => cache.explain(key))).toEqual([
      { cached: true, expiresAt: null, dependsOn: [] },
      { cached: true, expiresAt: clock.time + 50, dependsOn: [] },
      { cached: false, expiresAt: null, dependsOn: [] },
      { cached: true, expiresAt: clock.time + 100, dependsOn: [] },
    ]);
    expect(cache.getStats()).toEqual(stats);
    expect(cache.getEntries()[0].key).toBe('timed');
    clock.time += 100;
    expect(cache.explain('timed').cached).toBe(false);
  });

  test('names, readably, each thing whose write would remove the entry', async () => {
    const { as, current: vary } = ambient();
    const database = fakeDatabase();
    const caches = { Page: { invalidatedBy: 'Theme', tags: 'pages' } };
    const { cache, registry, clock } = setup({ ...USER, vary, ttl: 100 }, { caches, database });
    const pages = registry.getCache('Page');
    await as('a', () =>
      pages.getOrLoad(1, async () => {
        dependsOn('menu');
        await cache.getOrLoad(7, () => (database.read('@users where id = 7'), user(7)));
        return [registry.getCache('Team').get(['org', 5]), registry.getCache('Ad').getSize()];
      }),
    );
    const { expiresAt, dependsOn: lines } = as('a', () => pages.explain(1));
    expect(expiresAt).toBe(clock.time + 100);
    for (const part of [/users where id = 7/, /User.* 7$/, /User email 7@x/, /Team.*org.*5/, /Ad/])
      expect(lines).toContainEqual(expect.stringMatching(part));
    for (const part of ['menu', 'pages', 'Theme'])
      expect(lines).toContainEqual(expect.stringContaining(part));
    expect(lines.join()).toMatch(/^[ -~]*$/);
  });

  test('stays short and readable for an entry that read a great deal', async () => {
    const { cache, registry } = setup({ track: true });
    const teams = registry.getCache('Team');
    await cache.getOrLoad(1, () => Array.from({ length: 3000 }, (_, id) => teams.get(id)));
    const lines = cache.explain(1).dependsOn;
    expect(lines).toContainEqual(expect.stringContaining('Team'));
    expect(lines.length).toBeLessThan(5);
  });

  test("shows a variant's key without the variant's encoding", async () => {
    const { cache, registry } = setup(
      { ...USER, vary: () => 'a', missingTtl: '1m' },
      { caches: { Page: { track: true } } },
    );
    const pages = registry.getCache('Page');
    await pages.getOrLoad(1, async () => [await cache.getOrLoad('x', () => null, { by: 'email' })]);
    expect(pages.explain(1).dependsOn.join()).toMatch(/^[ -~]*User email x[ -~]*$/);
  });
});

describe('getHealth', () => {
  const UP = { status: 'up' };
  const DOWN = { status: 'down', reason: expect.stringMatching(/^(?!.*secret)\w.+/) };

  test('lists only the parts that are in use', () => {
    expect(setup().registry.getHealth()).toEqual(UP);
  });

  test('a bus is down until it confirms, while it fails, and once the registry is closed', async () => {
    let receiver;
    const publish = jest.fn(async () => {});
    const connection = { publish, catchUp: async () => {}, close() {} };
    const bus = { maxStaleness: 60_000, connect: (given) => ((receiver = given), connection) };
    const { registry, cache } = setup({}, { bus, now: undefined });
    const expectBus = (health) =>
      expect(registry.getHealth()).toEqual({
        status: health === UP ? 'up' : 'degraded',
        bus: health,
      });
    void registry.start();
    expectBus(DOWN);
    receiver.confirm(60_000);
    expectBus(DOWN);
    receiver.confirm(0);
    expectBus(UP);
    receiver.fail(new Error('secret'));
    expectBus(DOWN);
    receiver.confirm(0);
    publish.mockRejectedValueOnce(new Error('secret'));
    cache.delete('secret');
    await until(() => publish.mock.calls.length > 0);
    await settle();
    expectBus(DOWN);
    await registry.sync();
    receiver.confirm(0);
    expectBus(UP);
    await registry.close();
    expectBus(DOWN);
  });

  test.each([
    ['get', (cache) => cache.getOrLoad('secret', () => 1)],
    ['delete', (cache) => cache.delete('secret')],
  ])('a store is down while its %s fails, and up once it works', async (name, use) => {
    const store = new Map();
    const { registry, cache } = await instance({ ttl: '1m', store });
    expect(registry.getHealth()).toEqual({ ...UP, store: UP });
    const failing = jest.spyOn(store, name).mockRejectedValue(new Error('secret'));
    await use(cache);
    await until(() => registry.getHealth().status !== 'up', 3000);
    expect(registry.getHealth()).toEqual({ status: 'degraded', store: DOWN });
    failing.mockRestore();
    let key = 0;
    await until(async () => {
      await cache.getOrLoad(key++, () => 1);
      return registry.getHealth().status === 'up';
    }, 5000);
  });

  test("a database and its feed have their watcher's word", () => {
    const parts = { database: UP, feed: UP };
    const { registry } = setup({}, { database: fakeDatabase({ health: () => parts }) });
    expect(registry.getHealth()).toEqual({ status: 'up', database: UP, feed: UP });
    parts.feed = { status: 'down', reason: 'No slot is free.' };
    expect(registry.getHealth()).toEqual({ status: 'degraded', database: UP, feed: parts.feed });
  });
});
