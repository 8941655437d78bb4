import { describe, expect, jest, test } from '@jest/globals';
import { CacheRegistry, CacheTimeoutError } from 'nestjs-lru-cache/core';
import {
  afterTest,
  boom,
  keysOf,
  LOUD,
  manualSource,
  openTransaction,
  settle,
  setup,
  USER,
  user,
} from '../support/harness.js';

const DAY = 86_400_000;

function useFakeTimers() {
  jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] });
  afterTest(() => jest.useRealTimers());
}

/** A cache whose entry 1 has just expired. */
function expired(options) {
  const context = setup({ ttl: 100, ...options });
  context.cache.set(1, 'old');
  context.clock.time += 100;
  return { ...context, source: manualSource() };
}

describe('ttl', () => {
  test.each([
    [250, 250],
    ['250ms', 250],
    ['1.5s', 1500],
    ['5m', 300_000],
    ['6h', DAY / 4],
    ['90d', 90 * DAY],
    ['2w', 14 * DAY],
  ])('of %s is exact under fake timers, and sets none', (ttl, ms) => {
    const cache = new CacheRegistry({ defaults: { ttl } }).getCache('User');
    useFakeTimers();
    cache.set(1, 'a');
    jest.advanceTimersByTime(ms - 1);
    expect([cache.get(1), jest.getTimerCount()]).toEqual(['a', 0]);
    jest.advanceTimersByTime(1);
    expect([cache.has(1), cache.get(1), cache.getSize()]).toEqual([false, undefined, 0]);
  });

  test('comes from the entry, the load, the value or the type, and counts from storing', async () => {
    const { cache, clock } = setup({ ttl: (value) => value });
    cache.set(1, 10);
    cache.set(2, '1s');
    cache.set(3, 10, { ttl: Infinity });
    await cache.getOrLoad(4, async () => ((clock.time += 9), 1), { ttl: 2 });
    clock.time += 1;
    expect(keysOf(cache)).toEqual(['2', '3', '4']);
  });

  test('of 0 stores nothing, and still removes the old value', async () => {
    const { cache, events } = setup();
    cache.set(1, 'old');
    cache.set(1, 'new', { ttl: 0 });
    expect(await cache.getOrLoad(2, () => 'b', { ttl: 0 })).toBe('b');
    expect([keysOf(cache), events.slice(1)]).toEqual([[], [['User invalidations 1 set']]]);
  });

  test.each(['lru', 's3-fifo'])(
    'with %s, expired entries are evicted before live ones',
    (policy) => {
      const { cache, clock, events } = setup({ ...LOUD, maxSize: 2, policy, staleIfError: '1h' });
      cache.set(1, 'oldest');
      cache.set(2, 'short', { ttl: 5 });
      clock.time += 5;
      cache.set(3, 'new');
      expect([keysOf(cache), events.at(-1)]).toEqual([
        ['1', '3'],
        ['User inserts 3 set', 'User lruRemoves 2 expiry'],
      ]);
    },
  );

  test('expired entries are reclaimed as writes go on, or by cleanup, though nobody reads them', () => {
    const onRemove = jest.fn();
    const { cache, clock } = setup({ maxSize: 0, ttl: 10, onRemove });
    for (let key = 0; key < 1000; key++) cache.set(key, key);
    clock.time += 10;
    for (let key = 1000; key < 1100; key++) cache.set(key, key);
    expect(onRemove).toHaveBeenCalledTimes(1000);
    clock.time += 10;
    cache.cleanup();
    expect(onRemove).toHaveBeenCalledTimes(1100);
  });
});

describe('staleWhileRevalidate', () => {
  const STALE = { staleWhileRevalidate: 1000 };

  test('1,000 callers get the stale value and start one load, which reads that cannot load do not see', async () => {
    const { cache, source } = expired(STALE);
    expect([cache.get(1), cache.peek(1), cache.has(1), keysOf(cache)]).toEqual([
      undefined,
      undefined,
      false,
      [],
    ]);
    const values = await Promise.all(
      Array.from({ length: 1000 }, () => cache.getOrLoad(1, source)),
    );
    expect([new Set(values), source.calls.length, cache.getStats().staleHits]).toEqual([
      new Set(['old']),
      1,
      1000,
    ]);
    source.calls[0].resolve('new');
    await settle();
    expect(cache.get(1)).toBe('new');
  });

  test('ends with its window', async () => {
    const { cache, clock } = expired(STALE);
    clock.time += 1000;
    expect(await cache.getOrLoad(1, async () => 'new')).toBe('new');
  });

  test.each([[async () => Promise.reject(boom)], [() => JSON.parse('')]])(
    'a failing load goes to onError, and is not repeated at once',
    async (fn) => {
      const { cache, clock, errors } = expired(STALE);
      const loader = jest.fn(fn);
      for (let i = 0; i < 50; i++)
        expect(await cache.getOrLoad(1, loader).finally(settle)).toBe('old');
      expect([loader.mock.calls.length, errors.length]).toEqual([1, 1]);
      clock.time += 100;
      await cache.getOrLoad(1, loader);
      expect(loader).toHaveBeenCalledTimes(2);
    },
  );

  test('a bulk load refreshes its stale keys in one call, and reports its failure once', async () => {
    const { cache, clock, errors } = setup({ ...USER, ...STALE, ttl: 100 });
    const source = manualSource();
    for (const id of [1, 2]) cache.set(id, user(id));
    clock.time += 100;
    expect(await cache.getMany([1, 2], source)).toEqual([user(1), user(2)]);
    source.calls[0].reject(boom);
    await settle();
    expect([source.calls.length, errors]).toEqual([1, [boom]]);
  });

  test('a deleted entry is not served as stale, and a refresh that ends after the write is dropped', async () => {
    const { cache, source } = expired({ ...STALE, staleIfError: 1000 });
    await cache.getOrLoad(1, source);
    cache.delete(1);
    source.calls[0].resolve('from before the write');
    await settle();
    await expect(cache.getOrLoad(1, () => Promise.reject(boom))).rejects.toBe(boom);
  });

  test.each([
    ['commit', [['User inserts 1 load']]],
    ['rollback', []],
  ])('a refresh that ends after its request, by %s', async (end, expected) => {
    const { cache, registry, source, events } = expired(STALE);
    const open = openTransaction(registry);
    expect(await open.run(() => cache.getOrLoad(1, source))).toBe('old');
    await open[end]();
    source.calls[0].resolve('new');
    await settle();
    expect(events.slice(1)).toEqual(expected);
  });
});

describe('staleIfError', () => {
  test('stands in for a failed load within its window, for all callers, and tells onError once', async () => {
    const { cache, clock, errors, source } = expired({ staleIfError: 1000 });
    const reads = [cache.getOrLoad(1, source), cache.getOrLoad(1, source)];
    source.calls[0].reject(boom);
    expect([await Promise.all(reads), errors]).toEqual([['old', 'old'], [boom]]);
    expect(cache.get(1, false, () => JSON.parse(''))).toBe('old');
    clock.time += 1000;
    await expect(cache.getOrLoad(1, () => Promise.reject(boom))).rejects.toBe(boom);
  });
});

describe('missingTtl', () => {
  const MISSING = { ...USER, missingTtl: 100 };

  test('remembers an empty result, which takes room and is no entry', async () => {
    const onRemove = jest.fn();
    const { cache, clock, events } = setup({ ...MISSING, ...LOUD, maxSize: 1, onRemove });
    const loader = jest.fn(async () => null);
    cache.set(2, user(2));
    expect([await cache.getOrLoad(1, loader), await cache.getOrLoad(1, loader)]).toEqual([
      null,
      null,
    ]);
    expect([cache.has(1), cache.get(1), keysOf(cache), loader.mock.calls.length]).toEqual([
      false,
      undefined,
      [],
      1,
    ]);
    clock.time += 100;
    await cache.getOrLoad(1, loader);
    expect([loader.mock.calls.length, events.slice(1), onRemove.mock.calls.length]).toEqual([
      2,
      [['User lruRemoves 2 size']],
      1,
    ]);
  });

  test.each([
    ['set', ({ cache }) => cache.set(7, user(7))],
    ['delete', ({ cache }) => cache.delete(7)],
    ['deleteBy', ({ cache }) => cache.deleteBy('email', '7@x')],
    ['any tag', ({ registry }) => registry.invalidateTags('any')],
    ['load', ({ cache }) => cache.refresh(7, () => user(7))],
  ])(
    'is forgotten by id and by email when the user is created, after %s',
    async (_name, create) => {
      const context = setup({ ...MISSING, tags: [] });
      const readBoth = (value) =>
        Promise.all([
          context.cache.getOrLoad('7@x', () => value, { by: 'email' }),
          context.cache.getOrLoad(7, () => value),
        ]);
      await readBoth(null);
      expect(await readBoth(user(7))).toEqual([null, null]);
      await create(context);
      expect(await context.cache.getOrLoad(7, () => user(7))).toEqual(user(7));
      expect(await readBoth(user(7))).toEqual([user(7), user(7)]);
    },
  );

  test('by id survives writes of other ids, and does not replace a value that came meanwhile', async () => {
    const { cache } = setup(MISSING);
    const source = manualSource();
    await cache.getOrLoad(1, () => null);
    cache.set(2, user(2));
    const late = cache.getOrLoad(3, source);
    await cache.getOrLoad('3@x', () => user(3), { by: 'email' });
    source.calls[0].resolve(null);
    expect([await late, cache.has(3), await cache.getOrLoad(1, () => user(1))]).toEqual([
      null,
      true,
      null,
    ]);
  });
});

test('loadTimeout fails the waiting callers, drops the late result, and lets the next call load', async () => {
  useFakeTimers();
  const { cache } = setup({ loadTimeout: '1s' });
  const source = manualSource();
  const reads = [cache.getOrLoad(1, source), (cache.delete(2), cache.getOrLoad(1, source))];
  jest.advanceTimersByTime(1000);
  for (const read of reads) await expect(read).rejects.toThrow(CacheTimeoutError);
  const next = cache.getOrLoad(1, source);
  source.calls[0].resolve('late');
  await settle();
  expect(cache.has(1)).toBe(false);
  source.calls[1].resolve('new');
  expect(await next.finally(settle)).toBe('new');
  expect(jest.getTimerCount()).toBe(0);
});
