import { describe, expect, jest, test } from '@jest/globals';
import { ClassSerializerInterceptor, Controller, Get, UseInterceptors } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { Exclude } from 'class-transformer';
import Keyv from 'keyv';
import { Cached, CacheRegistry, LruCacheModule } from 'nestjs-lru-cache';
import { boom, deferred, settle, setup, until, USER, user } from '../support/harness.js';
import { listen } from '../support/nest.js';
import { testStoreContract } from './store-contract.js';

describe('a Map as the store', () => testStoreContract(() => new Map()));
describe('a Keyv as the store', () => testStoreContract(() => new Keyv()));

describe('any plain store', () => {
  /** A store over a Map, whose methods are spies. Messages that the bus is given go to `sent`. */
  function withStore(options = {}) {
    const map = new Map();
    const store = Object.fromEntries(
      ['get', 'set', 'delete', 'clear'].map((name) => [
        name,
        jest.fn(async (...args) => map[name](...args)),
      ]),
    );
    const sent = [];
    const connection = {
      publish: async (payload) => sent.push(payload),
      catchUp: async () => {},
      close() {},
    };
    const bus = { maxStaleness: Infinity, connect: () => connection };
    return { ...setup({ ...USER, ttl: '1m', store, ...options }, { bus }), map, store, sent };
  }

  async function warm() {
    const context = withStore();
    await context.cache.getOrLoad(1, () => user(1));
    await context.registry.sync();
    return context;
  }

  test('belongs to one type', () => {
    const store = new Map();
    expect(() => setup({}, { defaults: { ttl: 1, store }, caches: { Post: {} } })).toThrow(
      /Cache 'Post': its `store` already serves 'User'/,
    );
  });

  test('is not touched by a memory hit, a sync load, a tagged entry or another type', async () => {
    const { cache, registry, store } = await warm();
    expect(store.set.mock.calls).toEqual([['1', expect.any(String), 60_000]]);
    await cache.getOrLoad(1, () => null);
    cache.get(2, false, (key) => ({ key, value: user(2) }));
    await cache.getOrLoad('3@x', () => user(3), { by: 'email', tags: 't' });
    registry.getCache('Other').delete(1);
    await registry.sync();
    expect(Object.values(store).map((spy) => spy.mock.calls.length)).toEqual([1, 1, 0, 0]);
  });

  test('serves a getter once that has shown itself to be async', async () => {
    const { cache, registry, map } = withStore({
      entryGetter: (key) => Promise.resolve({ key, value: user(key) }),
    });
    for (const key of [1, 2]) await cache.get(key);
    await registry.sync();
    expect([...map.keys()]).toEqual(['2']);
  });

  test('reads format version 1, and takes a later one for a miss', async () => {
    const { cache, map, errors } = withStore();
    const names = ['*', '"User"*', '"User":1', '"User""email":1@x', '"User":nick', '#t'];
    const value =
      '[{"id":1,"email":2,"at":3,"bytes":4},1,"1@x",["Date","1970-01-01T00:00:00.005Z"],["Buffer",5],[6],"YWI="]';
    map.set(
      '1',
      JSON.stringify({ v: 1, key: '1', names, given: ['nick'], expiresAt: 1e15, value }),
    );
    map.set('2', '{"v":2}');
    expect(await cache.getMany([1, 2], () => [])).toEqual([
      user(1, '1@x', { at: new Date(5), bytes: Buffer.from('ab') }),
    ]);
    expect([cache.has('nick'), errors]).toEqual([true, []]);
  });

  test('a pending removal holds back the bus and an async writer, and the key is not read back', async () => {
    const { cache, registry, store, map, sent } = await warm();
    const slow = deferred();
    store.delete.mockImplementation(async (key) => (await slow.promise, map.delete(key)));
    const returned = jest.fn();
    const writing = registry.transaction(async () => cache.delete(1)).then(returned);
    expect(await cache.getOrLoad(1, () => null).finally(settle)).toBeNull();
    expect([sent, returned.mock.calls]).toEqual([[], []]);
    slow.resolve();
    await writing;
    await registry.sync();
    expect([sent.length, map.size]).toEqual([1, 0]);
  });

  test('a removal that keeps failing is retried, and the others are told before and after it', async () => {
    const { cache, registry, store, map, sent, clock, errors } = await warm();
    store.delete.mockRejectedValue(boom);
    await registry.transaction(async () => cache.delete(1));
    expect([sent, errors]).toEqual([[], [boom]]);
    clock.time += 5000;
    expect([await cache.getOrLoad(1, () => null), map.size]).toEqual([null, 1]);
    await until(() => sent.length === 1);
    store.delete.mockImplementation((key) => map.delete(key));
    await registry.sync();
    expect([sent.length, map.size]).toEqual([2, 0]);
  });

  test('a slow set that lands after the removal is removed again, and not read meanwhile', async () => {
    const { cache, registry, store, map } = withStore();
    const [landing, answer] = [deferred(), deferred()];
    store.set.mockImplementation(
      async (key, value) => (await landing.promise, map.set(key, value), answer.promise),
    );
    await cache.getOrLoad(1, () => user(1));
    await registry.transaction(async () => cache.delete(1));
    landing.resolve();
    await settle();
    expect([map.size, await cache.getOrLoad(1, () => null)]).toEqual([1, null]);
    answer.resolve();
    await registry.sync();
    expect(map.size).toBe(0);
  });

  test.each([
    ['failing', () => Promise.reject(boom), 1],
    ['silent', () => new Promise(() => {}), 1],
    ['corrupt', () => 'secret{', 3],
    ['incomplete', () => '{"v":1,"key":"secret"}', 3],
    ['foreign', () => 7, 3],
  ])(
    'a %s store is a miss, even under loadTimeout, and is then left alone for a while',
    async (_name, get, asked) => {
      const { cache, store, clock, errors } = withStore({ loadTimeout: 100 });
      store.get.mockImplementation(get);
      for (let id = 0; id < 10; id++)
        expect(await cache.getOrLoad(id, async () => user(id))).toEqual(user(id));
      expect([store.get.mock.calls.length, errors.length]).toEqual([asked, asked]);
      expect(String(errors)).not.toContain('secret');
      clock.time += 2000;
      await cache.getOrLoad(10, () => null);
      expect(store.get).toHaveBeenCalledTimes(asked + 1);
    },
  );

  test('a removal that Keyv reports only as an event has failed', async () => {
    const backend = new Map();
    const { cache, registry, clock, errors } = setup({ ttl: '1m', store: new Keyv(backend) });
    await cache.getOrLoad(1, () => 'old');
    await registry.sync();
    backend.delete = () => Promise.reject(boom);
    await registry.transaction(async () => cache.delete(1));
    clock.time += 5000;
    expect([await cache.getOrLoad(1, () => null), errors]).toEqual([null, [boom]]);
    delete backend.delete;
  });

  test('an entity with a Date and an excluded password gives one response from store and database', async () => {
    class Account {
      @Exclude() password = 'secret';
      createdAt = new Date(5);
    }
    const query = jest.fn(() => new Account());
    @Controller()
    @UseInterceptors(ClassSerializerInterceptor)
    class Accounts {
      @Get() @Cached('Account') async find() {
        return query();
      }
    }
    const caches = {
      Account: {
        ttl: '1m',
        store: new Keyv(),
        revive: (plain) => Object.assign(new Account(), plain),
      },
    };
    for (let run = 0; run < 2; run++) {
      const module = await Test.createTestingModule({
        imports: [LruCacheModule.forRoot({ caches })],
        controllers: [Accounts],
      }).compile();
      const send = await listen(module.createNestApplication());
      expect((await send('GET', '/')).body).toEqual({ createdAt: '1970-01-01T00:00:00.005Z' });
      await module.get(CacheRegistry).sync();
    }
    expect(query).toHaveBeenCalledTimes(1);
  });
});
