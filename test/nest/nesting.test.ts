// What an inner call hands to the tracked load around it, on each of its ways out.
import { describe, expect, test } from '@jest/globals';
import { Cached, CachedMany } from 'nestjs-lru-cache';
import { UNCACHEABLE } from '../../src/adapter-api.js';
import { ambient } from '../core/ambient.js';
import { fakeDatabase, obstacleOf } from '../core/fake-database.js';
import { boom, manualSource, settle, setup, throws, USER, user } from '../support/harness.js';
import { startApp } from '../support/nest.js';

const TRACKED = { defaults: { track: true } };
const tenant = ambient();

describe('a skipped call passes on its variant', () => {
  const vary = tenant.current;
  test.each([
    ['by `when`', { vary, when: () => false }, {}, 2],
    ["by `when`, with the type's `vary`", { when: () => false }, { vary }, 2],
    ['by a `when` that throws', { vary, when: throws }, {}, 2],
    ['by a `key` that throws', { vary, key: throws }, {}, 2],
    ['by an argument that is no key', { vary }, {}, throws],
  ])('%s', async (_, options, List, argument) => {
    let runs = 0;
    class Reports {
      @Cached() async report() {
        runs++;
        return this.list(argument);
      }
      @Cached('List', options) async list(_page) {
        return `list of ${vary()}`;
      }
    }
    const { service } = await startApp([Reports], { ...TRACKED, caches: { List } });
    const reports = [];
    for (const name of 'aabb') reports.push(await tenant.as(name, () => service.report()));
    expect([reports, runs]).toEqual([[...'aabb'].map((name) => `list of ${name}`), 2]);
  });

  test('its `vary` may throw with no warning, where `when` guards it', async () => {
    class Reports {
      @Cached() async report() {
        return this.list();
      }
      @Cached({ vary: throws, when: () => false }) async list() {
        return 'list';
      }
    }
    const { service, warnings, registry } = await startApp([Reports], TRACKED);
    expect([await service.report(), warnings]).toEqual(['list', []]);
    expect(registry.getCache('Reports.report').getSize()).toBe(0);
  });
});

describe('a failed call passes on what it stood on', () => {
  async function start(work, { inner = {}, outer = {} } = {}) {
    const database = fakeDatabase();
    let runs = 0;
    class Banners {
      @Cached('Banner', outer) async banner(method = 'promotion') {
        runs++;
        try {
          return await this[method]();
        } catch {
          return 'fallback';
        }
      }
      @Cached(inner) async promotion() {
        await settle();
        work(database);
        throw boom;
      }
      @Cached(inner) undeclared() {
        work(database);
        throw boom;
      }
    }
    const context = await startApp([Banners], { database });
    return { ...context, service: context.service, runs: () => runs };
  }
  const readsClock = (database) => {
    database.read('@promotions');
    database.host.currentLoad().add(obstacleOf('ttl', 'its SQL depends on the time'));
  };

  test.each([
    ['SQL that reads the clock', readsClock, 'promotion', /the time/],
    ['the same in a first call that throws at once', readsClock, 'undeclared', /the time/],
    ['nothing that the cache could see', () => {}, 'promotion', /read nothing/],
    ['the same in a first call that throws at once', () => {}, 'undeclared', /read nothing/],
  ])('%s keeps the fallback from being cached', async (_, work, method, warning) => {
    const { service, runs, warnings } = await start(work);
    for (let i = 0; i < 2; i++) expect(await service.banner(method)).toBe('fallback');
    expect([runs(), warnings]).toEqual([2, [expect.stringMatching(warning)]]);
  });

  test('a caller who joined it gets that too, while its error is still shared', async () => {
    const { service, runs, registry } = await start(readsClock);
    const direct = service.promotion().catch((error) => error);
    expect([await service.banner(), await direct, await service.banner()]).toEqual([
      'fallback',
      boom,
      'fallback',
    ]);
    expect([runs(), registry.getStats()['Banners.promotion'].loads]).toEqual([2, 2]);
  });

  test.each(['inner', 'outer'])('a ttl on the %s method bounds the fallback', async (which) => {
    const { service, runs, clock } = await start(readsClock, { [which]: { ttl: 100 } });
    for (const passed of [0, 99, 1]) {
      clock.time += passed;
      await service.banner();
    }
    expect(runs()).toBe(2);
  });
});

describe('a variant is never mistaken for one of another `vary`', () => {
  const person = ambient();
  const asUser = (name, work) => tenant.as('1', () => person.as(name, work));

  test("user 1 of tenant 1 is not in the tenant's own variant", async () => {
    class Feeds {
      @Cached('Feed', { key: () => 'feed' }) async common() {
        return 'common';
      }
      @Cached('Feed', { key: () => 'feed', vary: person.current }) async personal() {
        return `for ${person.current()}`;
      }
    }
    const { service } = await startApp([Feeds], { defaults: { vary: tenant.current } });
    expect(await asUser('1', () => service.personal())).toBe('for 1');
    expect(await asUser('2', () => service.common())).toBe('common');
    expect(await asUser('1', () => service.personal())).toBe('for 1');
  });

  test("a caller is not in another method's variant, and events still show what `vary` gave", async () => {
    class Feeds {
      @Cached('Feed', { key: () => 'feed', vary: tenant.current }) async common() {
        return 'common';
      }
      @Cached('Feed', { key: () => 'feed', vary: person.current }) async personal() {
        return 'personal';
      }
    }
    const { service, registry } = await startApp([Feeds]);
    const variants = [];
    registry.registerCacheChangedHandler(({ Feed }) => variants.push(Feed.inserts[0].variant));
    const both = () => asUser('1', async () => [await service.personal(), await service.common()]);
    expect([await both(), await both()]).toEqual(Array(2).fill(['personal', 'common']));
    expect(variants).toEqual(['1', '1']);
  });

  test('a tenant that is a pair is not taken for a tenant and its user', async () => {
    class Feeds {
      @Cached('Feed', { key: () => 'feed', vary: person.current }) async personal() {
        return 'personal';
      }
    }
    const { service, registry } = await startApp([Feeds], { defaults: { vary: tenant.current } });
    await asUser('2', () => service.personal());
    expect(tenant.as(['1', '2'], () => registry.getCache('Feed').get('feed'))).toBeUndefined();
  });

  test('one function on the type and on the method is one variant', async () => {
    class Feeds {
      @Cached('Feed', { vary: tenant.current }) async find(id) {
        return id;
      }
    }
    const { service, registry } = await startApp([Feeds], { defaults: { vary: tenant.current } });
    await tenant.as('a', () => service.find(7));
    expect(tenant.as('a', () => registry.getCache('Feed').get(7))).toBe(7);
  });
});

test.each([
  ['a failing statement', UNCACHEABLE, 3],
  ['an error that is shared', {}, 1],
])('with staleIfError and %s, every caller gets its own stale copy', async (_, told, reports) => {
  const database = fakeDatabase();
  const { cache, clock, errors } = setup({ ttl: 10, staleIfError: 100 }, { database });
  await cache.getOrLoad(1, async () => (database.read('@1'), { tags: [] }));
  clock.time += 10;
  const fail = async () => (await settle(), database.host.currentLoad()?.add(told), throws());
  const values = await Promise.all([1, 2, 3].map(() => cache.getOrLoad(1, fail)));
  expect([values, new Set(values).size]).toEqual([Array(3).fill({ tags: [] }), 3]);
  expect(errors).toHaveLength(reports);
  for (const value of values) value.tags.push('changed');
  expect(await cache.getOrLoad(1, fail)).toEqual({ tags: [] });
});

describe('an entry that has fallen back to whole types', () => {
  test.each([
    ['a refresh', (cache) => cache.refresh(0, () => 'new')],
    ['a difference that `verify` finds', (cache) => cache.getOrLoad(0, () => 'new')],
  ])('goes at %s', async (_, renew) => {
    const { cache, registry } = setup({ verify: 1 }, { caches: { Page: { track: true } } });
    const pages = registry.getCache('Page');
    cache.set(0, 'old');
    await pages.getOrLoad('p', () => Array.from({ length: 2500 }, (_, id) => cache.get(id)));
    expect(pages.has('p')).toBe(true);
    await renew(cache);
    expect(pages.has('p')).toBe(false);
  });
});

describe('nested staleWhileRevalidate', () => {
  async function start(User = {}) {
    const defaults = { track: true, ttl: 10, staleWhileRevalidate: 1000 };
    const { cache, registry, clock } = setup({ ...USER, ...User }, { defaults });
    const source = manualSource();
    const page = () =>
      registry
        .getCache('Page')
        .getOrLoad('p', async () => (await cache.getOrLoad(1, source)).email);
    const first = page();
    source.calls[0].resolve(user(1, 'old'));
    await first;
    clock.time += 10;
    return { page, source, registry };
  }
  const atOnce = (promise) => Promise.race([promise, settle().then(() => 'has to wait')]);

  test('makes no caller wait, and renews both entries in one round', async () => {
    const { page, source, registry } = await start();
    for (let i = 0; i < 3; i++) expect(await atOnce(page()).finally(settle)).toBe('old');
    source.calls[1].resolve(user(1, 'new'));
    await settle();
    expect([registry.getCache('Page').peek('p'), source.calls.length]).toEqual(['new', 2]);
  });

  test('makes no caller wait when the inner source fails, and a stale value stands in', async () => {
    const { page, source } = await start({ staleIfError: 1000 });
    await page();
    source.calls[1].reject(boom);
    await settle();
    expect(await atOnce(page())).toBe('old');
  });
});

describe("one caller's bad key", () => {
  async function start() {
    const batches = [];
    class Users {
      @CachedMany('User') async many(ids) {
        batches.push(ids);
        await settle();
        return ids.map((id) => (id === 'bad' ? throws() : user(id)));
      }
    }
    const context = await startApp([Users], { caches: { User: USER } });
    return { many: (ids) => context.service.many(ids).catch((error) => error), batches };
  }

  test("does not fail another's bulk read", async () => {
    const { many, batches } = await start();
    expect(await Promise.all([many([1, 2, 'bad']), many([1, 2, 3])])).toEqual([
      boom,
      [user(1), user(2), user(3)],
    ]);
    expect(batches).toEqual([[1, 2, 'bad'], [3], [1, 2]]);
  });

  test("does not fail another's read of one key", async () => {
    const { cache } = setup(USER);
    const failing = cache.getMany([1, 'bad'], () => settle().then(throws));
    const single = cache.getOrLoad(1, (id) => user(id));
    await expect(failing).rejects.toBe(boom);
    expect(await single).toEqual(user(1));
  });

  test('leaves the others a load like any other, with its timeout', async () => {
    const { cache } = setup({ ...USER, loadTimeout: 20 });
    const failing = cache.getMany([1, 'bad'], () => settle().then(throws));
    const hanging = cache.getMany([1], manualSource());
    await expect(failing).rejects.toBe(boom);
    await expect(hanging).rejects.toThrow('loadTimeout');
  });

  test('fails, with no second call, those who asked for it too', async () => {
    const { many, batches } = await start();
    expect(await Promise.all([many([1, 'bad']), many(['bad', 1])])).toEqual([boom, boom]);
    expect(batches).toHaveLength(1);
  });
});

describe('a background load', () => {
  const STALE = { ttl: 10, staleWhileRevalidate: 60_000 };

  test('ends the old value also when its own result cannot be stored', async () => {
    const caches = { Inner: { ttl: () => 10 } };
    const { registry, cache, clock } = setup({ ...STALE, track: true }, { caches });
    let row = 'old';
    const read = () =>
      cache.getOrLoad(1, async () => [await registry.getCache('Inner').getOrLoad(1, () => row)]);
    await read();
    [row, clock.time] = [null, clock.time + 10];
    expect(await read()).toEqual(['old']);
    await settle();
    expect(await read()).toEqual([null]);
  });

  test('of a sync source is not tried again at once when it has failed', () => {
    const { cache, clock, errors } = setup(STALE);
    cache.set(1, 'old');
    clock.time += 10;
    for (let i = 0; i < 3; i++) expect(cache.get(1, false, throws)).toBe('old');
    expect(errors).toEqual([boom]);
  });
});

describe('a verified hit', () => {
  test('keeps the load around it from being stored if its entry left before the comparison', async () => {
    const caches = { Middle: { verify: 1, maxSize: 1 } };
    const { registry, cache } = setup({}, { ...TRACKED, caches });
    const middle = registry.getCache('Middle');
    await middle.getOrLoad(1, () => 'old');
    const evictAndRead = async () => {
      await middle.refresh(2, () => 'other');
      return registry.getCache('Inner').getOrLoad(1, () => 'new');
    };
    expect(await cache.getOrLoad(1, () => middle.getOrLoad(1, evictAndRead))).toBe('new');
    expect(cache.has(1)).toBe(false);
  });

  test('passes on no obstacle that the options of an inner method lift', async () => {
    const database = fakeDatabase();
    const caches = { Middle: { verify: 1 }, Inner: { ttl: '1m' } };
    const { registry, cache } = setup({}, { database, caches });
    const readClock = () => (
      database.read('@t'),
      database.host.currentLoad().add(obstacleOf('ttl')),
      1
    );
    const middle = () =>
      registry
        .getCache('Middle')
        .getOrLoad(1, () => registry.getCache('Inner').getOrLoad(1, readClock));
    await middle();
    await cache.getOrLoad(1, middle);
    expect(cache.has(1)).toBe(true);
  });
});
