import { describe, expect, jest, test } from '@jest/globals';
import { CacheConfigError } from 'nestjs-lru-cache/core';
import {
  boom,
  keysOf,
  manualSource,
  settle,
  setup,
  throws,
  USER,
  user,
} from '../support/harness.js';

const BY_EMAIL = { by: 'email' };

describe('shared loads', () => {
  test('concurrent misses share one load, also when more run than the cache has room for', async () => {
    const { cache } = setup({ maxSize: 2 });
    const source = manualSource();
    const keys = Array.from({ length: 100 }, (_, i) => i % 10);
    const reads = keys.map((key) => cache.getOrLoad(key, source));
    for (const { args, resolve } of source.calls) resolve(args[0]);
    expect([await Promise.all(reads), source.calls.length, cache.getSize()]).toEqual([keys, 10, 2]);
  });

  test('an entry getter may ask a direct loader for its own key', async () => {
    const { cache } = setup({
      entryGetter: async (key) => (
        await settle(),
        { key, value: await cache.getOrLoad(key, async () => 'inner') }
      ),
    });
    expect(await cache.get(1)).toBe('inner');
  });

  test('an error reaches every waiting caller as it was thrown, and is not cached', async () => {
    const { cache, errors } = setup();
    const source = manualSource();
    const reads = [1, 1].map((key) => cache.getOrLoad(key, source));
    source.calls[0].reject(boom);
    for (const read of reads) await expect(read).rejects.toBe(boom);
    await expect(cache.getOrLoad(1, throws)).rejects.toBe(boom);
    expect([await cache.getOrLoad(1, () => 'ok'), errors]).toEqual(['ok', []]);
  });

  test('a result that the asked key would not find is returned unstored, with one warning', async () => {
    const { cache, warnings } = setup(USER);
    for (const key of ['A@X', 'B@X'])
      expect((await cache.getOrLoad(key, () => user(1), BY_EMAIL)).id).toBe(1);
    expect([cache.getSize(), warnings]).toEqual([
      0,
      [expect.stringMatching(/Cache 'User'.*not cached/)],
    ]);
    expect(warnings[0]).not.toContain('@X');
  });

  test.each([
    { primaryKey: throws },
    { primaryKey: () => undefined },
    { alternateKeys: throws },
    { tags: throws },
    { tags: () => [1] },
    { ttl: throws },
    { ttl: () => 'soon' },
    { weigh: throws },
    { weigh: () => -1 },
    { clone: throws },
  ])('a function of the result that fails (%#) fails no call', async (options) => {
    const { cache, errors } = setup(options);
    expect(await cache.getOrLoad(1, async () => 'value')).toBe('value');
    expect([cache.getSize(), errors.length]).toEqual([0, 1]);
  });

  test('bad arguments reject', async () => {
    const { cache } = setup();
    const calls = [
      cache.getOrLoad(1),
      cache.getOrLoad(1, () => 1, { tll: 1 }),
      cache.refresh(1),
      cache.getMany([1], () => []),
    ];
    for (const call of calls) await expect(call).rejects.toThrow(CacheConfigError);
  });
});

describe('a write wins over every load that began before it', () => {
  const writes = {
    set: ({ cache }) => (
      cache.set(1, user(1, 'new@x')),
      cache.setMaxSize(1),
      cache.get(9, false, (key) => ({ key, value: user(9) }))
    ),
    delete: ({ cache }) => cache.delete(1),
    deleteBy: ({ cache }) => cache.deleteBy('email', '1@x'),
    'a set that claims its email': ({ cache }) => (cache.set(2, user(2, '1@x')), cache.delete(2)),
    clear: ({ cache }) => cache.clear(),
    clearAllCaches: ({ registry }) => registry.clearAllCaches(),
    tag: ({ registry }) => registry.invalidateTags('user:1'),
    invalidatedBy: ({ registry }) => registry.getCache('Team').delete(5),
  };
  const cases = Object.keys(writes).flatMap((write) => [
    [write, 1, undefined],
    [write, '1@x', BY_EMAIL],
  ]);

  test.each(cases)('%s against a load of %s', async (write, key, options) => {
    const context = setup({ ...USER, tags: (u) => `user:${u.id}`, invalidatedBy: ['Team'] });
    const source = manualSource();
    const read = () => context.cache.getOrLoad(key, source, options);
    const [starter, before] = [read(), read()];
    writes[write](context);
    const after = [read(), read()];
    source.calls[0].resolve(user(1, '1@x', { age: 'old' }));
    expect([(await starter).age, (await before).age, context.cache.has(1)]).toEqual([
      'old',
      'old',
      false,
    ]);
    await settle();
    source.calls[1].resolve(user(1, '1@x', { age: 'new' }));
    expect((await Promise.all(after)).map(({ age }) => age)).toEqual(['new', 'new']);
    expect([context.cache.get(1).age, source.calls.length]).toEqual(['new', 2]);
  });

  test('an old load that ends last does not replace a newer one', async () => {
    const { cache } = setup();
    const source = manualSource();
    const old = cache.getOrLoad(1, source);
    cache.delete(1);
    await cache.getOrLoad(1, () => 'new');
    source.calls[0].resolve('old');
    expect([await old, cache.get(1)]).toEqual(['old', 'new']);
  });

  test('a sync getter that writes its own key loses too', () => {
    const { cache } = setup();
    expect(cache.get(1, false, (key) => (cache.set(1, 'new'), { key, value: 'old' }))).toBe('old');
    expect(cache.get(1)).toBe('new');
  });

  test.each([
    ['an empty result', (call) => call.resolve(null)],
    ['a thrown "not found"', (call) => call.reject(boom)],
  ])('%s for an alternate key loses to any write of its type', async (_name, end) => {
    const { cache } = setup({ ...USER, missingTtl: '1m' });
    const source = manualSource();
    cache.getOrLoad('7@x', source, BY_EMAIL).catch(() => {});
    cache.delete(7);
    const after = cache.getOrLoad('7@x', source, BY_EMAIL);
    end(source.calls[0]);
    await settle();
    source.calls[1].resolve(user(7));
    expect(await after).toEqual(user(7));
  });

  test('a late caller is given what a write has stored meanwhile', async () => {
    const { cache } = setup(USER);
    const source = manualSource();
    void cache.getOrLoad('1@x', source, BY_EMAIL);
    cache.delete(1);
    const after = cache.getOrLoad('1@x', source, BY_EMAIL);
    cache.set(1, user(1, '1@x', { age: 'new' }));
    source.calls[0].resolve(user(1));
    expect([(await after).age, source.calls.length]).toEqual(['new', 1]);
  });

  test('20,000 writes to other keys cost a load nothing, wherever the log turns over', async () => {
    const { cache } = setup(USER);
    void cache.getOrLoad('hung', manualSource());
    for (let id = 0; id < 19_999; id++) cache.delete(`earlier ${id}`);
    const source = manualSource();
    const first = cache.getOrLoad(1, source);
    for (let id = 2; id <= 20_001; id++) cache.set(id, user(id));
    const second = cache.getOrLoad(1, source);
    source.calls[0].resolve(user(1));
    expect([await first, await second, cache.get(1), source.calls.length]).toEqual([
      user(1),
      user(1),
      user(1),
      1,
    ]);
  });

  test.each([25_000, 50_000])(
    'a write still wins when %d others have followed it',
    async (count) => {
      const { cache } = setup();
      const source = manualSource();
      const read = cache.getOrLoad(1, source);
      for (let id = 1; id <= count; id++) cache.delete(id);
      source.calls[0].resolve('old');
      expect([await read, cache.has(1)]).toEqual(['old', false]);
    },
  );
});

describe('refresh', () => {
  test('serves the old value meanwhile, and keeps it on failure', async () => {
    const { cache } = setup();
    const source = manualSource();
    cache.set(1, 'old');
    const failing = cache.refresh(1, source);
    source.calls[0].reject(boom);
    await expect(failing).rejects.toBe(boom);
    const working = cache.refresh(1, source);
    expect(await cache.getOrLoad(1, source)).toBe('old');
    source.calls[1].resolve('new');
    expect([await working, cache.get(1)]).toEqual(['new', 'new']);
  });

  test('overtakes earlier loads, and loses to later writes', async () => {
    const { cache } = setup({ entryGetter: async (key) => ({ key, value: 'refreshed' }) });
    const source = manualSource();
    const earlier = cache.getOrLoad(1, source);
    expect(await cache.refresh(1)).toBe('refreshed');
    const overtaken = cache.refresh(2, source);
    cache.set(2, 'written');
    for (const call of source.calls) call.resolve('old');
    await Promise.all([earlier, overtaken]);
    expect([cache.get(1), cache.get(2)]).toEqual(['refreshed', 'written']);
  });

  test('drops an entity that the source no longer has', async () => {
    const { cache } = setup();
    cache.set(1, 'old');
    expect([await cache.refresh(1, () => null), cache.has(1)]).toEqual([null, false]);
  });
});

describe('getMany', () => {
  const loader = () =>
    jest.fn(async (ids) =>
      ids
        .filter((id) => id < 10)
        .map((id) => user(Number(id)))
        .reverse(),
    );
  const ids = (users) => users.map(({ id }) => id);

  test('shares entries with single reads, and fetches only what is missing, in one call', async () => {
    const { cache } = setup(USER);
    const load = loader();
    cache.set(2, user(2));
    expect(ids(await cache.getMany([3, 2, 99, '1', 3, 1], load))).toEqual([3, 2, 1]);
    expect(ids(await cache.getMany([1, 2], load))).toEqual([1, 2]);
    expect(await cache.getMany([], load)).toEqual([]);
    expect([load.mock.calls, cache.getBy('email', '3@x').id, cache.getStats().loads]).toEqual([
      [[[3, 99, '1']]],
      3,
      1,
    ]);
  });

  test('does not fetch what other calls have in flight', async () => {
    const { cache } = setup(USER);
    const load = loader();
    const single = jest.fn();
    const [a, b, c] = await Promise.all([
      cache.getMany([1, 2], load),
      cache.getMany([2, 3], load),
      cache.getOrLoad(3, single),
    ]);
    expect([ids(a), ids(b), c.id, load.mock.calls, single.mock.calls]).toEqual([
      [1, 2],
      [2, 3],
      3,
      [[[1, 2]], [[3]]],
      [],
    ]);
  });

  test('a write during the call costs only the key that it touched', async () => {
    const { cache } = setup(USER);
    const source = manualSource();
    const first = cache.getMany([1, 2, 3], source);
    cache.delete(2);
    const second = cache.getMany([1, 2], source);
    source.calls[0].resolve([1, 2, 3].map((id) => user(id, `old${id}`)));
    await first;
    expect([keysOf(cache), source.calls[1].args]).toEqual([['1', '3'], [[2]]]);
    source.calls[1].resolve([user(2, 'new')]);
    expect((await second).map(({ email }) => email)).toEqual(['old1', 'new']);
  });

  test('remembers absent keys with missingTtl, and finds unnamed keys', async () => {
    const { cache } = setup({ ...USER, alternateKeys: (u) => u.email, missingTtl: '1m' });
    const load = jest.fn(() => [user(1), null]);
    for (let i = 0; i < 2; i++) expect(ids(await cache.getMany(['1@x', 1, 2], load))).toEqual([1]);
    expect([load.mock.calls.length, keysOf(cache)]).toEqual([1, ['1']]);
  });

  test('returns values without a primary key unstored, and then remembers no absence', async () => {
    const { cache, errors } = setup({ ...USER, missingTtl: '1m' });
    expect(await cache.getMany([1, 2], () => [{}, user(1), {}])).toEqual([user(1), {}, {}]);
    expect([errors.length, await cache.getOrLoad(2, () => user(2))]).toEqual([1, user(2)]);
  });

  test('leaves out a value that answers no key, warns, and then remembers no absence', async () => {
    const { cache, warnings } = setup({ ...USER, missingTtl: '1m' });
    expect(await cache.getMany(['ABC'], () => [user('xyz')])).toEqual([]);
    expect([warnings, cache.getSize()]).toEqual([[expect.stringContaining('left out')], 0]);
    expect(await cache.getOrLoad('ABC', () => user('ABC'))).toEqual(user('ABC'));
  });

  test.each([
    ['ABC', 'abc'],
    ['Änn ', 'ann'],
    ['007', 7],
  ])(
    'gives the value that a database found for %j under %j, and does not store it',
    async (asked, id) => {
      const { cache, warnings } = setup({ ...USER, missingTtl: '1m' });
      const ask = () => cache.getMany([asked, 'b'], async () => [user('b'), user(id)]);
      expect(await Promise.all([ask(), ask()])).toEqual(Array(2).fill([user(id), user('b')]));
      expect([warnings, keysOf(cache)]).toEqual([
        [expect.stringContaining('spelt otherwise')],
        ['b'],
      ]);
    },
  );

  test('a failure rejects the call and counts once', async () => {
    const { cache } = setup(USER);
    await expect(cache.getMany([1, 2], throws)).rejects.toBe(boom);
    await expect(cache.getMany([1, 2], () => user(1))).rejects.toThrow(/result must be an array/);
    expect(cache.getStats()).toMatchObject({ loads: 2, loadErrors: 2, size: 0 });
  });
});

test.each([{ track: true }, { clone: true }, { tags: 'page' }])(
  'a load that began before its type was defined as %j is not stored, and nobody joins it',
  async (options) => {
    const { registry } = setup();
    const pages = registry.getCache('Page');
    const source = manualSource();
    const early = pages.getOrLoad(1, source);
    registry.define('Page', options);
    const late = pages.getOrLoad(1, source);
    source.calls[0].resolve('early');
    expect([await early, pages.has(1)]).toEqual(['early', false]);
    source.calls[1].resolve('late');
    expect([await late, pages.get(1)]).toEqual(['late', 'late']);
  },
);
