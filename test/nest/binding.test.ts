import { afterEach, describe, expect, jest, test } from '@jest/globals';
import { Inject, Injectable, Module, Scope } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { ModuleMocker } from 'jest-mock';
import { defer, firstValueFrom, from, Observable } from 'rxjs';
import {
  Cached,
  CachedMany,
  CacheEvict,
  CachePut,
  CacheRegistry,
  CacheTransaction,
  getLruCacheToken,
  InjectLruCache,
  LruCacheModule,
  OnCacheChange,
} from 'nestjs-lru-cache';
import { afterTest, deferred, settle, summarize, USER, user } from '../support/harness.js';
import { startApp } from '../support/nest.js';

// These libraries expect Jest's global, which an ES module does not get.
globalThis.jest = jest;
const { createMock } = await import('@golevelup/ts-jest');
const { mock, mockDeep } = await import('jest-mock-extended');

afterEach(() => void jest.useRealTimers());

const mocker = new ModuleMocker(globalThis);
const automock = (token) =>
  typeof token === 'function' ? new (mocker.generateFromMetadata(mocker.getMetadata(token)))() : {};

describe.each([
  ['an empty object', () => ({})],
  ['a function', () => jest.fn()],
  ["@golevelup/ts-jest's createMock", () => createMock()],
  ["jest-mock-extended's mock", () => mock()],
  ["jest-mock-extended's mockDeep", () => mockDeep()],
  ["jest-mock's ModuleMocker", automock],
])('in a unit test that mocks with %s', (_, mockOf) => {
  class Repository {
    @Cached() async find(_id) {}
    @OnCacheChange() changed() {}
  }
  class Users {
    runs = 0;
    constructor(@Inject(Repository) public repository) {}
    @Cached('User') async find(id) {
      return user(id, ++this.runs);
    }
    @CachedMany('User') async findMany(ids) {
      return ids.map((id) => user(id, ++this.runs));
    }
    @CachePut('User') @CacheEvict('List', { all: true }) async update(id) {
      return user(id, ++this.runs);
    }
    @CacheTransaction() async job() {
      return ++this.runs;
    }
    @OnCacheChange('User') changed() {}
  }

  async function compile(imports) {
    const module = await Test.createTestingModule({ imports, providers: [Users] })
      .useMocker(mockOf)
      .compile();
    await module.init();
    afterTest(() => module.close());
    return module.get(Users);
  }

  test('with no cache module, every decorated method just runs', async () => {
    const users = await compile([]);
    expect([
      await users.find(1),
      await users.find(1),
      await users.findMany([1]),
      await users.update(1),
      await users.job(),
    ]).toEqual([user(1, 1), user(1, 2), [user(1, 3)], user(1, 4), 5]);
  });

  test('with the module, the real provider is cached beside its mocks', async () => {
    const users = await compile([LruCacheModule.forRoot({ caches: { User: USER } })]);
    expect([await users.find(1), await users.find(1)]).toEqual([user(1, 1), user(1, 1)]);
  });
});

describe('a lazily loaded module', () => {
  async function load(providers) {
    const { app, cache } = await startApp([]);
    @Module({ providers })
    class Lazy {}
    const loader = app.get(LazyModuleLoader);
    return { app, cache, load: () => loader.load(() => Lazy, { logger: false }) };
  }

  test.each([
    ['useFactory', (Listener) => ({ useFactory: () => new Listener() })],
    ['an async useFactory', (Listener) => ({ useFactory: async () => new Listener() })],
    ['useValue', (Listener) => ({ useValue: new Listener() })],
    ['useClass', (Listener) => ({ useClass: Listener })],
  ])('has its listener from %s bound once, until the app closes', async (_, provide) => {
    const heard = [];
    class Listener {
      @OnCacheChange('User') changed(event) {
        heard.push(...summarize(event));
      }
    }
    const { cache, app, ...lazy } = await load([{ provide: 'listener', ...provide(Listener) }]);
    await lazy.load();
    await lazy.load();
    cache.set(1, 1);
    await app.close();
    cache.set(2, 2);
    expect(heard).toEqual(['User inserts 1 set']);
  });

  test('fails to load with a mistake that would stop the start', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Orders {
      @Cached() async find(_id) {}
    }
    await expect((await load([Orders])).load()).rejects.toThrow(/Orders\.find/);
  });
});

describe('an Observable write that nobody subscribes to', () => {
  async function start() {
    const [database, committed] = [{ name: 'old' }, deferred()];
    const write = () => committed.promise.then(() => (database.name = 'new'));
    class Users {
      @Cached('User') async find(_id) {
        return database.name;
      }
      @CacheEvict('User') eager(_id) {
        return from(write());
      }
      @CacheEvict('User') declaredEager(_id): Observable<string> {
        return from(write());
      }
      @CacheEvict('User') lazy(_id) {
        return defer(write);
      }
    }
    const context = await startApp([Users]);
    await context.service.find(1);
    jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick', 'queueMicrotask'] });
    return { ...context, database, commit: () => (committed.resolve(), settle()) };
  }

  test.each(['eager', 'declaredEager'])('leaves nothing stale if it is %s', async (name) => {
    const { service, database, commit, cache } = await start();
    service[name](1);
    await jest.advanceTimersByTimeAsync(100);
    expect(await service.find(1)).toBe('old');
    await commit();
    expect(await service.find(1)).toBe(database.name);
    await jest.advanceTimersByTimeAsync(60_000);
    expect([await service.find(1), cache.peek(1)]).toEqual([database.name, database.name]);
  });

  test('stays lazy if it was, and evicts when it is subscribed to after all', async () => {
    const { service, commit, cache } = await start();
    const lazy = service.lazy(1);
    await commit();
    await jest.advanceTimersByTimeAsync(60_000);
    expect([await service.find(1), cache.peek(1)]).toEqual(['old', 'old']);
    await firstValueFrom(lazy);
    expect([await service.find(1), cache.peek(1)]).toEqual(['new', 'new']);
  });
});

test('@InjectLruCache makes no cache in an app that does not inject it', async () => {
  class ByParameter {
    constructor(@InjectLruCache('Parameter') public cache) {}
  }
  class ByProperty {
    @InjectLruCache('Property') cache;
  }
  const byFactory = {
    provide: 'made',
    useFactory: (c) => c,
    inject: [getLruCacheToken('Factory')],
  };
  const typesOf = (registry) => Object.keys(registry.getStats()).sort();
  const [using, other] = [await startApp([ByParameter, ByProperty, byFactory]), await startApp([])];
  expect(typesOf(using.registry)).toEqual(['Factory', 'Parameter', 'Property', 'User']);
  expect(typesOf(other.registry)).toEqual(['User']);

  const asked = other.app.get(getLruCacheToken('Parameter'));
  asked.set(1, 'other');
  expect(other.app.get(CacheRegistry).getCache('Parameter')).toBe(asked);
  expect(using.app.get(ByParameter).cache.has(1)).toBe(false);
});
