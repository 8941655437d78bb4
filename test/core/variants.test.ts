import { describe, expect, test } from '@jest/globals';
import { CacheConfigError, listChanges } from 'nestjs-lru-cache/core';
import {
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
import { ambient } from './ambient.js';

const { as, current: vary } = ambient();
const own = (id) => user(id, `${id}@x`, { tenant: vary() });
const inBoth = (work) => [as('a', work), as('b', work)];

/** The tenants a and b have each loaded the users 1 and 2. */
async function warm(options = {}, more?) {
  const context = setup({ ...USER, vary, ...options }, more);
  await Promise.all(inBoth(() => context.cache.getMany([1, 2], (ids) => ids.map(own))));
  context.events.length = 0;
  return context;
}

test('`vary` must be a function', () => {
  expect(() => setup({ vary: 'tenant' })).toThrow(CacheConfigError);
});

describe('reads keep variants apart', () => {
  test.each([
    ['get', (cache) => cache.get(1)],
    ['getWithoutLruChange', (cache) => cache.getWithoutLruChange('1')],
    ['peek', (cache) => cache.peek(1)],
    ['getBy', (cache) => cache.getBy('email', '1@x')],
    ['getOrLoad', (cache) => cache.getOrLoad(1, () => null)],
    ['getOrLoad by email', (cache) => cache.getOrLoad('1@x', () => null, { by: 'email' })],
    ['getMany', async (cache) => (await cache.getMany([1], () => []))[0]],
    ['an entry getter', (cache) => cache.get(1, false, () => null)],
    ['getEntries', (cache) => cache.getEntries()[0]?.value],
  ])('%s', async (_, read) => {
    const { cache } = await warm();
    const tenants = [];
    for (const tenant of ['a', 'b', 'c', undefined, null])
      tenants.push((await as(tenant, () => read(cache)))?.tenant);
    expect(tenants).toEqual(['a', 'b', undefined, undefined, undefined]);
  });

  test('LruCache shows only the current variant, under the bare keys', async () => {
    const { cache } = setup({ vary, alternateKeys: (u) => u.email });
    as('a', () => cache.set({ key: 1, value: user(1), alternateKeys: 'given' }));
    as('a', () => cache.set(1, user(1, 'new')));
    const view = () => [cache.getSize(), cache.has('given'), cache.explain(1).cached];
    expect([...inBoth(view), view()]).toEqual([
      [1, true, true],
      [0, false, false],
      [0, false, false],
    ]);
    expect(as('a', () => cache.getEntries())).toMatchObject([
      { key: '1', alternateKeys: new Set(['given', 'new']) },
    ]);
  });

  test('pending loads are shared only within a variant', async () => {
    const { cache } = setup({}, { defaults: { vary } });
    const source = manualSource();
    const reads = ['a', 'b', 'a', 'b'].map((t) => as(t, () => cache.getOrLoad(1, source)));
    source.calls.forEach(({ resolve }, i) => resolve(i));
    expect(await Promise.all(reads)).toEqual([0, 1, 0, 1]);
  });

  test.each([undefined, 'email'])('a "not found" (by %s) is one variant\'s', async (by) => {
    const { cache } = setup({ ...USER, vary, missingTtl: '1m' });
    const read = (tenant, row) =>
      as(tenant, () => cache.getOrLoad(by ? '1@x' : 1, () => row, { by }));
    expect([await read('a', null), await read('b', user(1)), await read('a', user(1))]).toEqual([
      null,
      user(1),
      null,
    ]);
    as('b', () => cache.set(1, user(1)));
    expect(await read('a', user(1))).toEqual(user(1));
  });

  test('stale values and refreshes belong to one variant', async () => {
    const { cache, clock } = await warm({ ttl: 10, staleWhileRevalidate: 100, staleIfError: 100 });
    clock.time += 10;
    await expect(as('c', () => cache.getOrLoad(1, throws))).rejects.toThrow('boom');
    expect((await as('b', () => cache.getOrLoad(1, async () => own(1)))).tenant).toBe('b');
    await as('c', () => cache.refresh(1, own));
    await settle();
    expect(['a', 'b', 'c'].map((t) => as(t, () => cache.get(1)?.tenant))).toEqual([
      undefined,
      'b',
      'c',
    ]);
  });

  test('no variant and key spell another pair', () => {
    const { cache } = setup({ vary });
    const pairs = [
      ['a', 'bc'],
      ['ab', 'c'],
      ['', 'abc'],
      ['1:a', 'b'],
      [['a', 'b'], 'c'],
      [{ x: 1, y: 1 }, 'c'],
      [{ y: 1, x: 1 }, 'c'],
      [0, 'c'],
      [false, 'c'],
    ];
    const read = (i) =>
      as(pairs[i][0], () => cache.get(pairs[i][1], false, (key) => ({ key, value: i })));
    for (let round = 0; round < 2; round++)
      expect(pairs.map((_, i) => read(i))).toEqual([...pairs.keys()]);
    expect(cache.getStats().loads).toBe(pairs.length);
  });

  test("1 and '1' are one variant", () => {
    const { cache } = setup({ vary });
    as(1, () => cache.set('key', 'value'));
    expect(as('1', () => cache.get('key'))).toBe('value');
  });
});

describe('a write removes its key from every variant', () => {
  const WRITES = [
    ['delete', ({ cache }) => cache.delete(1), ['2']],
    ['deleteAll', ({ cache }) => cache.deleteAll(['1']), ['2']],
    ['deleteBy', ({ cache }) => cache.deleteBy('email', '1@x'), ['2']],
    ['a tag', ({ registry }) => registry.invalidateTags('t1'), ['2']],
    ['clear', ({ cache }) => cache.clear(), []],
    ['invalidatedBy', ({ registry }) => registry.getCache('Team').delete(1), []],
  ];
  const OPTIONS = { tags: (u) => `t${u.id}`, invalidatedBy: 'Team' };

  describe.each(['a', 'c', undefined])('written as %s', (writer) => {
    test.each(WRITES)('%s', async (_, write, left) => {
      const context = await warm(OPTIONS);
      as(writer, () => write(context));
      expect(inBoth(() => keysOf(context.cache))).toEqual([left, left]);
    });

    test.each(WRITES)("%s wins over every variant's pending load", async (_, write) => {
      const context = setup({ ...USER, vary, ...OPTIONS });
      const source = manualSource();
      const reads = inBoth(() => context.cache.getOrLoad(1, source));
      as(writer, () => write(context));
      for (const { resolve } of source.calls) resolve(user(1));
      await Promise.all(reads);
      expect(inBoth(() => keysOf(context.cache))).toEqual([[], []]);
    });
  });

  test.each([
    ['set', (cache) => cache.set(1, user(1, 'new'))],
    ['setAll', (cache) => cache.setAll([{ key: 1, value: user(1, 'new') }])],
    ['setAsync', (cache) => cache.setAsync(1, user(1, 'new'))],
  ])('the value of %s goes to the current variant, or nowhere', async (_, set) => {
    const { cache } = await warm();
    await as('a', () => set(cache));
    expect(inBoth(() => cache.get(1)?.email)).toEqual(['new', undefined]);
    await set(cache);
    expect([...inBoth(() => keysOf(cache)), cache.get(1)]).toEqual([['2'], ['2'], undefined]);
    expect(cache.getStats().size).toBe(2);
  });

  test("a claimed email leaves every variant's holder", async () => {
    const { cache } = await warm();
    as('a', () => cache.set(3, user(3, '1@x')));
    expect(inBoth(() => keysOf(cache))).toEqual([['2', '3'], ['2']]);
  });

  test("`delete` says whether the caller's variant had the key", async () => {
    const { cache } = await warm();
    expect([as('c', () => cache.delete(1)), as('a', () => cache.delete(2))]).toEqual([false, true]);
  });

  test.each(['commit', 'rollback'])('in a transaction, again at its %s', async (end) => {
    const { cache, registry } = await warm();
    const open = as('a', () => openTransaction(registry));
    open.run(() => cache.set(1, user(1, 'new')));
    await as('b', () => cache.getOrLoad(1, own));
    expect(open.run(() => inBoth(() => cache.get(1)?.email))).toEqual(['new', undefined]);
    await open[end]();
    expect(inBoth(() => cache.get(1)?.email)).toEqual([
      end === 'commit' ? 'new' : undefined,
      undefined,
    ]);
  });

  test("another variant's write of the key is a conflict for a transaction", async () => {
    const { cache, registry } = await warm();
    const open = as('a', () => openTransaction(registry));
    open.run(() => cache.set(1, user(1, 'of a')));
    as('b', () => cache.set(1, user(1, 'of b')));
    await open.commit();
    expect(inBoth(() => cache.has(1))).toEqual([false, false]);
  });
});

test.each([
  ['undefined', () => undefined, 0],
  ['null', () => null, 0],
  ['an error', throws, 1],
  ['a promise', async () => 'a', 1],
])('where `vary` gives %s, reads run uncached', async (_, given, warningCount) => {
  const { cache, warnings } = setup({ ...USER, vary: given });
  let runs = 0;
  const load = async () => user(1, ++runs);
  const results = await Promise.all([cache.getOrLoad(1, load), cache.getOrLoad(1, load)]);
  expect(cache.getStats()).toMatchObject({ bypasses: 2 });
  results.push(
    await cache.refresh(1, load),
    ...(await cache.getMany([1], async () => [await load()])),
  );
  expect(results.map(({ email }) => email)).toEqual([1, 2, 3, 4]);
  expect([cache.getStats().size, warnings.length]).toEqual([0, warningCount]);
});

test('changes carry their variant, and a mirror can follow them', async () => {
  const removed = [];
  const onRemove = (key) => removed.push(key);
  const { cache, registry } = setup({ ...USER, ...LOUD, vary, maxSize: 3, onRemove });
  const mirror = new Set();
  registry.registerCacheChangedHandler((event) => {
    for (const { list, key, variant } of listChanges(event))
      mirror[list === 'inserts' ? 'add' : 'delete'](`${variant} ${key}`);
  });
  const steps = [
    ['a', () => cache.getOrLoad(1, own), ['a 1']],
    ['b', () => cache.getOrLoad(1, own), ['a 1', 'b 1']],
    ['b', () => cache.set(2, own(2)), ['a 1', 'b 1', 'b 2']],
    ['c', () => cache.getOrLoad(2, own), ['b 1', 'b 2', 'c 2']],
    ['a', () => cache.set(2, own(2)), ['a 2', 'b 1']],
    [undefined, () => cache.delete(1), ['a 2']],
    ['b', () => cache.clear(), []],
  ];
  for (const [tenant, step, held] of steps) {
    await as(tenant, step);
    expect([[...mirror].sort(), cache.getStats().size]).toEqual([held, held.length]);
  }
  expect(removed).toEqual(['1', '2', '2', '1', '2']);
});

test('a change of a type without `vary` has no `variant`', () => {
  const { cache, registry } = setup();
  const changes = [];
  registry.registerCacheChangedHandler((event) => changes.push(...listChanges(event)));
  cache.set(1, 1);
  expect(changes.map((change) => 'variant' in change)).toEqual([false]);
});
