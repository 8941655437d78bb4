import { afterEach, describe, expect, jest, test } from '@jest/globals';
import { manualSource, settle, setup } from '../support/harness.js';
import { memoryBus } from './memory-bus.js';

const HOUR = 3_600_000;

afterEach(() => void jest.useRealTimers());

describe('the system clock', () => {
  /** `setSystemTime` moves the date alone, as an administrator does. */
  function onSystemClock(options) {
    jest.useFakeTimers({ now: 100 * HOUR });
    return setup({ ttl: 1000, ...options }, { now: undefined });
  }

  test('set back an hour, it prolongs no entry, and shortens none', () => {
    const { cache } = onSystemClock();
    cache.set('before', 1);
    jest.advanceTimersByTime(400);
    jest.setSystemTime(Date.now() - HOUR);
    cache.set('after', 2);
    expect(cache.explain('before').expiresAt).toBe(Date.now() + 600);
    const seen = [599, 1, 399, 1].map((ms) => {
      jest.advanceTimersByTime(ms);
      return [cache.has('before'), cache.has('after')].join();
    });
    expect(seen).toEqual(['true,true', 'false,true', 'false,true', 'false,false']);
  });

  test('set back while nobody reads, it keeps no expired entry', () => {
    const { cache } = onSystemClock();
    cache.set(1, 1);
    jest.advanceTimersByTime(1000);
    jest.setSystemTime(Date.now() - HOUR);
    expect(cache.get(1)).toBeUndefined();
  });

  test('set back, it prolongs no stale window and no "not found"', async () => {
    const { cache } = onSystemClock({ staleWhileRevalidate: 1000, missingTtl: 1000 });
    await Promise.all([cache.getOrLoad(1, () => 'old'), cache.getOrLoad(2, () => null)]);
    jest.setSystemTime(Date.now() - HOUR);
    jest.advanceTimersByTime(2000);
    const load = (key) => cache.getOrLoad(key, () => 'new');
    expect([await load(1), await load(2)]).toEqual(['new', 'new']);
  });

  test('set back, it does not bring an expired entry back from a store', async () => {
    jest.useFakeTimers({ now: 100 * HOUR, advanceTimers: true });
    const store = new Map();
    const { cache, registry } = setup({ ttl: '1m', store }, { now: undefined });
    await cache.getOrLoad(1, () => 'old');
    await registry.sync();
    expect(store.size).toBe(1);
    jest.setSystemTime(Date.now() - HOUR);
    jest.advanceTimersByTime(61_000);
    expect(await cache.getOrLoad(1, () => 'new')).toBe('new');
  });

  test('set forward, it expires entries as before', () => {
    const { cache } = onSystemClock();
    cache.set(1, 1);
    jest.setSystemTime(Date.now() + 999);
    expect(cache.has(1)).toBe(true);
    jest.setSystemTime(Date.now() + 1);
    expect(cache.has(1)).toBe(false);
  });

  test.each([0, Date.UTC(2100, 0)])(
    'fake timers that start at %d work on a registry that has seen the real clock',
    (now) => {
      const { cache } = setup({ ttl: 1000 }, { now: undefined });
      cache.set(0, 0);
      jest.useFakeTimers({ now });
      cache.set(1, 1);
      jest.advanceTimersByTime(999);
      expect(cache.has(1)).toBe(true);
      jest.advanceTimersByTime(1);
      expect(cache.has(1)).toBe(false);
    },
  );
});

describe.each([false, true])('refreshes that overlap, with track: %s', (track) => {
  function refreshing(count) {
    const { cache } = setup({ track });
    const source = manualSource();
    cache.set(1, 'first');
    for (let i = 0; i < count; i++) cache.refresh(1, source).catch(() => {});
    const end = async (i, how = 'resolve') => {
      source.calls[i][how](i);
      await settle();
      return cache.get(1);
    };
    return { cache, source, end };
  }

  test('one every 100 ms that takes 150 ms stores each result', async () => {
    const { cache, source, end } = refreshing(1);
    for (let i = 0; i < 4; i++) {
      void cache.refresh(1, source);
      expect(await end(i)).toBe(i);
    }
  });

  test("a result is not stored once a later refresh's is", async () => {
    const { end } = refreshing(3);
    expect([await end(1), await end(0), await end(2)]).toEqual([1, 1, 2]);
  });

  test('a later one that fails takes nothing from an earlier one', async () => {
    const { end } = refreshing(2);
    expect([await end(1, 'reject'), await end(0)]).toEqual(['first', 0]);
  });

  test('a write wins over those before it, and not over those after', async () => {
    const { cache, source, end } = refreshing(2);
    cache.set(1, 'written');
    void cache.refresh(1, source);
    expect([await end(0), await end(1), await end(2)]).toEqual(['written', 'written', 2]);
  });

  test('a refresh still overtakes an earlier load', async () => {
    const { cache, source, end } = refreshing(0);
    cache.delete(1);
    void cache.getOrLoad(1, source);
    void cache.refresh(1, source);
    expect([await end(1), await end(0)]).toEqual([1, 1]);
  });
});

test('a lease ends by the clock, before any timer has run', async () => {
  jest.useFakeTimers();

  const { cache, registry } = setup({}, { bus: { ...memoryBus(), maxStaleness: 1000 } });
  await registry.start();
  cache.set(1, 'kept for ever');
  jest.setSystemTime(Date.now() + 999);
  expect(cache.get(1)).toBe('kept for ever');
  jest.setSystemTime(Date.now() + 1);
  expect(cache.get(1)).toBeUndefined();
});
