import { describe, expect, jest, test } from '@jest/globals';
import { CacheConfigError, CacheRegistry } from 'nestjs-lru-cache/core';
import { hasTraces, hitRate, readTrace } from '../../bench/traces.js';
import { keysOf, setup, USER, user } from '../support/harness.js';

describe('weights', () => {
  const WEIGHED = { maxWeight: 10, weigh: (value) => value };

  test('bound a cache in place of its size', () => {
    const { cache } = setup(WEIGHED);
    [4, 4, 1, 6].forEach((weight, key) => cache.set(key, weight));
    expect([keysOf(cache), cache.getStats().weight, cache.getMaxSize()]).toEqual([
      ['2', '3'],
      7,
      null,
    ]);
  });

  test('a value heavier than the cache is not stored, and removes only its own old value', async () => {
    const { cache } = setup(WEIGHED);
    cache.setAll([1, 2].map((key) => ({ key, value: 5 })));
    cache.set(2, 11);
    expect([await cache.getOrLoad(3, () => Infinity), keysOf(cache)]).toEqual([Infinity, ['1']]);
  });

  test.each([-1, NaN, '3', undefined])(
    'a weight of %s is an error that loses nothing',
    (weight) => {
      const { cache } = setup(WEIGHED);
      cache.set(1, 5);
      expect(() => cache.set(1, weight)).toThrow(CacheConfigError);
      expect(cache.get(1)).toBe(5);
    },
  );
});

describe('policies', () => {
  test('S3-FIFO keeps popular keys through a scan', () => {
    const { cache } = setup({ maxSize: 100, policy: 's3-fifo' });
    for (let key = 0; key < 50; key++) {
      cache.set(key, key);
      cache.get(key);
    }
    for (let key = 1000; key < 2000; key++) cache.set(key, key);
    expect(keysOf(cache).filter((key) => key < 50)).toHaveLength(50);
  });

  test("a policy of one's own picks the victims", () => {
    const keys = new Set();
    const fifo = {
      added: (key) => keys.add(key),
      accessed() {},
      removed: (key) => keys.delete(key),
      victim: () => [...keys][0],
    };
    const { cache } = setup({ maxSize: 2, policy: () => fifo });
    cache.setAll([1, 'b'].map((key) => ({ key, value: key })));
    cache.get(1);
    cache.set(3, 3);
    expect([keysOf(cache), [...keys]]).toEqual([
      ['b', '3'],
      ['b', '3'],
    ]);
  });

  test.each([() => undefined, () => 'unknown', () => JSON.parse('')])(
    'a broken policy (%#) is reported, and the limit holds',
    (victim) => {
      const broken = { added() {}, accessed() {}, removed: () => JSON.parse(''), victim };
      const { cache, errors } = setup({ maxSize: 1, policy: () => broken });
      cache.setAll([1, 2].map((key) => ({ key, value: key })));
      expect([keysOf(cache), errors.length]).toEqual([['2'], 2]);
    },
  );
});

if (!hasTraces)
  process.stderr.write('SKIPPED: the hit rates need the access traces (see docs/development.md)\n');

// The expected rates come with the traces: headissue GmbH, Jens Wilke, CC BY 4.0.
(hasTraces ? describe : describe.skip)('hit rates', () => {
  const ROWS = [
    ['web07', 300, 41.9, 46.09],
    ['web07', 1200, 51.65, 55.08],
    ['web07', 3000, 58.54, 60.92],
    ['orm-busy', 625, 70.84, 74.62],
    ['orm-busy', 2500, 82.19, 83.2],
    ['orm-busy', 10_000, 89.49, 90.33],
  ];
  // Five million accesses take long in Jest, so only `npm run test:load` replays orm-busy.
  test.each(ROWS.filter(([name]) => name === 'web07' || process.env.LOAD === 'full'))(
    'on %s at %d entries: LRU %d, S3-FIFO %d',
    (name, maxSize, lru, s3Fifo) => {
      const rate = (policy) =>
        hitRate(
          new CacheRegistry({ defaults: { maxSize, policy } }).getCache('T'),
          readTrace(name),
        );
      expect(rate('lru').toFixed(2)).toBe(lru.toFixed(2));
      expect(rate('s3-fifo')).toBeGreaterThan(s3Fifo - 0.5);
    },
    300_000,
  );
});

describe('tags and invalidatedBy', () => {
  test('tags reach across types, from the type, the value and the call', async () => {
    const { cache, registry, events } = setup(
      { tags: (u) => [`team:${u.team}`] },
      { caches: { Post: { tags: 'posts' } } },
    );
    [1, 2].forEach((id) => cache.set(id, user(id, '', { team: id })));
    await registry.getCache('Post').getOrLoad(1, () => 'a', { tags: ['team:1'] });
    registry.getCache('Post').set(2, 'b');
    registry.invalidateTags(['team:1', 'unused']);
    expect(events.at(-1)).toEqual(['User invalidations 1 tag', 'Post invalidations 1 tag']);
    registry.invalidateTags('posts');
    expect([keysOf(cache), keysOf(registry.getCache('Post'))]).toEqual([['2'], []]);
  });

  test('tags of departed entries are forgotten', () => {
    const { cache, registry } = setup({ maxSize: 10, tags: (value) => `t${value}` });
    for (let key = 0; key < 1000; key++) cache.set(key % 20, key);
    expect(registry.engine.types.get('User').table.index.byName.size).toBe(10);
  });

  test('every write empties the dependents, through chains, and no load or eviction does', async () => {
    const caches = { List: { invalidatedBy: ['User'] }, Page: { invalidatedBy: 'List' } };
    const { cache, registry } = setup({ ...USER, maxSize: 1, tags: 'users' }, { caches });
    const survivors = async (action) => {
      const dependents = ['List', 'Page'].map((type) => registry.getCache(type));
      for (const dependent of dependents) await dependent.getOrLoad(1, () => 'derived');
      await action();
      return dependents.filter((dependent) => dependent.has(1)).length;
    };
    const writes = [
      () => cache.set(1, user(1)),
      () => cache.delete(5),
      () => cache.deleteBy('email', 'x'),
      () => cache.clear(),
      () => registry.invalidateTags('any'),
    ];
    for (const write of writes) expect(await survivors(write)).toBe(0);
    expect(await survivors(() => cache.getMany([1, 2], (ids) => ids.map((id) => user(id))))).toBe(
      2,
    );
  });

  test('a cycle ends, and keeps the value that was just set', async () => {
    const { cache, registry, events } = setup(
      { invalidatedBy: 'Team' },
      { caches: { Team: { invalidatedBy: 'User' } } },
    );
    await registry.getCache('Team').getOrLoad(1, () => 'team');
    cache.set(1, 'user');
    expect([events.at(-1), cache.get(1)]).toEqual([
      ['Team invalidations 1 dependency', 'User inserts 1 set'],
      'user',
    ]);
  });
});

describe('onRemove', () => {
  test('is called once for every value that leaves, with the cause', () => {
    const onRemove = jest.fn();
    const { cache, clock, registry } = setup({ maxSize: 1, onRemove });
    cache.set(1, 'a');
    cache.set(1, 'a');
    cache.set(1, 'b');
    cache.set(2, 'c');
    cache.delete(2);
    cache.set(3, 'd', { ttl: 1 });
    clock.time++;
    cache.set(3, 'e', { tags: 't' });
    registry.invalidateTags('t');
    cache.set(4, 'f');
    registry.transaction(() => cache.set(4, 'g'));
    cache.clear();
    expect(onRemove.mock.calls.map((call) => call.join(' '))).toEqual([
      '1 a replace',
      '1 b size',
      '2 c delete',
      '3 d expiry',
      '3 e tag',
      '4 f replace',
      '4 g clear',
    ]);
  });

  test('may throw, and may write to a cache that is consistent again', () => {
    const onRemove = (key) => {
      if (key === '1') cache.set('note', cache.getSize());
      throw new Error(key);
    };
    const { cache, errors } = setup({ maxSize: 2, onRemove });
    cache.setAll([1, 2, 3].map((key) => ({ key, value: key })));
    expect([keysOf(cache), cache.get('note'), errors.map(({ message }) => message)]).toEqual([
      ['3', 'note'],
      2,
      ['1', '2'],
    ]);
  });
});

test('statistics count reads, loads and removals until they are reset', async () => {
  const { cache, clock, registry } = setup({ maxSize: 1, ttl: 100, weigh: () => 2 });
  expect(cache.getStats().hitRate).toBe(0);
  await cache.getOrLoad(1, async () => ((clock.time += 7), 'a'));
  await cache.getOrLoad(2, () => Promise.reject(new Error())).catch(() => {});
  void [cache.get(1), cache.getWithoutLruChange(1), cache.get(2), cache.has(1), cache.peek(1)];
  cache.set(2, 'b');
  clock.time += 100;
  cache.set(3, 'c');
  expect(registry.getStats()).toEqual({
    User: {
      hits: 2,
      staleHits: 0,
      misses: 3,
      bypasses: 0,
      verified: 0,
      mismatches: 0,
      hitRate: 0.4,
      loads: 2,
      loadErrors: 1,
      loadTimeMs: 7,
      evictions: 1,
      expirations: 1,
      size: 1,
      weight: 2,
    },
  });
  cache.resetStats();
  cache.get(3);
  expect(cache.getStats()).toMatchObject({
    hits: 1,
    misses: 0,
    hitRate: 1,
    loads: 0,
    evictions: 0,
    size: 1,
  });
});
