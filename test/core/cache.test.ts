import { describe, expect, jest, test } from '@jest/globals';
import fc from 'fast-check';
import { CacheConfigError, CacheKeyError, CacheRegistry, LruMap } from 'nestjs-lru-cache/core';
import { keysOf, LOUD, manualSource, setup, USER, user } from '../support/harness.js';

function filled(options, count = 3) {
  const context = setup(options);
  for (let id = 1; id <= count; id++) context.cache.set(id, user(id));
  context.events.length = 0;
  return context;
}

describe('LruCache', () => {
  test.each([
    ['get', (cache) => cache.get(1), '231'],
    ['getBy', (cache) => cache.getBy('email', '1@x'), '231'],
    ['set', (cache) => cache.set(1, user(1)), '231'],
    ['getWithoutLruChange', (cache) => cache.getWithoutLruChange(1), '123'],
    ['peek', (cache) => cache.peek(1), '123'],
    ['has', (cache) => cache.has(1), '123'],
  ])('%s leaves the order as it should', (_name, use, order) => {
    const { cache } = filled(USER);
    use(cache);
    expect(keysOf(cache).join('')).toBe(order);
  });

  test('holds 500 entries by default, and evicts the least recently used', () => {
    const { cache } = filled({}, 501);
    expect([cache.getSize(), cache.getMaxSize(), cache.has(1), cache.getValueType()]).toEqual([
      500,
      500,
      false,
      'User',
    ]);
  });

  test.each([0, null])('a size of %s is unbounded, and reads back as null', (size) => {
    const { cache } = filled({ maxSize: size }, 600);
    expect([cache.getSize(), cache.getMaxSize()]).toEqual([600, null]);
    cache.setMaxSize(5);
    cache.setMaxSize(size);
    expect(cache.getMaxSize()).toBeNull();
  });

  test('shrinking evicts in one event', () => {
    const { cache, events } = filled(LOUD);
    cache.setMaxSize(1);
    expect(events).toEqual([['User lruRemoves 1 size', 'User lruRemoves 2 size']]);
  });

  test('delete takes a primary key, says whether it was cached, and is announced either way', () => {
    const { cache, events } = filled({ alternateKeys: (u) => u.email });
    expect([cache.delete('1@x'), cache.delete(1), cache.delete(1)]).toEqual([false, true, false]);
    expect(events.flat()).toEqual(['1@x', 1, 1].map((key) => `User deleteRemoves ${key} delete`));
  });

  test('deleteBy is announced under the primary key, and deleteAll is one event', () => {
    const { cache, events } = filled(USER);
    expect([cache.deleteBy('email', '1@x'), cache.deleteBy('email', 'nobody')]).toEqual([
      true,
      false,
    ]);
    cache.deleteAll([2, 3]);
    expect(events).toEqual([
      ['User deleteRemoves 1 delete'],
      ['User deleteRemoves 2 delete', 'User deleteRemoves 3 delete'],
    ]);
  });

  test('setAll is all or none, in one event', () => {
    const { cache, events } = setup();
    expect(() => cache.setAll({ key: 1, value: 1 })).toThrow(/must be an array/);
    expect(() => cache.setAll([{ key: 1, value: 1 }, { value: 2 }])).toThrow(CacheKeyError);
    expect(() =>
      cache.setAll([
        { key: 1, value: 1 },
        { key: 2, value: 2, ttl: -1 },
      ]),
    ).toThrow(CacheConfigError);
    expect(() => cache.set('no entry')).toThrow(/an entry must be an object/);
    expect(() => cache.set(1, 1, { tll: 1 })).toThrow(/`tll` is not an option/);
    cache.setAll([
      { key: 1, value: 1 },
      { key: 2, value: 2 },
    ]);
    expect(events).toEqual([['User inserts 1 set', 'User inserts 2 set']]);
  });

  test('setAsync and setAllAsync work in a later turn of the event loop', async () => {
    const { cache } = setup();
    const done = [
      cache.setAsync({ key: 1, value: 1 }),
      cache.setAsync(2, 2),
      cache.setAllAsync([{ key: 3, value: 3 }]),
    ];
    await Promise.resolve();
    expect(cache.getSize()).toBe(0);
    await Promise.all(done);
    expect(keysOf(cache)).toEqual(['1', '2', '3']);
    await expect(cache.setAllAsync(1)).rejects.toThrow(CacheConfigError);
  });

  test('forEach goes oldest first, and may change the cache', () => {
    const { cache } = filled({});
    const seen = [];
    cache.forEach(({ key }) => seen.push(key, cache.delete(key)));
    expect(seen).toEqual(['1', true, '2', true, '3', true]);
  });
});

describe('entry getters', () => {
  const getter = (value) => (key) => ({ key, value, alternateKeys: `${key}!` });

  test.each(['get', 'getWithoutLruChange'])(
    'a miss of %s calls the given getter, else the own one',
    (get) => {
      const { cache } = setup({ entryGetter: getter('own') });
      expect([cache[get](1), cache[get](2, false, getter('given')), cache[get]('2!')]).toEqual([
        'own',
        'given',
        'given',
      ]);
      expect([cache[get](2, true), cache[get](2)]).toEqual(['own', 'own']);
      expect([cache.has(3), cache.peek(3)]).toEqual([false, undefined]);
      cache.setEntryGetter(null);
      expect(cache[get](3)).toBeUndefined();
      expect(() => cache[get](1, true)).toThrow(/no entry getter/);
    },
  );

  test('callers of a pending getter get the same promise, and a hit is the plain value', async () => {
    const source = manualSource();
    const { cache } = setup();
    cache.setEntryGetter(source);
    const pending = cache.get(1);
    expect(cache.get('1')).toBe(pending);
    source.calls[0].resolve({ key: 1, value: 'a' });
    expect([await pending, cache.get(1), source.calls.length]).toEqual(['a', 'a', 1]);
  });

  test("a getter's entry is stored as it says, and nothing is stored for nothing", async () => {
    const { cache, clock } = setup();
    expect(cache.get('asked', false, () => ({ key: 'other', value: 1, ttl: 5 }))).toBe(1);
    expect(await cache.get(2, false, async () => undefined)).toBeUndefined();
    expect(cache.get(3, false, (key) => ({ key, value: null }))).toBeNull();
    expect(keysOf(cache)).toEqual(['other']);
    clock.time += 5;
    expect(keysOf(cache)).toEqual([]);
  });
});

describe('CacheRegistry', () => {
  test('gives one cache for each type, and lists and clears them all in one event', () => {
    const { registry, cache, events } = setup({}, { defaults: LOUD });
    expect(registry.getCache('User')).toBe(cache);
    cache.set(1, 1);
    registry.getCache('constructor').set(1, 2);
    expect(registry.getCaches().map((each) => each.get(1))).toEqual([1, 2]);
    registry.clearAllCaches();
    expect(events.at(-1)).toEqual([
      'User clearRemoves 1 clear',
      'constructor clearRemoves 1 clear',
    ]);
  });

  test("a type's options replace the defaults, unless they are undefined", () => {
    const { registry } = setup(
      { maxSize: 2 },
      { defaults: { maxSize: 7 }, caches: { A: { maxSize: undefined }, B: undefined } },
    );
    expect(['User', 'A', 'B'].map((type) => registry.getCache(type).getMaxSize())).toEqual([
      2, 7, 7,
    ]);
  });

  test('define shapes a cache that is already in use, once', () => {
    const { registry, events } = setup({}, { defaults: { invalidatedBy: 'User' } });
    const late = registry.getCache('Late');
    late.set(1, user(1));
    registry.define('Late', { ...USER, maxSize: 1, invalidatedBy: [] });
    expect(events.at(-1)).toEqual(['Late invalidations 1 resync']);
    late.set(2, user(2));
    registry.getCache('User').clear();
    expect([late.getMaxSize(), late.getBy('email', '2@x').id]).toEqual([1, 2]);
    expect(() => registry.define('Late', {})).toThrow(/'Late' is defined twice/);
  });

  test.each([
    [{ tll: 1 }, /`tll` is not an option. The options are .*ttl/],
    [{ maxSize: -1 }, /`maxSize` must be a whole number.*not -1/],
    [{ maxSize: 1.5 }, /maxSize/],
    [{ maxSize: '5 entries' }, /not this string/],
    [{ mode: '' }, /not an empty string/],
    [{ ttl: NaN }, /`ttl` must be milliseconds/],
    [{ ttl: '5 parsecs' }, /'90s'/],
    [{ ttl: '-1s' }, /ttl/],
    [{ loadTimeout: 0 }, /more than 0/],
    [{ maxWeight: 0 }, /above 0/],
    [{ maxWeight: 5 }, /needs a `weigh`/],
    [{ alternateKeys: { email: 'email' } }, /record of functions/],
    [{ tags: [1] }, /not this array/],
    [{ policy: 'mru' }, /'lru' or 's3-fifo'/],
    [{ policy: () => ({}) }, /added, accessed/],
    [{ store: {} }, /get, set, delete and clear/],
    [{ store: null }, /store/],
    [{ store: new Map() }, /needs a finite `ttl`/],
    [null, /the options must be an object, not null/],
  ])('the options %j are refused with the type, and define nothing', (options, message) => {
    const { registry } = setup();
    expect(() => registry.define('Post', options)).toThrow(CacheConfigError);
    expect(() => registry.define('Post', options)).toThrow(message);
    expect(() => registry.define('Post', options)).toThrow(/Cache 'Post'/);
    expect(registry.getCaches()).toHaveLength(1);
  });

  test.each([
    () => new CacheRegistry({ cache: {} }),
    () => new CacheRegistry({ bus: {} }),
    () => new CacheRegistry({ defaults: { ttl: -1 } }),
    () => new CacheRegistry({ caches: { valueTypes: {} } }),
    () => new CacheRegistry({ caches: { __proto__: {} } }),
    () => new CacheRegistry({ caches: JSON.parse('{"__proto__":{}}') }),
    () => new CacheRegistry().getCache('__proto__'),
    () => new CacheRegistry().getCache(undefined),
    () => new CacheRegistry().getCache('A').setMaxSize(-1),
    () => new CacheRegistry().getCache('A').dispatchLruRemoves('yes'),
    () => new CacheRegistry().getCache('A').deleteAll('ab'),
    () => new CacheRegistry().invalidateTags([1]),
    () => new CacheRegistry().transaction('work'),
    () => new CacheRegistry().transaction(() => {}, { isolate: false }),
    () => new CacheRegistry().registerCacheChangedHandler('handler'),
    () => new LruMap(-1),
  ])('misuse %# is a CacheConfigError', (misuse) => expect(misuse).toThrow(CacheConfigError));

  test('when disabled it stores and shares nothing, and writes still reach listeners', async () => {
    const { cache, registry, events } = setup({}, { enabled: false });
    const loader = jest.fn(async () => 'loaded');
    cache.set(1, 'a');
    registry.transaction(() => {
      cache.set(2, 'b');
      expect(cache.get(2)).toBeUndefined();
    });
    cache.delete(1);
    await Promise.all([cache.getOrLoad(1, loader), cache.getOrLoad(1, loader)]);
    expect([loader.mock.calls.length, cache.getSize()]).toEqual([2, 0]);
    expect(events.flat()).toEqual([
      'User inserts 1 set',
      'User inserts 2 set',
      'User deleteRemoves 1 delete',
    ]);
  });

  test('reports to the console by default, and survives an onError that throws', async () => {
    const [error, warn] = ['error', 'warn'].map((level) =>
      jest.spyOn(console, level).mockImplementation(() => {}),
    );
    const caches = { User: USER };
    const throws = () => {
      throw new Error('from onError');
    };
    await new CacheRegistry({ caches }).getCache('User').getOrLoad(1, () => user(2));
    await new CacheRegistry({ caches }).getCache('User').getOrLoad(1, () => ({}));
    await new CacheRegistry({ caches, onError: throws }).getCache('User').getOrLoad(1, () => ({}));
    expect(warn.mock.calls).toEqual([[expect.stringContaining('not cached')]]);
    expect(error.mock.calls.map(([{ message }]) => message)).toEqual([
      expect.stringContaining('primaryKey'),
      'from onError',
    ]);
    jest.restoreAllMocks();
  });

  test('without a bus or a store, start, sync and close do nothing to it', async () => {
    const { registry, cache } = filled({});
    await registry.start();
    await registry.sync();
    await registry.close();
    expect(cache.has(1)).toBe(true);
  });
});

describe('LruMap', () => {
  test('is a Map that drops its least recently used entry', () => {
    const map = new LruMap(3).set('a', 1).set(1, 2).set('1', 3);
    expect([map.get('a'), map.peek(1), map.has('1'), map.get('none'), map.peek('none')]).toEqual([
      1,
      2,
      true,
      undefined,
      undefined,
    ]);
    map.set('d', 4).set('1', 5);
    expect([...map]).toEqual([
      ['a', 1],
      ['d', 4],
      ['1', 5],
    ]);
    expect([map.delete('d'), map.delete('d'), map.size]).toEqual([true, false, 2]);
    expect([[...map.keys()], [...map.values()], String(map)]).toEqual([
      ['a', '1'],
      [1, 5],
      '[object LruMap]',
    ]);
    const seen = [];
    map.forEach(function (value, key, self) {
      this.push([key, self.get(key), value]);
    }, seen);
    expect(seen).toEqual([
      ['a', 1, 1],
      ['1', 5, 5],
    ]);
    map.clear();
    expect([...map.entries()]).toEqual([]);
  });

  test('follows a Map that is kept in order by hand', () => {
    const steps = fc.array(fc.tuple(fc.constantFrom('get', 'set', 'set', 'delete'), fc.nat(30)), {
      minLength: 200,
      maxLength: 200,
    });
    const property = fc.property(fc.integer({ min: 1, max: 25 }), steps, (size, sequence) => {
      const [map, model] = [new LruMap(size), new Map()];
      sequence.forEach(([name, key], i) => {
        const value = name === 'set' ? i : model.get(key);
        const had = model.delete(key);
        if (name !== 'delete' && value !== undefined) model.set(key, value);
        if (model.size > size) model.delete([...model.keys()][0]);
        expect(map[name](key, i)).toBe({ get: value, set: map, delete: had }[name]);
      });
      expect([...map]).toEqual([...model]);
    });
    fc.assert(property, { seed: 1, numRuns: 50 });
  });

  test('is unbounded with a size of 0', () => {
    const map = new LruMap(0);
    for (let i = 0; i < 1000; i++) map.set(i, i);
    expect(map.size).toBe(1000);
  });
});
