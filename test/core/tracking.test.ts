import { describe, expect, test } from '@jest/globals';
import { CacheConfigError, CacheRegistry, dependsOn } from 'nestjs-lru-cache/core';
import {
  boom,
  collectGarbage,
  deferred,
  keysOf,
  manualSource,
  openTransaction,
  settle,
  setup,
  throws,
  until,
  USER,
  user,
} from '../support/harness.js';
import { instance, sync } from '../support/instances.js';
import { ambient } from './ambient.js';
import { memoryBus } from './memory-bus.js';

const TAGGED = { ...USER, tags: (u) => `t${u.id}` };

/** Users, and tracked pages. `page(work)` loads the page 'p', and `hasPage()` says whether it is cached. */
function start(User = {}, Page = {}, more = {}) {
  const context = setup(
    { ...TAGGED, ...User },
    { caches: { Page: { track: true, ...Page }, Site: { track: true } }, ...more },
  );
  const pages = context.registry.getCache('Page');
  return {
    ...context,
    pages,
    sites: context.registry.getCache('Site'),
    page: (work, key = 'p') => pages.getOrLoad(key, async () => (await work()) ?? 'page'),
    hasPage: (key = 'p') => pages.has(key),
    find: (id) => context.cache.getOrLoad(id, async () => user(id)),
  };
}

describe.each([false, true])('every cached read counts (the inner type has track: %s)', (track) => {
  const cached = (read) => (c) => (c.cache.set(1, user(1)), () => read(c));
  const uncached = (read) => (c) => () => read(c);
  const READS = [
    ['a hit', cached(({ find }) => find(1))],
    ['a load', uncached(({ find }) => find(1))],
    ['a joined load', ({ find }) => (void find(1), () => find(1))],
    ['a load by email', uncached((c) => c.cache.getOrLoad('1@x', () => user(1), { by: 'email' }))],
    [
      'a bulk load',
      uncached(({ cache }) => cache.getMany([1], (ids) => ids.map((id) => user(id)))),
    ],
    ['a bulk hit', cached(({ cache }) => cache.getMany([1], throws))],
    ['an entry getter', uncached((c) => c.cache.get(1, false, (key) => ({ key, value: user(1) })))],
    [
      "an entry getter's joined load",
      ({ cache }) => {
        cache.setEntryGetter(async (key) => ({ key, value: user(1) }));
        void cache.get(1);
        return () => cache.get(1);
      },
    ],
    ['get', cached(({ cache }) => cache.get(1))],
    ['getWithoutLruChange', cached(({ cache }) => cache.getWithoutLruChange(1))],
    ['getBy', cached(({ cache }) => cache.getBy('email', '1@x'))],
    ['peek', cached(({ cache }) => cache.peek(1))],
    ['has', cached(({ cache }) => cache.has(1))],
  ];
  const WRITES = [
    ({ cache }) => cache.set(1, user(1, 'new')),
    ({ cache }) => cache.delete('1'),
    ({ cache }) => cache.deleteBy('email', '1@x'),
    ({ cache }) => cache.set(3, user(3, '1@x')),
    ({ cache }) => cache.clear(),
    ({ registry }) => registry.invalidateTags('t1'),
    ({ registry }) => registry.getCache('Team').delete(9),
  ];

  describe.each([
    ['kept', {}, () => {}],
    ['evicted for room', { maxSize: 1 }, ({ find }) => find(2)],
  ])('and its entry is %s', (_, User, meanwhile) => {
    test.each(READS)('%s: each write of it invalidates, and no other', async (_read, prepare) => {
      for (const write of WRITES) {
        const context = start({ ...User, track, invalidatedBy: 'Team' });
        await context.page(prepare(context));
        await meanwhile(context);
        context.cache.set(2, user(2));
        context.cache.deleteBy('email', '2@x');
        context.registry.invalidateTags('t2');
        expect(context.hasPage()).toBe(true);
        write(context);
        expect([`${write}`, context.hasPage()]).toEqual([`${write}`, false]);
        expect(context.events.at(-1)).toContain('Page invalidations p dependency');
      }
    });
  });

  test.each([
    ['an empty result', {}, ({ cache }) => cache.getOrLoad(1, () => null)],
    ['a remembered one', { missingTtl: '1m' }, ({ cache }) => cache.getOrLoad(1, () => null)],
    ['one by email', {}, ({ cache }) => cache.getOrLoad('1@x', () => null, { by: 'email' })],
    ['a key that a bulk load lacks', {}, ({ cache }) => cache.getMany([1], () => [])],
    ['a miss of get', {}, ({ cache }) => cache.get(1)],
    ['a miss of getBy', {}, ({ cache }) => cache.getBy('email', '1@x')],
    ['a miss of has', {}, ({ cache }) => cache.has(1)],
    ['an error that is caught', {}, ({ cache }) => cache.getOrLoad(1, throws).catch(() => 'none')],
    ['a value too heavy to store', { maxWeight: 1, weigh: () => 2 }, ({ find }) => find(1)],
    ['a value under another key', {}, ({ cache }) => cache.getOrLoad(7, () => user(1))],
    ['getEntries', {}, ({ cache }) => cache.getEntries()],
    ['getSize', {}, ({ cache }) => cache.getSize()],
  ])('%s', async (_, User, read) => {
    const context = start({ ...User, track });
    for (const key of ['first', 'again']) await context.page(() => read(context), key);
    expect(keysOf(context.pages)).toEqual(['first', 'again']);
    context.cache.set(1, user(1));
    expect(keysOf(context.pages)).toEqual([]);
  });
});

describe('and whatever that depends on in turn', () => {
  test.each([
    ['a load', () => {}],
    ['a hit', (read) => read()],
    ['a load that another caller began', (read) => void read()],
  ])('through %s, also when the entry between has left', async (_, before) => {
    const { page, pages, sites, find, cache } = start({}, { maxSize: 1 });
    const read = () => page(async () => (await settle(), find(1)));
    await before(read);
    await sites.getOrLoad('s', read);
    await page(() => find(2), 'other');
    cache.delete(2);
    expect([sites.has('s'), pages.has('p')]).toEqual([true, false]);
    cache.delete(1);
    expect(sites.has('s')).toBe(false);
  });

  test.each([
    ['an empty result', () => null],
    ['an error', throws],
  ])('through %s of a tracked load', async (_, end) => {
    const { pages, sites, find, cache } = start();
    const read = () => pages.getOrLoad('p', async () => end(await find(1))).catch(() => {});
    await Promise.all(['s', 't'].map((key) => sites.getOrLoad(key, async () => [await read()])));
    expect(keysOf(sites)).toHaveLength(2);
    cache.delete(1);
    expect(keysOf(sites)).toEqual([]);
  });

  test('a remembered "not found" goes when what it read is written', async () => {
    const { pages, find, cache } = start({}, { missingTtl: '1m' });
    await pages.getOrLoad('p', async () => (await find(1), null));
    expect(await pages.getOrLoad('p', () => 'page')).toBeNull();
    cache.delete(1);
    expect(await pages.getOrLoad('p', () => 'page')).toBe('page');
  });

  test('an entry may depend on another of its type', async () => {
    const { page, pages } = start();
    await page(() => page(() => 'inner', 'inner'));
    pages.set('inner', 'new');
    expect(keysOf(pages)).toEqual(['inner']);
  });

  test('loads that run side by side keep their reads apart', async () => {
    const { page, pages, find, cache } = start();
    await Promise.all([1, 2].map((id) => page(async () => (await settle(), find(id)), id)));
    cache.delete(1);
    expect(keysOf(pages)).toEqual(['2']);
  });

  test('a listener that reads the cache adds nothing to the load that it interrupts', async () => {
    const { page, hasPage, find, cache, registry } = start();
    registry.registerCacheChangedHandler(() => cache.get(2), 'User');
    await page(() => find(1));
    cache.delete(2);
    expect(hasPage()).toBe(true);
  });

  test('a lazy thenable counts, and a sync loader', async () => {
    const { pages, cache } = start();
    await pages.getOrLoad('lazy', () => ({ then: (resolve) => resolve([cache.get(1)]) }));
    pages.get('sync', false, (key) => ({ key, value: [cache.get(1)] }));
    expect(keysOf(pages)).toEqual(['lazy', 'sync']);
    cache.delete(1);
    expect(keysOf(pages)).toEqual([]);
  });

  test('a value that is set depends on nothing, nor does an untracked entry', async () => {
    const { page, pages, find, cache, registry } = start();
    await page(() => find(1));
    pages.set('p', 'set');
    await registry.getCache('Plain').getOrLoad('p', () => find(1));
    cache.delete(1);
    expect([pages.has('p'), registry.getCache('Plain').has('p')]).toEqual([true, true]);
  });

  test("a load that reads another registry's cache is uncached, with a warning", async () => {
    const [{ page, hasPage, warnings }, other] = [start(), start()];
    await page(() => other.find(1));
    expect([hasPage(), warnings]).toEqual([false, [expect.stringContaining('registry')]]);
  });
});

describe('an entry is fresh no longer than any value that it read', () => {
  test.each([
    ['a hit', { ttl: 100 }, user(1), 40, 60],
    ['a load', { ttl: 100 }, user(1), undefined, 100],
    [
      'a value that was not stored',
      { ttl: 100, maxWeight: 1, weigh: () => 2 },
      user(1),
      undefined,
      100,
    ],
    ['a remembered "not found"', { missingTtl: 100 }, null, 40, 60],
    ['a value that outlives it', { ttl: 5000 }, user(1), undefined, 1000],
  ])('%s', async (_, User, row, age, left) => {
    const { page, hasPage, sites, cache, clock } = start(User, { ttl: 1000 });
    const read = () => cache.getOrLoad(1, () => row);
    if (age !== undefined) await read();
    clock.time += age ?? 0;
    await sites.getOrLoad('s', () => page(read));
    clock.time += left - 1;
    expect([hasPage(), sites.has('s')]).toEqual([true, true]);
    clock.time += 1;
    expect([hasPage(), sites.has('s')]).toEqual([false, false]);
  });

  test.each([
    ['expired during the load', { ttl: 10 }, 0, (c) => c.find(1).then(() => (c.clock.time += 10))],
    ['is never stored', { ttl: 0 }, 0, ({ find }) => find(1)],
    ['was stale', { ttl: 10, staleWhileRevalidate: 100 }, 10, ({ find }) => find(1)],
    [
      'stood in for an error',
      { ttl: 10, staleIfError: 100 },
      10,
      (c) => c.cache.getOrLoad(1, throws),
    ],
  ])('one made from a value that %s is not fresh at all', async (_, User, age, read) => {
    const context = start(User);
    await context.find(1);
    context.clock.time += age;
    await context.page(() => read(context));
    expect(context.hasPage()).toBe(false);
  });

  test('a refresh of the value takes what was made from the old one', async () => {
    const { page, hasPage, find, cache } = start();
    await page(() => find(1));
    await cache.refresh(1, throws).catch(() => {});
    expect(hasPage()).toBe(true);
    await cache.refresh(1, () => user(1, 'new'));
    expect(hasPage()).toBe(false);
  });

  test('a refresh of the value wins over what is still being made from the old one', async () => {
    const { page, hasPage, find, cache } = start();
    const refreshed = deferred();
    await find(1);
    const pending = page(() => Promise.all([find(1), refreshed.promise]));
    refreshed.resolve(await cache.refresh(1, () => user(1, 'new')));
    await pending;
    expect(hasPage()).toBe(false);
  });

  test.each([
    ['a background load', (pages, load) => pages.getOrLoad('p', load)],
    ['a refresh', (pages, load) => pages.refresh('p', load)],
  ])('%s depends on what it read itself', async (_, reload) => {
    const { page, pages, find, cache, clock } = start({}, { ttl: 10, staleWhileRevalidate: 100 });
    await page(() => find(1));
    clock.time += 10;
    await reload(pages, () => find(2));
    await settle();
    cache.delete(1);
    expect(pages.get('p')).toEqual(user(2));
    cache.delete(2);
    expect(pages.has('p')).toBe(false);
  });

  test('an entry whose dependency was written is never served as stale', async () => {
    const { page, find, cache, clock } = start({}, { ttl: 10, staleWhileRevalidate: 100 });
    await page(() => find(1));
    clock.time += 10;
    cache.cleanup();
    cache.delete(1);
    expect(await page(() => 'new')).toBe('new');
  });
});

describe('a write while the outer load runs', () => {
  test.each([
    ['after its inner read', (c) => c.cache.delete(1), false],
    ['of a tag of that', (c) => c.registry.invalidateTags('t1'), false],
    ['of something else', (c) => c.cache.delete(2), true],
  ])('%s', async (_, write, survives) => {
    const context = start();
    const gate = deferred();
    const first = context.page(async () => (await context.find(1), await gate.promise, 'old'));
    await settle();
    write(context);
    const late = context.page(() => 'new');
    gate.resolve();
    const expected = survives ? 'old' : 'new';
    expect([await first, await late, context.pages.get('p')]).toEqual(['old', expected, expected]);
  });

  test('before its inner read leaves no old value', async () => {
    const { page, cache } = start();
    const gate = deferred();
    cache.set(1, user(1, 'old'));
    const read = () => page(async () => (await gate.promise, cache.get(1).email));
    const first = read();
    cache.set(1, user(1, 'new'));
    const late = read();
    gate.resolve();
    expect([await first, await late, await read()]).toEqual(['new', 'new', 'new']);
  });

  test.each([
    ['it began', false],
    ['it joined', true],
  ])('wins over an inner load that %s, and so over the outer', async (_, joins) => {
    const { page, hasPage, cache } = start();
    const source = manualSource();
    if (joins) void cache.getOrLoad(1, source);
    const pending = page(() => cache.getOrLoad(1, source));
    cache.deleteBy('email', 'old');
    source.calls[0].resolve(user(1, 'old'));
    await pending;
    expect(hasPage()).toBe(false);
  });

  test('an outer load that begins after the write takes nothing from an inner one before it', async () => {
    const { page, sites, find, cache } = start();
    const gate = deferred();
    void page(async () => (await find(1), await gate.promise, 'old'));
    await settle();
    cache.delete(1);
    const site = sites.getOrLoad('s', () => page(() => 'new'));
    gate.resolve();
    expect([await site, sites.get('s')]).toEqual(['new', 'new']);
  });
});

describe('transactions', () => {
  test('a write drops the dependents at once, hides them from its transaction, and drops them again', async () => {
    const { page, hasPage, find, cache, registry } = start();
    await page(() => find(1));
    const open = openTransaction(registry);
    open.run(() => cache.delete(1));
    expect(hasPage()).toBe(false);
    await page(() => find(1));
    expect([hasPage(), open.run(hasPage)]).toEqual([true, false]);
    await open.commit();
    expect(hasPage()).toBe(false);
  });

  test.each(['commit', 'rollback'])(
    'what is made from its own value is not kept, before or after the %s',
    async (end) => {
      const { page, pages, cache, registry } = start();
      const open = openTransaction(registry);
      open.run(() => cache.set(1, user(1, 'own')));
      expect(await open.run(() => page(() => cache.get(1).email))).toBe('own');
      expect([open.run(() => pages.has('p')), pages.has('p')]).toEqual([false, false]);
      await open[end]();
      expect(pages.has('p')).toBe(false);
    },
  );

  test('its loads began when it did', async () => {
    const { page, hasPage, find, cache, registry } = start();
    const open = openTransaction(registry);
    cache.delete(1);
    await open.run(() => page(() => find(1)));
    await open.commit();
    expect(hasPage()).toBe(false);
  });

  test.each([
    ['commit', ['inside', 'by a hit', 'by a join']],
    ['rollback', []],
  ])('what others made from its loads follows its %s', async (end, left) => {
    const { page, pages, find, registry } = start();
    const open = openTransaction(registry);
    await open.run(() => page(() => find(1), 'inside'));
    await page(() => find(1), 'by a hit');
    await Promise.all([open.run(() => find(2)), page(() => find(2), 'by a join')]);
    await open[end]();
    expect(keysOf(pages)).toEqual(left);
  });

  test('a load with a failed transaction inside keeps nothing that this read', async () => {
    const { page, hasPage, cache, registry } = start();
    let seen;
    const attempt = async () => {
      cache.set(1, user(1, 'never committed'));
      seen = cache.get(1);
      throw boom;
    };
    await page(() => registry.transaction(attempt).catch(() => seen));
    expect(hasPage()).toBe(false);
  });

  test('a load that outlives the transaction whose value it read gives that to nobody', async () => {
    const { page, hasPage, cache, registry } = start();
    const [open, gate] = [openTransaction(registry), deferred()];
    open.run(() => cache.set(1, user(1, 'own')));
    const pending = open.run(() => page(() => Promise.all([cache.get(1), gate.promise])));
    await open.rollback();
    const other = page(() => 'other', 'p');
    gate.resolve();
    await pending;
    expect([await other, hasPage(), await page(throws)]).toEqual(['other', true, 'other']);
  });
});

describe('variants', () => {
  const { as, current: vary } = ambient();

  test.each([
    ['a load', () => {}],
    ['a hit', (read) => Promise.all(['a', 'b'].map((name) => as(name, read)))],
  ])('an entry that read one, by %s, goes to no caller of another', async (_, before) => {
    const { page, sites, cache } = start({ vary });
    const read = () => cache.getOrLoad(1, async () => user(1, vary() ?? 'none'));
    await before(read);
    const site = (name) => as(name, () => sites.getOrLoad('s', () => page(read)));
    const names = ['a', 'b', undefined, 'a', 'a'];
    const expected = names.map((name) => user(1, name ?? 'none'));
    expect(await Promise.all(names.map(site))).toEqual(expected);
    for (const [i, name] of names.entries()) expect(await site(name)).toEqual(expected[i]);
    const view = () => [sites.has('s'), sites.get('s')?.email];
    expect([as('a', view), as('b', view)]).toEqual([
      [true, 'a'],
      [false, undefined],
    ]);
  });

  test("LruCache lists no entry that was made from another's variant", async () => {
    const { page, pages, find } = start({ vary });
    await as('a', () => page(() => find(1)));
    expect(['a', 'b'].map((name) => as(name, () => keysOf(pages)))).toEqual([['p'], []]);
  });

  test('what was made from one variant is not served stale to another, and its error is not shared', async () => {
    const { page, find, clock } = start({ vary }, { ttl: 10, staleIfError: 100 });
    await as('a', () => page(() => find(1)));
    clock.time += 10;
    const fail = () => page(async () => (await find(1), Promise.reject(vary())));
    expect(await Promise.allSettled(['b', 'c'].map((name) => as(name, fail)))).toEqual([
      { status: 'rejected', reason: 'b' },
      { status: 'rejected', reason: 'c' },
    ]);
  });

  test('an outer type with `vary` keeps an entry for each, and a write reaches them all', async () => {
    const { page, hasPage, find, cache } = start({ vary }, { vary });
    for (const name of 'ab') await as(name, () => page(() => find(1)));
    expect([as('a', hasPage), as('b', hasPage)]).toEqual([true, true]);
    cache.delete(1);
    expect([as('a', hasPage), as('b', hasPage)]).toEqual([false, false]);
  });

  test('another `vary` outside, with the same text, does not stand for the inner one', async () => {
    const { page, cache } = start({ vary }, { vary: () => 'a' });
    const read = () => page(() => cache.getOrLoad(1, () => user(1, vary())));
    expect([await as('a', read), await as('b', read)]).toEqual([user(1, 'a'), user(1, 'b')]);
  });

  test('where `vary` gives nothing, the loads around the read are uncached', async () => {
    const { page, pages, sites, find } = start({ vary });
    let runs = 0;
    const site = () => sites.getOrLoad('s', () => page(async () => (await find(1), ++runs)));
    expect(await Promise.all([site(), site()])).toEqual([1, 2]);
    expect([pages.getStats().size, sites.getStats()]).toMatchObject([0, { size: 0, bypasses: 2 }]);
  });
});

describe('dependsOn', () => {
  test('tags every load that is running around the call', async () => {
    const { page, pages, sites, registry, events } = start();
    for (const tag of ['a', 'b', 'c']) {
      await sites.getOrLoad('s', () =>
        page(async () => (await settle(), dependsOn('a'), dependsOn(['b', 'c']))),
      );
      registry.invalidateTags('other');
      expect([pages.has('p'), sites.has('s')]).toEqual([true, true]);
      registry.invalidateTags(tag);
      expect(events.at(-1).sort()).toEqual([
        'Page invalidations p tag',
        'Site invalidations s tag',
      ]);
    }
  });

  test('reaches the entry of a later hit, and wins over a running load', async () => {
    const { page, hasPage, sites, registry } = start();
    await page(() => dependsOn('a'));
    await sites.getOrLoad('s', () => page(throws));
    const pending = page(async () => (await settle(), dependsOn('a')), 'running');
    registry.invalidateTags('a');
    await pending;
    expect([sites.has('s'), hasPage('running')]).toEqual([false, false]);
  });

  test('does nothing elsewhere, and refuses what is no tag', async () => {
    const { page, hasPage, registry } = start();
    const pending = page(settle);
    dependsOn('a');
    await pending;
    registry.invalidateTags('a');
    expect(hasPage()).toBe(true);
    expect(() => dependsOn([1])).toThrow(CacheConfigError);
  });
});

describe('work that a load did not await', () => {
  test('adds nothing once the entry is stored, and runs as if there were no load', async () => {
    const { page, hasPage, find, cache, registry } = start();
    const gate = deferred();
    let late;
    await page(
      () => void (late = gate.promise.then(() => (dependsOn('a'), find(1), page(throws)))),
    );
    gate.resolve();
    expect(await late).toBe('page');
    cache.delete(1);
    registry.invalidateTags('a');
    expect(hasPage()).toBe(true);
  });

  test("keeps neither the load's value nor what it read alive", async () => {
    const { page, pages, cache, registry } = start();
    let timer, refs;
    await page(async () => {
      const values = [await cache.getOrLoad(1, () => user(1)), { page: true }];
      refs = [...values, registry.engine.tracker.own()].map((value) => new WeakRef(value));
      timer = setInterval(settle, 60_000);
      return values[1];
    });
    cache.clear();
    await collectGarbage();
    clearInterval(timer);
    expect([pages.has('p'), ...refs.map((ref) => ref.deref())]).toEqual([false, ...Array(3)]);
  });

  test.each([
    ['a load', (pages, never) => pages.getOrLoad('p', never)],
    ['a bulk load', (pages, never) => pages.getMany(['p'], never)],
  ])('%s that has timed out is followed no longer', async (_, read) => {
    const { pages, registry } = start({}, { loadTimeout: 1, primaryKey: String });
    const waiting = setTimeout(() => {}, 5000);
    await expect(read(pages, () => deferred().promise)).rejects.toThrow('loadTimeout');
    clearTimeout(waiting);
    await until(() => registry.engine.tracker.open.size === 0, 3000);
  });
});

describe('bookkeeping', () => {
  const names = ({ engine }) => engine.types.byName.size;

  test('100,000 dependents of one hot entry come and go, and leave nothing', async () => {
    const registry = new CacheRegistry({ caches: { Page: { track: true, maxSize: 100 } } });
    const [pages, cache] = [registry.getCache('Page'), registry.getCache('User')];
    cache.set(1, user(1));
    const load = (key) => ({ key, value: [cache.get(1), cache.get(`absent ${key}`)] });
    for (let i = 0; i < 100_000; i++) pages.get(i, false, load);
    expect(names(registry)).toBeLessThan(110);
    cache.delete(1);
    expect([pages.getSize(), names(registry)]).toEqual([0, 0]);
  });

  test.each([
    ['a delete', ({ pages }) => pages.delete('p')],
    ['a set', ({ pages }) => pages.set('p', 'set')],
    ['expiry', ({ pages, clock }) => ((clock.time += 10), pages.cleanup())],
    ['clearAllCaches', ({ registry }) => registry.clearAllCaches()],
  ])('an entry that leaves by %s takes its own with it', async (_, leave) => {
    const context = start({}, { ttl: 10 });
    await context.page(() => (dependsOn('a'), context.cache.get(1)));
    expect(names(context.registry)).toBeGreaterThan(0);
    leave(context);
    expect(names(context.registry)).toBe(0);
  });

  test.each([
    ['a key that it read first', ({ cache }) => cache.delete(0), false],
    ['a key that it read last', ({ cache }) => cache.delete(2499), false],
    ['any key of that type', ({ cache }) => cache.delete('other'), false],
    ['a tag from before the limit', ({ registry }) => registry.invalidateTags('early'), false],
    ['a tag from after it', ({ registry }) => registry.invalidateTags('late'), false],
    ['another type', ({ registry }) => registry.getCache('Team').delete(0), true],
  ])('past 2,000 names an entry depends on whole types: %s', async (_, write, survives) => {
    const context = start();
    await context.sites.getOrLoad('s', () =>
      context.page(() => {
        dependsOn('early');
        for (let id = 0; id < 2500; id++) context.cache.get(id);
        dependsOn('late');
      }),
    );
    expect(names(context.registry)).toBeLessThan(10);
    write(context);
    expect([context.hasPage(), context.sites.has('s')]).toEqual([survives, survives]);
  });
});

test('writes of other instances reach dependents and their running loads', async () => {
  const more = { bus: memoryBus(), caches: { Page: { track: true } } };
  const [writer, reader] = [
    await instance(TAGGED, { bus: more.bus }),
    await instance(TAGGED, more),
  ];
  const [pages, gate] = [reader.registry.getCache('Page'), deferred()];
  const find = (id) => reader.cache.getOrLoad(id, () => user(id));
  for (const id of [1, 2, 3, 4]) await pages.getOrLoad(id, find);
  const running = pages.getOrLoad('running', () => Promise.all([find(1), gate.promise]));
  writer.cache.set(1, user(1));
  writer.cache.deleteBy('email', '2@x');
  writer.registry.invalidateTags('t3');
  await sync(writer, reader);
  gate.resolve();
  await running;
  expect(keysOf(pages)).toEqual(['4']);
  expect(reader.events.flat()).toContain('Page invalidations 1 dependency remote');
});

test.each([
  ['on the type', { caches: { User: { track: true, ttl: 1, store: new Map() } } }],
  ['in defaults', { defaults: { track: true }, caches: { User: { ttl: 1, store: new Map() } } }],
])('a store with `track` %s is an error', (_, options) => {
  expect(() => new CacheRegistry(options)).toThrow(CacheConfigError);
  expect(() => new CacheRegistry(options)).toThrow(/'User'.*`store`/);
});
