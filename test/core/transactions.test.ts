import { describe, expect, test } from '@jest/globals';
import {
  boom,
  deferred,
  keysOf,
  LOUD,
  manualSource,
  openTransaction,
  settle,
  setup,
  throws,
  USER,
  user,
} from '../support/harness.js';
import { mirrorOf } from '../support/invariants.js';

const load = (cache, key, value) => cache.getOrLoad(key, async () => value);

describe('one event', () => {
  test('a transaction returns what its work returns, and no change is no event', async () => {
    const { registry, events } = setup();
    const lazy = { then: (resolve) => resolve(3) };
    expect([
      registry.transaction(() => 1),
      await registry.transaction(async () => 2),
      await registry.transaction(() => lazy),
    ]).toEqual([1, 2, 3]);
    expect(events).toEqual([]);
  });

  test('loads and writes reach listeners at the end, in order', async () => {
    const { registry, cache, events } = setup();
    await registry.transaction(async () => {
      await load(cache, 1, 'a');
      await load(cache, 3, 'c');
      cache.delete(2);
      registry.getCache('Post').set(4, 'd');
      expect(events).toEqual([]);
    });
    expect(events).toEqual([
      [
        'User inserts 1 load',
        'User inserts 3 load',
        'User deleteRemoves 2 delete',
        'Post inserts 4 set',
      ],
    ]);
  });

  test('a load or an eviction that has been superseded is left out', async () => {
    const { registry, cache, events } = setup({ ...LOUD, maxSize: 1 });
    cache.set(1, 'a');
    const open = openTransaction(registry);
    await open.run(() => load(cache, 2, 'b'));
    cache.set(1, 'again');
    events.length = 0;
    await open.commit();
    expect(events).toEqual([]);
  });

  test('registries in one async context keep their transactions apart', async () => {
    const [a, b] = [setup(), setup()];
    const work = () => b.registry.transaction(() => (a.cache.set(1, 'a'), b.cache.set(1, 'b')));
    expect(() => a.registry.transaction(() => (work(), throws()))).toThrow(boom);
    a.registry.transaction(() => (b.cache.set(2, 'b'), expect(b.events).toHaveLength(2)), {
      isolated: false,
    });
    expect([a.cache.has(1), b.cache.get(1)]).toEqual([false, 'b']);
  });
});

describe('isolation', () => {
  test.each([
    ['delete', ({ cache }) => cache.delete(1)],
    ['deleteBy', ({ cache }) => cache.deleteBy('email', '1@x')],
    ['clear', ({ cache }) => cache.clear()],
    ['clearAllCaches', ({ registry }) => registry.clearAllCaches()],
    ['a tag', ({ registry }) => registry.invalidateTags('t')],
    ['invalidatedBy', ({ registry }) => registry.getCache('Team').set(1, 1)],
  ])(
    '%s drops at once and again at the end, and is a miss inside meanwhile',
    async (_name, write) => {
      const context = setup({ ...USER, ...LOUD, tags: 't', invalidatedBy: 'Team' });
      const { registry, cache } = context;
      const mirror = mirrorOf(registry);
      cache.set(1, user(1));
      const open = openTransaction(registry);
      open.run(() => write(context));
      expect(cache.has(1)).toBe(false);
      await load(cache, 1, user(1));
      expect([cache.has(1), open.run(() => [cache.get(1), cache.getBy('email', '1@x')])]).toEqual([
        true,
        [undefined, undefined],
      ]);
      await open.commit();
      expect(cache.has(1)).toBe(false);
      mirror.check();
    },
  );

  test('a set is its own until it succeeds, under all its keys', async () => {
    const { registry, cache } = setup(USER);
    cache.set(1, user(1, 'old'));
    const open = openTransaction(registry);
    const view = () => [
      cache.get(1)?.email,
      cache.getBy('email', 'new')?.id,
      cache.getBy('email', 'old')?.id,
    ];
    open.run(() => cache.set(1, user(1, 'new')));
    await load(cache, 1, user(1, 'old'));
    expect([view(), open.run(view)]).toEqual([
      ['old', undefined, 1],
      ['new', 1, undefined],
    ]);
    await open.commit();
    expect(view()).toEqual(['new', 1, undefined]);
  });

  test('its own later writes remove its own values, and so does their ttl', () => {
    const { registry, cache, clock } = setup(USER);
    registry.transaction(() => {
      cache.setAll(
        [1, 2, 3, 4].map((key) => ({
          key,
          value: user(key),
          tags: `t${key}`,
          ttl: key === 4 ? 5 : 50,
        })),
      );
      cache.deleteBy('email', '1@x');
      registry.invalidateTags('t2');
      clock.time += 5;
      expect([1, 2, 3, 4].filter((key) => cache.has(key))).toEqual([3]);
    });
    expect(keysOf(cache)).toEqual(['3', '4']);
  });

  test.each([
    [0, 1],
    [1, 0],
  ])('two that set one key invalidate it, ending as %d then %d', async (...order) => {
    const { registry, cache, events } = setup();
    const both = [openTransaction(registry), openTransaction(registry)];
    both.forEach((open, i) =>
      open.run(() =>
        cache.setAll([
          { key: 1, value: i },
          { key: 10 + i, value: i },
        ]),
      ),
    );
    for (const i of order) await both[i].commit();
    expect(keysOf(cache).sort()).toEqual(['10', '11']);
    expect(events.at(-1)).toContain('User invalidations 1 conflict');
  });

  test('a write since its start is a conflict, even before its own', async () => {
    const { registry, cache } = setup();
    const open = openTransaction(registry);
    cache.set(1, 'other');
    open.run(() => cache.set(1, 'mine'));
    expect(open.run(() => cache.get(1))).toBe('mine');
    await open.commit();
    expect(cache.has(1)).toBe(false);
  });

  test('after a write, its loads join no other, none joins them, and they are not kept', async () => {
    const { registry, cache } = setup();
    const source = manualSource();
    const open = openTransaction(registry);
    void cache.getOrLoad(1, source);
    const own = open.run(
      () => (cache.delete(9), [1, 2].map((key) => cache.getOrLoad(key, source))),
    );
    void cache.getOrLoad(2, source);
    expect(source.calls.map(({ args }) => args[0])).toEqual([1, 1, 2, 2]);
    for (const call of source.calls.slice(1, 3)) call.resolve('uncommitted');
    await Promise.all(own);
    expect([cache.getSize(), open.run(() => cache.has(2))]).toEqual([0, false]);
    await open.commit();
    expect([keysOf(cache), cache.getStats().bypasses]).toEqual([[], 2]);
  });

  test('a refresh that outlasts a transaction which has written invalidates its key', async () => {
    const { registry, cache } = setup();
    const source = manualSource();
    cache.set(1, 'old');
    const [refreshed] = registry.transaction(() => (cache.delete(2), [cache.refresh(1, source)]));
    source.calls[0].resolve('new');
    expect([await refreshed, cache.has(1)]).toEqual(['new', false]);
  });

  test('a refresh after a write invalidates its key, also where the transaction has set it', async () => {
    const { registry, cache } = setup();
    cache.set(2, 'old');
    await registry.transaction(async () => {
      cache.set(1, 'set');
      for (const key of [1, 2]) expect(await cache.refresh(key, async () => 'new')).toBe('new');
      expect([cache.has(1), cache.has(2)]).toEqual([false, false]);
    });
    expect(keysOf(cache)).toEqual([]);
  });

  test.each(['before', 'after'])(
    'whoever joined its load before it wrote loads again, when that load ends %s its success',
    async (when) => {
      const { registry, cache } = setup();
      const source = manualSource();
      const open = openTransaction(registry);
      const own = open.run(() => cache.getOrLoad(1, source));
      const joined = cache.getOrLoad(1, source);
      expect(() => open.run(() => registry.transaction(() => (cache.delete(1), throws())))).toThrow(
        boom,
      );
      if (when === 'after') await open.commit();
      source.calls[0].resolve('rolled back');
      expect(await own).toBe('rolled back');
      if (when === 'before') await open.commit();
      await settle();
      source.calls[1]?.resolve('committed');
      expect([await joined, cache.get(1)]).toEqual([
        'committed',
        when === 'after' ? 'committed' : undefined,
      ]);
    },
  );

  test('whoever joined its load before it wrote another key loads again, even after its success', async () => {
    const { registry, cache } = setup();
    const source = manualSource();
    const open = openTransaction(registry);
    const both = [open.run(() => cache.getOrLoad(1, source)), cache.getOrLoad(1, source)];
    open.run(() => cache.delete(2));
    await open.commit();
    source.calls[0].resolve('its own');
    await settle();
    source.calls[1].resolve('for all');
    expect([await Promise.all(both), cache.get(1)]).toEqual([['its own', 'for all'], 'for all']);
  });

  test('its loads began when it began', async () => {
    const { registry, cache } = setup();
    const open = openTransaction(registry);
    cache.delete(1);
    expect(await open.run(() => load(cache, 1, 'from an old snapshot'))).toBe(
      'from an old snapshot',
    );
    await open.run(() => load(cache, 2, 'b'));
    expect(keysOf(cache)).toEqual(['2']);
    await open.commit();
  });

  test('100,000 writes of its own do not overtake it', () => {
    const { registry, cache } = setup({ maxSize: 0 });
    registry.transaction(() => {
      for (let key = 0; key < 100_000; key++) cache.set(key, key);
    });
    expect(cache.getSize()).toBe(100_000);
    cache.clear();
  });
});

describe('failure', () => {
  test('stores and announces nothing of its own, invalidates what it wrote, and drops what it loaded', async () => {
    const { registry, cache, events } = setup();
    const open = openTransaction(registry);
    await open.run(async () => {
      await load(cache, 1, 'read before any word of a write');
      cache.set(2, 'a');
      cache.set(2, 'b');
      cache.delete(3);
      await load(cache, 4, 'own');
    });
    await load(cache, 2, 'old');
    events.length = 0;
    await open.rollback();
    expect([keysOf(cache), events]).toEqual([
      [],
      [['User invalidations 2 rollback', 'User invalidations 3 rollback']],
    ]);
  });

  test('announces a failed clear, and an entry that its load replaced, as rollbacks', async () => {
    const { registry, cache, events } = setup();
    cache.setAll([1, 2].map((key) => ({ key, value: key })));
    await expect(
      registry.transaction(async () => (await cache.refresh(1, () => 'new'), throws())),
    ).rejects.toBe(boom);
    expect(() => registry.transaction(() => (cache.clear(), throws()))).toThrow(boom);
    expect(events.slice(1)).toEqual([
      ['User invalidations 1 rollback'],
      ['User invalidations 2 rollback'],
    ]);
  });

  test('its pending loads go to nobody else', async () => {
    const { registry, cache } = setup();
    const source = manualSource();
    const open = openTransaction(registry);
    const own = open.run(() => cache.getOrLoad(1, source));
    const joined = cache.getOrLoad(1, source);
    await open.rollback();
    source.calls[0].resolve('uncommitted');
    expect([await own, cache.has(1)]).toEqual(['uncommitted', false]);
    await settle();
    source.calls[1].resolve('committed');
    expect(await joined).toBe('committed');
  });
});

describe('inner transactions', () => {
  test('join the outer, and fall with it', () => {
    const { registry, cache, events } = setup();
    const work = () => {
      registry.transaction(() => cache.set(1, 'a'));
      registry.transaction(() => cache.set(2, 'b'), { isolated: false });
      expect([cache.get(1), cache.getSize()]).toEqual(['a', 0]);
      throws();
    };
    expect(() => registry.transaction(work)).toThrow(boom);
    expect(events).toEqual([['User invalidations 1 rollback', 'User invalidations 2 rollback']]);
  });

  test('one that fails is undone even when the error is caught', async () => {
    const { registry, cache, events } = setup();
    await registry.transaction(async () => {
      const inner = async () => (
        await load(cache, 1, 'a'),
        cache.set(2, 'b'),
        await load(cache, 3, 'c'),
        throws()
      );
      await registry.transaction(inner).catch(() => {});
      expect([1, 2, 3].filter((key) => cache.has(key))).toEqual([]);
      cache.set(4, 'd');
    });
    expect(events).toEqual([['User invalidations 2 rollback', 'User inserts 4 set']]);
  });

  test('two that run side by side and set one key conflict, and two in a row do not', async () => {
    const { registry, cache } = setup();
    const update = (key, value) =>
      registry.transaction(async () => (await settle(), cache.set(key, value)));
    await registry.transaction(async () => {
      await Promise.all([update(1, 'a'), update(1, 'b')]);
      await update(2, 'a');
      await update(2, 'b');
    });
    expect([cache.get(1), cache.get(2)]).toEqual([undefined, 'b']);
  });

  test.each(['commit', 'rollback'])(
    "one that outlives the outer's %s is its own, with the outer's start",
    async (end) => {
      const { registry, cache, events } = setup();
      const outer = openTransaction(registry);
      cache.delete(2);
      const inner = outer.run(() => openTransaction(registry));
      const innermost = inner.run(() => openTransaction(registry));
      inner.run(() => cache.setAll([1, 2].map((key) => ({ key, value: key }))));
      await outer[end]();
      innermost.run(() => cache.set(3, cache.get(1)));
      await innermost.commit();
      expect([events.length, cache.getSize()]).toEqual([1, 0]);
      await inner.commit();
      expect(events[1]).toEqual([
        'User inserts 1 set',
        'User invalidations 2 conflict',
        'User inserts 3 set',
      ]);
    },
  );

  test('other work that outlives its transaction acts as if there were none', async () => {
    const { registry, cache, events } = setup();
    const later = deferred();
    registry.transaction(() => {
      void later.promise.then(() => cache.set(1, 'late'));
      void cache.getOrLoad(2, () => later.promise);
    });
    later.resolve('loaded');
    await settle();
    expect(events).toEqual([['User inserts 1 set'], ['User inserts 2 load']]);
  });
});
