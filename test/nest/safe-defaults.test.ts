// What decorated methods do with no option set.
import { Readable } from 'node:stream';
import { describe, expect, test } from '@jest/globals';
import { StreamableFile } from '@nestjs/common';
import { isObservable, lastValueFrom, of } from 'rxjs';
import { Cached, CachedMany, CacheEvict, CachePut } from 'nestjs-lru-cache';
import { keysOf, manualSource, throws, USER, user } from '../support/harness.js';
import { serviceWith, startApp } from '../support/nest.js';
import { runProgram } from '../support/program.js';

describe('without a database', () => {
  class Users {
    @Cached('User') async find(id) {
      return user(id, 'a', { roles: [] });
    }
    @CachedMany('User') async many(ids) {
      return ids.map((id) => user(id, 'a', { roles: [] }));
    }
    @CachePut('User') async save(entity) {
      return entity;
    }
  }

  test.each([
    ['loaded', (users) => users.find(1)],
    ['loaded in bulk', async (users) => (await users.many([1]))[0]],
    ['put', (users) => users.save(user(1, 'a', { roles: [] }))],
  ])(
    "one caller's change of what was %s reaches no other, and it counts as memory",
    async (_, first) => {
      const { service, registry, cache } = await startApp([Users], { caches: { User: USER } });
      for (const ask of [first, (users) => users.find(1), () => cache.get(1)])
        (await ask(service)).roles.push('admin');
      expect([(await service.find(1)).roles, cache.getStats().hits]).toEqual([[], 3]);
      expect(registry.getReport().memory.used).toBeGreaterThan(0);
      cache.set(1, 'by hand');
      expect(registry.getReport().memory.used).toBe(0);
    },
  );

  test('what comes from a store is copied too', async () => {
    const caches = { User: { ...USER, ttl: '1m', store: new Map() } };
    const [first, second] = [
      await startApp([Users], { caches }),
      await startApp([Users], { caches }),
    ];
    await first.service.find(1);
    await first.registry.sync();
    (await second.service.find(1)).roles.push('admin');
    expect([(await second.service.find(1)).roles, second.cache.getStats().loads]).toEqual([[], 0]);
  });

  test("`LruCache`'s own methods and entry getters keep values by reference", async () => {
    const { cache } = await startApp([Users], { caches: { User: USER } });
    const values = [user(1), user(2), user(3)];
    cache.set(1, values[0]);
    await cache.getOrLoad(2, () => values[1]);
    cache.get(3, false, (key) => ({ key, value: values[2] }));
    values.forEach((value, i) => expect(cache.get(i + 1)).toBe(value));
  });

  test('500 results of 1 MB fit a heap of 256 MB', async () => {
    expect(await runProgram('large-results', { flags: ['--max-old-space-size=256'] })).toEqual({
      loaded: 500,
      put: 500,
      isBounded: true,
    });
  });

  test.each([
    ['a stream', () => Readable.from('a'), false],
    ['a StreamableFile', () => new StreamableFile(Readable.from('a')), false],
    ['a stream further in', () => ({ body: { stream: Readable.from('a') } }), true],
    ['a function', () => ({ format() {} }), true],
  ])('with `clone: false`, %s is shared: %#', async (_, make, isShared) => {
    for (const maxMemory of [undefined, '10mb']) {
      const { call } = await serviceWith(Cached('User'), async () => make(), {
        defaults: { clone: false },
        maxMemory,
      });
      expect((await call()) === (await call())).toBe(isShared);
    }
  });
});

test('@CachedMany gives an entity once if two keys lead to it, on a miss and on a hit', async () => {
  const ann = { id: 1, emails: ['a', 'b'] };
  const User = { primaryKey: (u) => u.id, alternateKeys: { email: (u) => u.emails } };
  const { call, method } = await serviceWith(
    CachedMany('User', { by: 'email' }),
    async () => [ann],
    { caches: { User } },
  );
  expect([await call(['a', 'b']), await call(['a', 'b']), method.mock.calls.length]).toEqual([
    [ann],
    [ann],
    1,
  ]);
});

describe('a write decorator never fails its method', () => {
  const DECORATORS = [
    ['an eviction by a DTO', () => CacheEvict('User')],
    ['a `key` that throws', () => CacheEvict('User', { key: throws })],
    ['a `key` that gives nothing', () => CacheEvict('User', { key: (dto) => dto.id })],
    ['`keys` that are no list', () => CacheEvict('User', { keys: () => 5 })],
    ['`tags` that throw', () => CacheEvict('Other', { tags: throws })],
    ['`tags` that are no texts', () => CacheEvict('Other', { tags: (dto) => [dto.id] })],
    ['a put whose `key` throws', () => CachePut('User', { key: throws })],
  ];

  test.each(DECORATORS)('with %s, it invalidates the type and its lists', async (_, decorator) => {
    const caches = { User: USER, List: { invalidatedBy: ['User'] } };
    const { call, cache, registry } = await serviceWith(decorator(), async () => 'created', {
      caches,
    });
    cache.set(1, user(1), { tags: ['any'] });
    registry.getCache('List').set('all', [1]);
    expect([await call({ name: 'new' }), keysOf(cache), keysOf(registry.getCache('List'))]).toEqual(
      ['created', [], []],
    );
  });

  test.each([{ keys: () => [] }, { tags: () => [] }])(
    'one that names no entry still empties the lists',
    async (options) => {
      const caches = { User: USER, List: { invalidatedBy: ['User'] } };
      const evict = CacheEvict('User', options);
      const { call, cache, registry } = await serviceWith(evict, async () => {}, { caches });
      cache.set(1, user(1));
      registry.getCache('List').set('all', [1]);
      await call([{ name: 'new' }]);
      expect([keysOf(cache), keysOf(registry.getCache('List'))]).toEqual([['1'], []]);
    },
  );

  test.each([{ mode: 'off' }, { enabled: false }])('nor with %j', async (options) => {
    for (const [, decorator] of DECORATORS) {
      const { call } = await serviceWith(decorator(), () => 'created', options);
      expect(call({ name: 'new' })).toBe('created');
    }
  });

  test.each([
    ['has no `primaryKey`', {}, async (dto) => dto],
    ['fails after its write', USER, throws],
  ])('a put of a DTO that %s leaves no old value', async (_, User, update) => {
    const { call, cache } = await serviceWith(CachePut('User'), async (dto) => update(dto), {
      caches: { User },
    });
    await cache.getOrLoad(1, () => user(1));
    await call({ userId: 1, email: 'new' }).catch(() => {});
    expect(cache.has(1)).toBe(false);
  });

  test('and leaves it an iterator of keys', async () => {
    const { call, cache } = await serviceWith(CacheEvict('User', { keys: (ids) => ids }), (ids) => [
      ...ids,
    ]);
    cache.set(1, 'a');
    expect([call([1, 2].values()), keysOf(cache)]).toEqual([[1, 2], []]);
  });
});

describe('a method that answers in several forms', () => {
  const FORMS = { value: (it) => it, promise: async (it) => it, Observable: of };
  const settled = (result) => (isObservable(result) ? lastValueFrom(result) : result);
  const pairs = Object.keys(FORMS).flatMap((first) =>
    Object.keys(FORMS).map((second) => [first, second]),
  );

  describe.each([
    ['cached', () => ({})],
    ['with a store', () => ({ caches: { User: { ttl: '1m', store: new Map() } } })],
    ['switched off', () => ({ mode: 'off' })],
  ])('%s', (_, options) => {
    test.each(pairs)('gives the right values as a %s, and then as a %s', async (first, second) => {
      const { call } = await serviceWith(
        Cached('User'),
        (id) => (id === 1 ? FORMS[first](true) : FORMS[second](false)),
        options(),
      );
      const results = [];
      for (const id of [1, 2, 2, 1]) results.push(await settled(call(id)));
      expect(results).toEqual([true, false, false, true]);
    });
  });

  test('keeps its own form from then on, with one warning', async () => {
    const { call, warnings } = await serviceWith(Cached('User'), (observe) =>
      observe ? of(1) : Promise.resolve(1),
    );
    await call(false);
    expect([true, false, true].map((observe) => isObservable(call(observe)))).toEqual([
      true,
      false,
      true,
    ]);
    expect(warnings).toEqual([expect.stringContaining('an Observable for some calls')]);
  });
});

describe('a load that has gone silent', () => {
  test('is joined for 30 seconds, and then replaced for good', async () => {
    const source = manualSource();
    const { call, clock } = await serviceWith(Cached('User'), async (id) => source(id));
    const early = [call(1), ((clock.time += 30_000), call(1))];
    clock.time += 1;
    const late = [call(1), call(1)];
    expect(source.calls).toHaveLength(2);
    source.calls[1].resolve('new');
    expect(await Promise.all(late)).toEqual(['new', 'new']);
    source.calls[0].resolve('old');
    expect([...(await Promise.all(early)), await call(1)]).toEqual(['old', 'old', 'new']);
  });

  test('is still stored if it ends before the next one', async () => {
    const source = manualSource();
    const { call, clock, cache } = await serviceWith(Cached('User'), async (id) => source(id));
    const slow = call(1);
    clock.time += 31_000;
    const next = call(1);
    source.calls[0].resolve('slow');
    expect([await slow, cache.get(1)]).toEqual(['slow', 'slow']);
    source.calls[1].resolve('next');
    await next;
  });

  test('is joined for as long as `loadTimeout` allows', async () => {
    const source = manualSource();
    const { call, clock } = await serviceWith(Cached({ ttl: '1m', loadTimeout: '5m' }), async () =>
      source(),
    );
    const calls = [call(), ((clock.time += 60_000), call())];
    source.calls[0].resolve(1);
    expect([await Promise.all(calls), source.calls.length]).toEqual([[1, 1], 1]);
  });
});
