import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, jest, test } from '@jest/globals';
import { EMPTY, firstValueFrom, lastValueFrom, Observable, of, throwError, toArray } from 'rxjs';
import { Cached, CachedMany } from 'nestjs-lru-cache';
import {
  boom,
  collectGarbage,
  keysOf,
  manualSource,
  settle,
  USER,
  user,
} from '../support/harness.js';
import { serviceWith, startApp } from '../support/nest.js';

const WITH_USER = { caches: { User: USER } };

describe('@Cached', () => {
  test('100 concurrent calls run the method once, and a call by email finds the same entry', async () => {
    const query = jest.fn(async (id) => user(Number(id)));
    class Users {
      @Cached('User') findById(id): Promise<object> {
        return query(id);
      }
      @Cached('User', { by: 'email' }) findByEmail(email): Promise<object> {
        return query(email);
      }
    }
    const { service, warnings } = await startApp([Users], WITH_USER);
    const found = await Promise.all(
      Array.from({ length: 100 }, (_, i) => service.findById(i % 2 ? 1 : '1')),
    );
    expect(await service.findByEmail('1@x')).toEqual(found[99]);
    expect([query.mock.calls.length, warnings]).toEqual([1, []]);
  });

  test('the key is the only argument, or else all of them without trailing undefined', async () => {
    const { call, cache } = await serviceWith(Cached('User'), async (...args) => args.length);
    for (const args of [[], [undefined], [1], [1, undefined], [1, 2], [undefined, 1]])
      await call(...args);
    expect([[], 1, [1, 2], [undefined, 1]].map((key) => cache.get(key))).toEqual([0, 1, 2, 2]);
    expect(cache.getSize()).toBe(4);
  });

  test('every function of the options gets the instance as this', async () => {
    const seen = {};
    const spy = (name, result) =>
      function (...args) {
        seen[name] = [this, ...args];
        return result;
      };
    const options = {
      key: spy('key', 5),
      when: spy('when', true),
      unless: spy('unless', false),
      primaryKey: spy('primaryKey', 5),
      alternateKeys: spy('alternateKeys', 'x'),
      ttl: spy('ttl', '1s'),
      tags: spy('tags', 't'),
    };
    const { call, service } = await serviceWith(Cached('User', options), async () => 'value');
    await call(1, 2);
    const [ofArguments, ofValue] = [
      [service, 1, 2],
      [service, 'value'],
    ];
    expect(seen).toEqual({
      key: ofArguments,
      when: ofArguments,
      unless: ofValue,
      primaryKey: ofValue,
      alternateKeys: ofValue,
      ttl: ofValue,
      tags: [service, 'value', 1, 2],
    });
    expect(Object.values(seen).every(([self]) => self === service)).toBe(true);
  });

  test("its tags and alternate keys add to the type's, and its ttl replaces the type's", async () => {
    const options = { ttl: '1s', tags: 'own', alternateKeys: { nick: (u) => `n${u.id}` } };
    const { call, cache, registry, clock } = await serviceWith(
      Cached('User', options),
      async (id) => user(id),
      {
        caches: { User: { ...USER, ttl: 1, tags: 'type' } },
      },
    );
    for (const tag of ['own', 'type']) {
      await call(1);
      clock.time += 999;
      expect([cache.getBy('nick', 'n1').id, cache.getBy('email', '1@x').id]).toEqual([1, 1]);
      registry.invalidateTags(tag);
      expect(cache.has(1)).toBe(false);
    }
    // Stored without the method's key, and so removed with the whole type.
    cache.set(1, user(1));
    cache.deleteBy('nick', 'n1');
    expect(cache.has(1)).toBe(false);
  });

  test('when skips the cache, and unless skips the store', async () => {
    const options = { when: (id) => id !== 1, unless: (value) => value === 2 };
    const { call, cache } = await serviceWith(Cached('User', options), async (id) => id);
    cache.set(1, 'cached');
    expect([await call(1), await call(2), await call(3), keysOf(cache)]).toEqual([
      1,
      2,
      3,
      ['1', '3'],
    ]);
  });

  test('an oversized key runs uncached with one warning', async () => {
    const { call, method, warnings } = await serviceWith(Cached('User'), async () => 'value');
    const long = 'x'.repeat(70_000);
    expect([await call(long), await call(long), method.mock.calls.length]).toEqual([
      'value',
      'value',
      2,
    ]);
    expect(warnings).toEqual([expect.stringMatching(/Service\.method.*uncached/)]);
  });

  test('a controller, its service and its repository may all be cached under one key', async () => {
    const query = jest.fn(async () => user(1));
    const key = (id) => id;
    class Layers {
      @Cached('User', { key }) async controller(id) {
        return settle().then(() => this.service(id));
      }
      @Cached('User', { key }) async service(id) {
        return settle().then(() => this.repository(id));
      }
      @Cached('User', { key }) async repository() {
        return query();
      }
    }
    const { service } = await startApp([Layers], {
      caches: { User: { ...USER, ttl: '1m', store: new Map() } },
    });
    await Promise.all([service.controller(1), service.service(1), service.controller(1)]);
    expect(query).toHaveBeenCalledTimes(1);
  });
});

describe('a method keeps its kind', () => {
  test('where its type says it, even if its first call is a hit', async () => {
    class Service {
      @Cached('A') sync(_id): string {
        throw boom;
      }
      @Cached('B') promise(_id): Promise<string> {
        throw boom;
      }
      @Cached('C') observable(_id): Observable<string> {
        throw boom;
      }
    }
    const { service, registry } = await startApp([Service]);
    for (const type of 'ABC') registry.getCache(type).set(1, type);
    expect(service.sync(1)).toBe('A');
    await expect(service.promise(1)).resolves.toBe('B');
    expect(await firstValueFrom(service.observable(1))).toBe('C');
    expect(() => service.sync(2)).toThrow(boom);
    await expect(service.promise(2)).rejects.toBe(boom);
    await expect(firstValueFrom(service.observable(2))).rejects.toBe(boom);
  });

  test.each([
    ['sync', (value) => value, (result) => [result]],
    ['promise', (value) => Promise.resolve(value), (result) => result.then((value) => [value])],
    [
      'Observable',
      (value) => of('early', value),
      (result) => lastValueFrom(result.pipe(toArray())),
    ],
  ])('where only the first call shows that it is %s', async (_kind, wrap, unwrap) => {
    const { call, cache, method } = await serviceWith(Cached('User'), () => wrap('loaded'));
    cache.set(1, 'cached');
    for (const key of [1, 1, 2, 2]) expect(await unwrap(call(key))).toEqual(['loaded']);
    expect([method.mock.calls, cache.getStats().loads]).toEqual([[[1], [2]], 2]);
  });

  test('a method that turns out to answer either way gives promises from then on', async () => {
    const { call } = await serviceWith(Cached('User'), (id) =>
      id === 0 ? null : Promise.resolve(id),
    );
    expect([call(0), await call(1)]).toEqual([null, 1]);
    await expect(call(1)).resolves.toBe(1);
  });

  test('an Observable is lazy, and its errors and its emptiness are not cached', async () => {
    const sources = [of('skipped', 'all'), throwError(() => boom), EMPTY, of('a')];
    const { call, method } = await serviceWith(Cached('User', { when: (id) => id > 0 }), () =>
      sources.shift(),
    );
    const values = (observable) => lastValueFrom(observable.pipe(toArray()));
    expect(await values(call(0))).toEqual(['skipped', 'all']);
    const lazy = call(1);
    expect(method).toHaveBeenCalledTimes(1);
    await expect(values(lazy)).rejects.toBe(boom);
    expect([await values(lazy), await values(lazy), await values(lazy)]).toEqual([
      [],
      ['a'],
      ['a'],
    ]);
    sources.push(of(1, 2));
    expect(await values(call(0))).toEqual([1, 2]);
  });

  test('a write between the first call and its subscription wins', async () => {
    let row = 'old';
    const { call, cache } = await serviceWith(Cached('User'), () => of(row));
    const eager = call(1);
    row = 'new';
    cache.delete(1);
    expect([await firstValueFrom(eager), cache.has(1), await firstValueFrom(eager)]).toEqual([
      'old',
      false,
      'new',
    ]);
  });
});

describe('@CachedMany', () => {
  const rows = (ids) =>
    ids
      .filter((id) => id < 10)
      .map((id) => user(id))
      .reverse();

  test.each([
    ['async', async (ids) => rows(ids), (result) => result],
    ['sync', rows, (result) => (expect(Array.isArray(result)).toBe(true), result)],
    ['promise', (ids) => Promise.resolve(rows(ids)), (result) => result],
    ['Observable', (ids) => of(rows(ids)), firstValueFrom],
  ])('a %s method gets the missing keys only', async (_kind, fn, unwrap) => {
    const { call, method, cache } = await serviceWith(CachedMany('User'), fn, WITH_USER);
    for (const ids of [
      [2, 1, 99],
      [3, 1, 2],
      [1, 3],
    ]) {
      expect(await unwrap(call(ids))).toEqual(rows(ids).reverse());
    }
    expect([method.mock.calls, cache.getStats().loads]).toEqual([[[[2, 1, 99]], [[3]]], 2]);
  });

  test('looks up by a named key, and leaves out what unless says', async () => {
    const source = manualSource();
    const options = { by: 'email', unless: (u) => u.id === 2 };
    const { call, cache } = await serviceWith(
      CachedMany('User', options),
      async (keys) => source(keys),
      WITH_USER,
    );
    const read = call(['2@x', '1@x']);
    source.calls[0].resolve([user(1), user(2)]);
    expect([await read, keysOf(cache)]).toEqual([[user(2), user(1)], ['1']]);
  });

  test('runs uncached with an argument that its keys would leave out', async () => {
    const { call, method, warnings } = await serviceWith(
      CachedMany('User'),
      async () => [user(1)],
      WITH_USER,
    );
    for (const args of [[[1], 'a'], [[1], 'b'], ['12']])
      expect(await call(...args)).toEqual([user(1)]);
    expect(method.mock.calls).toEqual([[[1], 'a'], [[1], 'b'], ['12']]);
    expect(warnings).toEqual([
      expect.stringMatching(/only argument/),
      expect.stringMatching(/keys must be an array/),
    ]);
  });
});

test("the promise that an entry's hits share keeps no caller's async context, and goes with its value", async () => {
  const { call, cache } = await serviceWith(Cached('User'), async (id) => user(id), {
    defaults: { clone: false },
  });
  const context = new AsyncLocalStorage();
  const ask = async () => {
    const request = {};
    await context.run(request, () => call(1));
    return new WeakRef(request);
  };
  await call(1); // The mock keeps what it returned, so the load is nobody's.
  const requests = [await ask(), await ask(), await ask(), await ask()];
  expect(call(1)).toBe(call(1));
  await collectGarbage();
  expect(requests.map((request) => request.deref())).toEqual(Array(4).fill(undefined));
  cache.set(1, user(1, 'new'));
  expect(await call(1)).toEqual(user(1, 'new'));
});
