import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, jest, test } from '@jest/globals';
import { Cached, CachedMany, CacheMismatchError } from 'nestjs-lru-cache';
import { CacheConfigError } from 'nestjs-lru-cache/core';
import { boom, manualSource, settle, setup, user } from '../support/harness.js';
import { serviceWith } from '../support/nest.js';

const SHADOW = { mode: 'shadow' };
const lineOf = (registry) => registry.getReport().methods[0];

describe('shadow mode finds, without harm, a method that reads', () => {
  const world = { user: new AsyncLocalStorage(), time: 0, rates: new Map() };
  test.each([
    ["the request's user", () => world.user.getStore(), (n, call) => world.user.run(n, call)],
    ['the clock', () => world.time, (n, call) => ((world.time = n), call())],
    [
      "the app's memory",
      () => world.rates.get('vat'),
      (n, call) => (world.rates.set('vat', n), call()),
    ],
  ])('%s', async (_name, read, callAt) => {
    const method = async (id) => ({ id, price: { total: read() } });
    const { call, registry, errors } = await serviceWith(Cached({ ttl: '1m' }), method, SHADOW);
    const totals = [];
    for (const n of [1, 1, 2, 3, 4]) totals.push((await callAt(n, () => call(7))).price.total);
    await registry.sync();
    expect(totals).toEqual([1, 1, 2, 3, 4]);
    expect(errors).toEqual([expect.any(CacheMismatchError), expect.any(CacheMismatchError)]);
    expect(lineOf(registry)).toMatchObject({
      calls: 5,
      hits: 3,
      mismatches: [{ path: 'price.total', count: 2 }],
    });
    expect(String(registry.getReport())).toContain('WRONG 2× at `price.total`');
  });
});

describe('in shadow mode', () => {
  test('a method that throws where a hit would have answered is reported', async () => {
    let isAllowed = true;
    const method = async () => (isAllowed ? 'secret' : Promise.reject(boom));
    const { call, registry, errors } = await serviceWith(Cached({ ttl: '1m' }), method, SHADOW);
    await call(1);
    isAllowed = false;
    await expect(call(1)).rejects.toBe(boom);
    await registry.sync();
    expect(errors.map(String)).toEqual([expect.stringContaining('it threw, where the cache')]);
    expect(String(registry.getReport())).toContain('WRONG 1×: it threw');
  });

  test.each([
    [['ann', 'bob'], [{ path: 'by', count: 1 }]],
    [['ann', 'ann'], []],
  ])('a call that would have joined a load is compared with it: %j', async (names, mismatches) => {
    const source = manualSource();
    const { cache, registry } = setup({}, SHADOW);
    const calls = names.map(() => cache.getOrLoad(1, source));
    source.calls[1].resolve({ by: names[1] });
    (await calls[1]).by = 'changed by its caller';
    source.calls[0].resolve({ by: names[0] });
    await calls[0];
    await settle();
    await registry.sync();
    expect(lineOf(registry).mismatches).toEqual(mismatches);
  });

  test.each([
    ['an entry', true],
    ['nothing', false],
  ])('50 calls at once each get their own answer, with %s cached', async (_name, isWarm) => {
    let runs = 0;
    const method = async () => {
      const run = ++runs;
      await settle();
      return run;
    };
    const { call } = await serviceWith(Cached({ ttl: '1m' }), method, SHADOW);
    if (isWarm) await call(1);
    const first = runs + 1;
    const answers = await Promise.all(Array.from({ length: 50 }, () => call(1)));
    expect(answers).toEqual(answers.map((_, i) => first + i));
  });

  test('an error reaches the caller, whatever is cached or stale', async () => {
    const { cache, clock } = setup(
      { ttl: 10, staleIfError: 100, staleWhileRevalidate: 50 },
      SHADOW,
    );
    await cache.getOrLoad(1, async () => 'old');
    for (const ms of [0, 20, 60]) {
      clock.time += ms;
      await expect(cache.getOrLoad(1, () => Promise.reject(boom))).rejects.toBe(boom);
    }
  });

  test('a stale entry is not served', async () => {
    const { cache, clock } = setup({ ttl: 10, staleWhileRevalidate: 50 }, SHADOW);
    await cache.getOrLoad(1, async () => 'old');
    clock.time += 20;
    expect(await cache.getOrLoad(1, async () => 'new')).toBe('new');
  });

  test('a bulk method is asked for all its keys', async () => {
    let version = 0;
    const { call } = await serviceWith(
      CachedMany('User'),
      async (ids) => ids.map((id) => user(id, `v${version}`)),
      { ...SHADOW, caches: { User: { primaryKey: (u) => u.id } } },
    );
    await call([1, 2]);
    version++;
    expect(await call([1, 2, 3])).toEqual([1, 2, 3].map((id) => user(id, 'v1')));
  });

  test('a difference that a write explains is no mismatch', async () => {
    const { registry, cache, errors } = setup({}, SHADOW);
    await cache.getOrLoad(1, async () => 'old');
    const source = manualSource();
    const call = cache.getOrLoad(1, source);
    cache.delete(1);
    source.calls[0].resolve('new');
    await Promise.all([call, registry.sync()]);
    expect([errors, lineOf(registry).mismatches]).toEqual([[], []]);
  });

  test('what cannot load is as usual', () => {
    const { cache } = setup({}, SHADOW);
    cache.set(1, 'given');
    expect(cache.get(1)).toBe('given');
  });
});

test.each([
  ['on', 'on', 'on', [1, 2]],
  ['shadow', 'on', 'on', [3, 2]],
  ['on', 'shadow', 'on', [3, 2]],
  ['on', 'on', 'shadow', [3, 2]],
  ['off', 'shadow', 'on', [3, 0]],
  ['shadow', 'off', 'shadow', [3, 0]],
  ['on', 'shadow', 'off', [3, 0]],
])(
  "with the registry's mode %s, the type's %s and the decorator's %s, runs and hits are %j",
  async (mode, ofType, own, expected) => {
    const options = { mode, caches: { User: { mode: ofType } } };
    const { call, method, registry } = await serviceWith(
      Cached('User', { mode: own }),
      async () => 1,
      options,
    );
    for (let i = 0; i < 3; i++) await call(1);
    expect([method.mock.calls.length, lineOf(registry).hits]).toEqual(expected);
  },
);

describe.each(['registry', 'cache'])('`%s.setMode`', (owner) => {
  test('switches hits off and on', async () => {
    const context = await serviceWith(Cached('User'), async () => 1);
    const runs = [];
    for (const mode of ['on', 'shadow', 'on', 'off', 'on']) {
      context[owner].setMode(mode);
      context.method.mockClear();
      for (let i = 0; i < 3; i++) await context.call(1);
      runs.push(context.method.mock.calls.length);
    }
    expect(runs).toEqual([1, 3, 0, 3, 1]);
  });

  test("'off' drops what was loaded or is loading, and keeps what was given", async () => {
    const context = setup();
    const { cache } = context;
    cache.set('given', 1);
    await cache.getOrLoad('loaded', async () => 1);
    const source = manualSource();
    const loading = cache.getOrLoad('loading', source);
    context[owner].setMode('off');
    context[owner].setMode('on');
    source.calls[0].resolve('old');
    await loading;
    expect(['given', 'loaded', 'loading'].map((key) => cache.has(key))).toEqual([
      true,
      false,
      false,
    ]);
  });

  test("callers who wait for a load do not share its result once it is 'off'", async () => {
    const { registry, cache } = setup({ clone: true });
    const source = manualSource();
    const calls = [cache.getOrLoad(1, source), cache.getOrLoad(1, source)];
    ({ registry, cache })[owner].setMode('off');
    source.calls[0].resolve({ name: 'first' });
    await settle();
    source.calls[1].resolve({ name: 'second' });
    expect(await Promise.all(calls)).toEqual([{ name: 'first' }, { name: 'second' }]);
  });

  test('an unknown mode is refused, and changes nothing', async () => {
    const context = setup();
    expect(() => context[owner].setMode('trial')).toThrow(CacheConfigError);
    const source = jest.fn(async () => 1);
    for (let i = 0; i < 2; i++) await context.cache.getOrLoad(1, source);
    expect(source).toHaveBeenCalledTimes(1);
  });
});

test('a result that was made from a type that is off still follows its writes', async () => {
  const { registry, cache } = setup({ mode: 'off' }, { caches: { Page: { track: true } } });
  let name = 'old';
  const page = () =>
    registry.getCache('Page').getOrLoad(1, () => cache.getOrLoad(1, async () => name));
  await page();
  name = 'new';
  cache.delete(1);
  expect(await page()).toBe('new');
});

test('options may be the strings that environment variables hold', async () => {
  const decorator = Cached({ ttl: '1000', maxSize: '2', clone: 'true', verify: '0' });
  const { call, method, clock, registry } = await serviceWith(decorator, async (id) => ({ id }), {
    enabled: '1',
  });
  const first = await call(1);
  expect([await call(1), method.mock.calls.length]).toEqual([first, 1]);
  expect(await call(1)).not.toBe(first);
  clock.time += 1000;
  for (const id of [1, 2, 3]) await call(id);
  expect([method.mock.calls.length, registry.getCache('Service.method').getSize()]).toEqual([4, 2]);

  const off = await serviceWith(Cached(), async () => 1, { enabled: 'false' });
  await off.call().then(() => off.call());
  expect(off.method).toHaveBeenCalledTimes(2);
  expect(off.registry.getReport().mode).toBe('off');
});
