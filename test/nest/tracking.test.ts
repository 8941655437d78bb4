import { AsyncLocalStorage } from 'node:async_hooks';
import { Readable } from 'node:stream';
import { afterEach, describe, expect, jest, test } from '@jest/globals';
import { Inject, Injectable, Scope } from '@nestjs/common';
import { ContextIdFactory, REQUEST } from '@nestjs/core';
import { defer, firstValueFrom, isObservable, Observable } from 'rxjs';
import { Cached, CachedMany, CacheEvict, dependsOn } from 'nestjs-lru-cache';
import { ambient } from '../core/ambient.js';
import { keysOf, settle, throws, USER, user } from '../support/harness.js';
import { serviceWith, startApp } from '../support/nest.js';

const TRACKED = {
  defaults: { track: true },
  caches: { User: USER, Page: { primaryKey: (p) => p.id } },
};
const take = (result) => (isObservable(result) ? firstValueFrom(result) : result);

afterEach(() => void (jest.useRealTimers(), jest.restoreAllMocks()));

describe('methods of every form, on either side', () => {
  /** Each row's email is its version. `source` reads the inner method of this form. */
  async function start(form) {
    const versions = { 1: 0, 2: 0 };
    const row = (id) => user(id, `${id} v${versions[id]}`);
    let runs = 0;
    class Users {
      @Cached('User', { key: Number }) sync(id): object {
        return row(id);
      }
      @Cached('User', { key: Number }) async promise(id) {
        return row(id);
      }
      @Cached('User', { key: Number }) observable(id): Observable<object> {
        return defer(async () => row(id));
      }
      @Cached('User', { key: Number }) undeclaredObservable(id) {
        return defer(async () => row(id));
      }
      @Cached('User', { key: Number }) undeclaredPromise(id) {
        return settle().then(() => row(id));
      }
      @CachedMany('User') async many(ids) {
        return ids.map(row);
      }
      @CachedMany('User') syncMany(ids): object[] {
        return ids.map(row);
      }
      @CacheEvict('User') async write(id) {
        versions[id]++;
      }
    }
    const page = (id, found) => (runs++, { id, email: [found].flat()[0].email });
    const inner = (id) => users[form](/many/i.test(form) ? [id] : id);
    const later = async (id) => (await settle(), page(id, await take(inner(id))));
    class Pages {
      @Cached() sync(id): object {
        return page(id, inner(id));
      }
      @Cached() undeclaredSync(id) {
        return page(id, inner(id));
      }
      @Cached() async promise(id) {
        return later(id);
      }
      @Cached() undeclaredPromise(id) {
        return later(id);
      }
      @Cached() observable(id): Observable<object> {
        return defer(() => later(id));
      }
      @Cached() undeclaredObservable(id) {
        return defer(() => later(id));
      }
      @CachedMany('Page') async many(ids) {
        return Promise.all(ids.map(later));
      }
      @CachedMany('Page') undeclaredMany(ids) {
        return Promise.all(ids.map(later));
      }
      @CachedMany('Page') syncMany(ids): object[] {
        return ids.map((id) => page(id, inner(id)));
      }
      @CachedMany('Page') observableMany(ids) {
        return defer(() => Promise.all(ids.map(later)));
      }
    }
    const { app, registry, errors } = await startApp([Users, Pages], TRACKED);
    const users = app.get(Users);
    return { users, pages: app.get(Pages), runs: () => runs, registry, errors };
  }

  const SYNC = ['sync', 'syncMany'];
  const ASYNC = ['promise', 'undeclaredPromise', 'observable', 'undeclaredObservable', 'many'];
  const PAIRS = [
    ...[...SYNC, 'undeclaredSync'].flatMap((outer) => SYNC.map((inner) => [outer, inner])),
    ...[...ASYNC, 'undeclaredMany', 'observableMany'].flatMap((outer) =>
      [...SYNC, ...ASYNC].map((inner) => [outer, inner]),
    ),
  ];

  test.each(PAIRS)('%s around %s is cached until what it read is written', async (outer, inner) => {
    const { users, pages, runs, registry, errors } = await start(inner);
    const read = async (id) =>
      [await take(pages[outer](/many/i.test(outer) ? [id] : id))].flat()[0].email;
    for (const version of [0, 1, 2]) {
      expect([await read(1), await read(2), await read(1)]).toEqual([
        `1 v${version}`,
        '2 v0',
        `1 v${version}`,
      ]);
      expect(runs()).toBe(2 + version);
      await users.write(1);
    }
    expect([errors, registry.engine.tracker.open.size]).toEqual([[], 0]);
  });
});

describe('an inner call that stores nothing still counts', () => {
  test.each([
    ['skipped by `when`', { when: () => false }, 1],
    ['skipped by `unless`', { unless: () => true }, 1],
    ['with what cannot be a key', {}, throws],
  ])('%s', async (_, options, second) => {
    class Pages {
      @Cached('Page') async page(_id) {
        return [await this.find(1, second)];
      }
      @Cached('User', { ttl: 100, tags: 'users', ...options }) async find(id, _more) {
        return user(id);
      }
    }
    const { service, registry, cache, clock } = await startApp([Pages], {
      defaults: { track: true },
    });
    for (const end of [
      () => cache.delete(1),
      () => registry.invalidateTags('users'),
      () => (clock.time += 100),
    ]) {
      await service.page(1);
      expect(keysOf(registry.getCache('Page'))).toEqual(['1']);
      end();
      expect(keysOf(registry.getCache('Page'))).toEqual([]);
    }
  });

  test('a stream is used up inside, and the data that is made from it is cached', async () => {
    class Files {
      @Cached('Page') async lines(id) {
        return (await this.open(id)).toArray();
      }
      @Cached('User') async open(_id) {
        dependsOn('files');
        return Readable.from(['line']);
      }
    }
    const { service, registry } = await startApp([Files], { defaults: { track: true } });
    expect([await service.lines(1), registry.getCache('Page').has(1)]).toEqual([['line'], true]);
    registry.invalidateTags('files');
    expect(registry.getCache('Page').has(1)).toBe(false);
  });

  test('a first call that throws counts for the load that catches it', async () => {
    class Pages {
      @Cached('Page') async page(id) {
        return Promise.resolve(id)
          .then(() => this.find(id))
          .catch(() => 'none');
      }
      @Cached('User') find(_id) {
        dependsOn('users');
        throws();
      }
    }
    for (const write of [(c) => c.registry.invalidateTags('users'), (c) => c.cache.delete(1)]) {
      const context = await startApp([Pages], { defaults: { track: true } });
      await context.service.page(1);
      write(context);
      expect([`${write}`, context.registry.getCache('Page').has(1)]).toEqual([`${write}`, false]);
    }
  });

  test('what a write method reads through a dependent of its type is fresh, and not kept if it fails', async () => {
    let name = 'old';
    class Users {
      @Cached('User') async find(_id) {
        return name;
      }
      @Cached('Page') async page(id) {
        return `page of ${await this.find(id)}`;
      }
      @CacheEvict('User') async rename(id) {
        name = 'new';
        const seen = await this.page(id);
        name = 'old';
        throw seen;
      }
    }
    const { service } = await startApp([Users], { defaults: { track: true } });
    await service.page(1);
    await expect(service.rename(1)).rejects.toBe('page of new');
    expect(await service.page(1)).toBe('page of old');
  });
});

describe('a load never waits for itself', () => {
  test('a method that calls itself with its own key runs again', async () => {
    let depth = 0;
    const { call, method } = await serviceWith(
      Cached('User'),
      async (id) => (await settle(), ++depth < 3 ? [await call(id)] : 'end'),
      { defaults: { track: true } },
    );
    expect(await Promise.all([call(1), call(1)])).toEqual([[['end']], [['end']]]);
    expect(method).toHaveBeenCalledTimes(3);
  });

  test('two loads of two callers that need each other both end', async () => {
    const { as, current } = ambient();
    const { call } = await serviceWith(
      Cached('User'),
      async (id) => (await settle(), current() ? id : [id, await as(true, () => call(3 - id))]),
      { defaults: { track: true } },
    );
    const results = await Promise.all([call(1), call(2)]);
    expect(results.map((result) => result.flat(2).slice(0, 2))).toEqual([
      [1, 2],
      [2, 1],
    ]);
  });

  test('through @CachedMany, where a row needs another of its batch', async () => {
    const { call } = await serviceWith(
      CachedMany('User'),
      async (ids) => {
        await settle();
        const withBoss = async (id) =>
          user(id, id, { boss: id > 1 && (await call([id - 1]))[0].id });
        return Promise.all(ids.map(withBoss));
      },
      TRACKED,
    );
    const [first, second] = await Promise.all([call([3, 1]), call([2, 4])]);
    expect([...first, ...second].map(({ boss }) => boss)).toEqual([2, false, 1, 3]);
  });

  test('through a cached method of an untracked type', async () => {
    let depth = 0;
    class Pages {
      @Cached('Page') async outer(id) {
        await settle();
        return ++depth < 3 ? this.inner(id) : 'end';
      }
      @Cached('User') async inner(id) {
        await settle();
        return this.outer(id);
      }
    }
    const { service } = await startApp([Pages], { caches: { Page: { track: true } } });
    const stuck = async () => {
      for (let turn = 0; turn < 50; turn++) await settle();
      return 'stuck';
    };
    expect(await Promise.race([service.outer(1), stuck()])).toBe('end');
  });
});

describe("a method's `vary` inside a tracked load", () => {
  test("a singleton's is asked again for each caller", async () => {
    const { as, current } = ambient();
    let runs = 0;
    class Pages {
      current = current;
      @Cached() async page() {
        runs++;
        return this.find();
      }
      @Cached({
        vary() {
          return this.current();
        },
      })
      async find() {
        return current();
      }
    }
    const { service } = await startApp([Pages], TRACKED);
    const results = [];
    for (const name of 'aabb') results.push(await as(name, () => service.page()));
    expect([results.join(''), runs]).toEqual(['aabb', 2]);
  });

  describe("a request-scoped instance's", () => {
    // Both have the same source text.
    const by = (name) =>
      function () {
        return this.request[name];
      };
    const [byUser, byTenant] = [by('user'), by('tenant')];
    async function start(outer, Page = {}) {
      let runs = 0;
      @Injectable({ scope: Scope.REQUEST })
      class Pages {
        @Inject(REQUEST) request;
        @Cached('Page', outer) async page(id) {
          runs++;
          return this.inbox(id);
        }
        @Cached('User', { vary: byUser }) async inbox(_id) {
          return `inbox of ${this.request.user}`;
        }
      }
      const { app, warnings } = await startApp([Pages], {
        defaults: { track: true },
        caches: { Page },
      });
      const pageOf = async (user) => {
        const contextId = ContextIdFactory.create();
        app.registerRequestByContextId({ tenant: 1, user }, contextId);
        return (await app.resolve(Pages, contextId)).page(1);
      };
      const results = [];
      for (const id of [1, 2, 1, 2]) results.push(await pageOf(id));
      expect(results).toEqual([1, 2, 1, 2].map((id) => `inbox of ${id}`));
      return { runs, warnings };
    }

    test('is kept by the same `vary` outside', async () => {
      expect(await start({ vary: byUser })).toEqual({ runs: 2, warnings: [] });
    });

    test("is kept by it also where that adds to a type's", async () => {
      expect(await start({ vary: byUser }, { vary: () => 'de' })).toEqual({
        runs: 2,
        warnings: [],
      });
    });

    test('makes a load without it uncached, with a warning', async () => {
      expect(await start({ key: Number })).toEqual({
        runs: 4,
        warnings: [expect.stringMatching(/Pages\.page.*`vary`/)],
      });
    });

    test('is not kept by another `vary`, where user 1 is of tenant 1', async () => {
      await start({ vary: byTenant });
    });
  });
});

test('a first Observable that is subscribed to late is stored only with all that it read', async () => {
  const { call, registry, cache } = await serviceWith(
    Cached('Page'),
    () => defer(async () => [cache.get(1)]),
    { defaults: { track: true } },
  );
  jest.useFakeTimers();
  const lazy = call(1);
  jest.advanceTimersByTime(60_000);
  expect(registry.engine.tracker.open.size).toBe(0);
  expect(await firstValueFrom(lazy)).toEqual([undefined]);
  cache.set(1, 'set');
  expect(await firstValueFrom(call(1))).toEqual(['set']);
});

test('with neither `track` nor `database`, a read starts no async context', async () => {
  const { call, cache } = await serviceWith(
    Cached('User'),
    async (id) => (dependsOn('a'), user(id)),
    {
      caches: { User: USER },
    },
  );
  const spies = ['run', 'enterWith'].map((name) => jest.spyOn(AsyncLocalStorage.prototype, name));
  await Promise.all([call(1), call(1), cache.getMany([1, 2], () => [user(2)])]);
  await call(1);
  expect(spies.flatMap((spy) => spy.mock.calls)).toEqual([]);
});
