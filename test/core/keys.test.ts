import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { CacheConfigError, CacheKeyError } from 'nestjs-lru-cache/core';
import { keysOf, setup, USER, user } from '../support/harness.js';

class Query {
  #secret;
  constructor(fields, secret?) {
    Object.assign(this, fields);
    this.#secret = secret;
  }
  get secret() {
    return this.#secret;
  }
}

function areOneKey(a, b) {
  const { cache } = setup();
  cache.set(a, 'value');
  return cache.has(b);
}

const nested = (depth) => (depth === 0 ? 1 : [nested(depth - 1)]);

describe('keys', () => {
  test.each([
    [1, '1'],
    [1n, 1],
    [-(2 ** 31), '-2147483648'],
    [2 ** 31, '2147483648'],
    [-0, '0'],
    [-5, '-5'],
    [1.5, '1.5'],
    [2 ** 40, String(2 ** 40)],
    [1e9, '1000000000'],
    [
      [1, { a: 2n }],
      ['1', { a: '2' }],
    ],
    [
      { a: 1, b: 2 },
      { b: 2, a: 1, c: undefined },
    ],
    [Object.assign(Object.create(null), { a: 1 }), { a: 1 }],
    [new Query({ a: 1 }, 'x'), new Query({ a: 1 }, 'y')],
    [new Date(0), '1970-01-01T00:00:00.000Z'],
    [{ toJSON: () => 7 }, '7'],
    [new Set([1, 2]), new Set([2, 1])],
    [
      new Map([
        [1, 'a'],
        [2, 'b'],
      ]),
      new Map([
        [2, 'b'],
        [1, 'a'],
      ]),
    ],
    [Buffer.from('ab'), Buffer.from('xab').subarray(1)],
    [new Uint8Array([1]).buffer, new Uint8Array([1]).buffer],
    [null, null],
    [undefined, undefined],
    [true, true],
    ['', ''],
  ])('pair %# is one key', (a, b) =>
    expect([areOneKey(a, b), areOneKey(b, a)]).toEqual([true, true]),
  );

  test.each([
    ['01', 1],
    [0, '-0'],
    [0, '-'],
    [-1, '-01'],
    ['1.0', 1],
    [' 1', 1],
    ['', 0],
    [true, 'true'],
    [null, 'null'],
    [null, undefined],
    [
      ['a:b', 'c'],
      ['a', 'b:c'],
    ],
    [['a,b'], ['a', 'b']],
    [[1], 1],
    [[], {}],
    [[undefined], []],
    [{ a: null }, {}],
    [new Query({ a: 1 }), { a: 1 }],
    [new Set([1]), [1]],
    [new Map([[1, 2]]), new Set([[1, 2]])],
    [Buffer.from('a'), 'a'],
    [Buffer.from('a'), Buffer.from('b')],
  ])('pair %# is two keys', (a, b) => expect(areOneKey(a, b)).toBe(false));

  test('no string equals a structural key, not even the one that it is reported as', () => {
    const { cache } = setup();
    cache.set({ a: 1 }, 'object');
    const [reported] = keysOf(cache);
    cache.set(reported, 'string');
    expect([cache.get({ a: 1 }), cache.get(reported)]).toEqual(['object', 'string']);
    expect(new Set(keysOf(cache)).size).toBe(2);
  });

  test('two JSON values are one key exactly when they are equal, numbers aside', () => {
    const normal = (value) => {
      if (typeof value === 'number') return String(value);
      if (value === null || typeof value !== 'object') return value;
      return Array.isArray(value)
        ? value.map(normal)
        : { fields: Object.entries(value).sort().map(normal) };
    };
    const json = fc.jsonValue({
      maxDepth: 2,
      stringUnit: fc.constantFrom('1', '"', ',', ':', '[', '\0', '~'),
    });
    const { cache } = setup();
    const property = fc.property(json, json, (a, b) => {
      cache.clear();
      cache.set(a, true);
      expect(cache.has(b)).toBe(JSON.stringify(normal(a)) === JSON.stringify(normal(b)));
    });
    fc.assert(property, { seed: 1, numRuns: 2000 });
  });

  const cycle = [];
  cycle.push(cycle);
  let doubled = [1];
  for (let i = 0; i < 30; i++) doubled = [doubled, doubled];

  test.each([
    ['a function', () => 1],
    ['a symbol', [Symbol()]],
    ['a symbol-keyed property', { [Symbol()]: 1 }],
    ['a promise', Promise.resolve()],
    ['a cycle', cycle],
    [
      'no visible fields',
      new (class {
        run() {}
      })(),
    ],
    ['no visible fields', new WeakMap()],
    ['an iterator', new Set([1]).values()],
    ['no visible fields', new Date(NaN)],
    ['64 KiB', 'x'.repeat(65_537)],
    ['64 KiB', '€'.repeat(22_000)],
    ['64 KiB', [Buffer.alloc(70_000)]],
    ['64 KiB', doubled],
    ['32 levels', nested(33)],
  ])('a key is refused for %s, and nothing changes', (reason, key) => {
    const { cache, events } = setup();
    expect(() => cache.set(key, 1)).toThrow(CacheKeyError);
    expect(() => cache.get(key)).toThrow(new RegExp(`Cache 'User'.*${reason}`));
    expect(() => cache.deleteAll([1, key])).toThrow(CacheKeyError);
    expect(events).toEqual([]);
  });

  test('a key that hides part of its state still loads directly, as one key', async () => {
    class Amount {
      #cents;
      currency = 'EUR';
      constructor(cents) {
        this.#cents = cents;
      }
      format() {
        return `${this.#cents}`;
      }
    }
    const { cache } = setup();
    expect(await cache.getOrLoad(new Amount(1), () => 'first')).toBe('first');
    expect(await cache.getOrLoad(new Amount(2), () => 'second')).toBe('first');
  });

  test('a key may be 64 KiB long and 32 levels deep', () => {
    for (const key of ['x'.repeat(65_536), nested(32)]) expect(areOneKey(key, key)).toBe(true);
  });

  test('entries report keys as strings, and loaders get them as given', async () => {
    const { cache } = setup();
    expect(await cache.getOrLoad(5n, (key) => typeof key)).toBe('bigint');
    expect(keysOf(cache)).toEqual(['5']);
  });
});

describe('alternate keys', () => {
  test('unnamed keys share the space of primary keys, and a primary key wins', () => {
    const { cache } = setup({ alternateKeys: (u) => [u.email, u.nick, null] });
    cache.set(1, user(1, 'a@x', { nick: '2' }));
    expect([cache.get('a@x').id, cache.get(2).id]).toEqual([1, 1]);
    cache.set(2, user(2));
    expect(cache.get(2).id).toBe(2);
    expect(cache.getEntries()[0].alternateKeys).toEqual(new Set(['a@x', '2']));
  });

  test('an expired primary key gives way to an unnamed one', () => {
    const { cache, clock } = setup();
    cache.set({ key: 1, value: 'alias', alternateKeys: 2 });
    cache.set(2, 'primary', { ttl: 5 });
    clock.time += 5;
    expect(cache.get(2)).toBe('alias');
  });

  test('each named key has a space of its own', () => {
    const { cache } = setup(USER);
    cache.set(1, user(1, '42'));
    cache.set(42, user(42));
    expect([cache.getBy('email', 42).id, cache.get('42').id, cache.get('42@x')]).toEqual([
      1,
      42,
      undefined,
    ]);
    expect(cache.getEntries()[0].alternateKeys.size).toBe(0);
  });

  test('a new email drops the old one', () => {
    const { cache } = setup(USER);
    cache.set(1, user(1, 'old'));
    cache.set(1, user(1, 'new'));
    expect([cache.getBy('email', 'old'), cache.getBy('email', 'new').id]).toEqual([undefined, 1]);
  });

  test('an entry whose derived key is claimed by another is invalidated', () => {
    const { cache, events } = setup(USER);
    cache.set(1, user(1, 'a'));
    cache.set(2, user(2, 'a'));
    expect(keysOf(cache)).toEqual(['2']);
    expect(events[1]).toEqual(['User invalidations 1 conflict', 'User inserts 2 set']);
  });

  test('given keys add to earlier ones, also through a transaction and a reload', async () => {
    const { cache, registry } = setup();
    cache.set({ key: 1, value: 'a', alternateKeys: 'x' });
    registry.transaction(() => cache.set({ key: 1, value: 'b', alternateKeys: ['y'] }));
    cache.set(1, 'c');
    await cache.refresh(1, () => 'd');
    expect([cache.get('x'), cache.get('y')]).toEqual(['d', 'd']);
  });

  test('a given key that another entry holds throws, and changes nothing', () => {
    const { cache, events } = setup();
    cache.setAll([
      { key: 1, value: 'a', alternateKeys: 'x' },
      { key: 'x', value: 'hides it' },
    ]);
    const taken = { key: 3, value: 'c', alternateKeys: 'x' };
    expect(() => cache.setAll([{ key: 2, value: 'b' }, taken])).toThrow(CacheKeyError);
    expect(() =>
      cache.setAll([2, 3].map((key) => ({ key, value: key, alternateKeys: 'y' }))),
    ).toThrow(CacheKeyError);
    expect([keysOf(cache), events.length]).toEqual([['1', 'x'], 1]);
  });

  test('a name that the type does not have is an error that lists its names', async () => {
    const { cache, registry } = setup(USER);
    expect(() => cache.getBy('mail', 1)).toThrow(/named 'mail'. It has: email/);
    expect(() => registry.getCache('Bare').deleteBy('mail', 1)).toThrow(CacheConfigError);
    registry.define('NoPrimary', { alternateKeys: USER.alternateKeys });
    await expect(
      registry.getCache('NoPrimary').getOrLoad(1, () => 1, { by: 'email' }),
    ).rejects.toThrow(/primaryKey/);
  });
});

describe('values', () => {
  test('are kept by reference, and 0, "" and false are cached but null and undefined are not', async () => {
    const { cache } = setup();
    const values = [{}, 0, '', false, null, undefined];
    for (const [key, value] of values.entries())
      expect(await cache.getOrLoad(key, () => value)).toBe(value);
    expect(keysOf(cache)).toEqual(['0', '1', '2', '3']);
    expect(cache.get(0)).toBe(values[0]);
  });

  test('with clone, nobody can change what is cached', async () => {
    const { cache, registry } = setup({ ...USER, clone: (value) => ({ ...value }) });
    const spoil = (value) => (value.email = 'spoilt');
    registry.registerCacheChangedHandler((event) =>
      event.User.inserts.forEach(({ value }) => spoil(value)),
    );
    const original = user(1);
    cache.set(1, original);
    const loaded = await Promise.all([2, 2].map((id) => cache.getOrLoad(id, async () => user(id))));
    expect(loaded[0]).not.toBe(loaded[1]);
    const many = await cache.getMany([1, 3], () => [user(3)]);
    const got = cache.get(4, false, (key) => ({ key, value: user(key) }));
    [
      original,
      ...loaded,
      ...many,
      got,
      cache.get(1),
      cache.peek(2),
      cache.getEntries()[0].value,
    ].forEach(spoil);
    expect([1, 2, 3, 4].map((id) => cache.get(id))).toEqual([1, 2, 3, 4].map((id) => user(id)));
  });
});
