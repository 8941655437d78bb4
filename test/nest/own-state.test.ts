// All of an argument's own state tells two calls apart.
import { expect, test } from '@jest/globals';
import { ObjectId } from 'bson';
import dayjs from 'dayjs';
import { Cached, CachedMany, CacheEvict } from 'nestjs-lru-cache';
import { USER, user } from '../support/harness.js';
import { serviceWith, startApp } from '../support/nest.js';

class Ids extends Array {}
class Filters extends Map {}
class Dto {
  page = 1;
}
class Amount {
  toJSON() {
    return '5';
  }
}

const ARGUMENTS = {
  'an array': () => [1, 2],
  'an Array subclass': () => Ids.of(1, 2),
  'a Map': () => new Map([[1, 2]]),
  'a Map subclass': () => new Filters([[1, 2]]),
  'a Set': () => new Set([1]),
  'a record': () => ({ page: 1 }),
  'an empty record': () => ({}),
  'a record with no prototype': () => Object.assign(Object.create(null), { page: 1 }),
  'a DTO': () => new Dto(),
  'an object with `toJSON()`': () => new Amount(),
  'a Date': () => new Date(5),
  'a date of Day.js': () => dayjs(5),
  'an ObjectId': () => new ObjectId('a'.repeat(24)),
  'a Buffer': () => Buffer.from('ab'),
  'an ArrayBuffer': () => new ArrayBuffer(2),
  'a RegExp': () => /a/,
  'an Error': () => new Error('a'),
  'a URL': () => new URL('https://example.com'),
  URLSearchParams: () => new URLSearchParams('a=1'),
  Headers: () => new Headers({ a: '1' }),
};
const TENANT = Symbol('tenant');
const FIELDS = {
  'a field': ['tenant', (value) => ({ value, enumerable: true })],
  'a field that is not enumerable': ['tenant', (value) => ({ value })],
  'a getter of its own': ['tenant', (value) => ({ get: () => value })],
  'a function of its own': ['tenant', (value) => ({ value: () => value })],
  'a symbol': [TENANT, (value) => ({ value })],
};
const read = (field) => (typeof field === 'function' ? field() : field);

test.each(Object.entries(ARGUMENTS))(
  "one tenant never gets another's result, with the tenant on %s",
  async (_, make) => {
    for (const [kind, [name, describe]] of Object.entries(FIELDS)) {
      const { call } = await serviceWith(Cached('User'), async (...args) =>
        read((args.at(-1).inner ?? args.at(-1))[name]),
      );
      const of = (tenant) => Object.defineProperty(make(), name, describe(tenant));
      for (const wrap of [(it) => [it], (it) => [1, it], (inner) => [{ inner }]]) {
        const results = [
          await call(...wrap(make())),
          await call(...wrap(of('a'))),
          await call(...wrap(of('b'))),
        ];
        expect([kind, results]).toEqual([kind, [undefined, 'a', 'b']]);
      }
    }
  },
);

test.each(Object.entries(ARGUMENTS))('%s with an equal hidden field is a hit', async (_, make) => {
  const { call, method } = await serviceWith(Cached('User'), async () => 1);
  for (let i = 0; i < 2; i++) await call(Object.defineProperty(make(), 'tenant', { value: 'a' }));
  expect(method).toHaveBeenCalledTimes(1);
});

test('a collection with private fields runs uncached', async () => {
  class Scoped extends Set {
    #tenant;
    constructor(tenant) {
      super([1]);
      this.#tenant = tenant;
    }
    tenant() {
      return this.#tenant;
    }
  }
  const { call, warnings } = await serviceWith(Cached('User'), async (ids) => ids.tenant());
  expect([await call(new Scoped('a')), await call(new Scoped('b')), warnings]).toEqual([
    'a',
    'b',
    [expect.stringContaining('private fields')],
  ]);
});

test('a bulk method gets the very list if that has a field', async () => {
  const find = async (ids) => ids.map((id) => user(id, ids.tenant));
  const { call } = await serviceWith(CachedMany('User'), find, { caches: { User: USER } });
  for (const tenant of ['a', 'b'])
    for (const list of [
      Object.assign([1], { tenant }),
      new (class extends Array {
        get tenant() {
          return tenant;
        }
      })().concat(1),
    ])
      expect([...(await call(list))]).toEqual([user(1, tenant)]);
});

test('an eviction reaches the key whatever hidden state it was loaded with', async () => {
  class Lists {
    @Cached('User') async find(_ids) {
      return 1;
    }
    @CacheEvict('User', { key: (ids) => ids }) async change(_ids) {}
  }
  const { service, cache } = await startApp([Lists]);
  await service.find(Object.assign([1], { tenant: 'a' }));
  expect(cache.getSize()).toBe(1);
  await service.change([1]);
  expect(cache.getSize()).toBe(0);
});
