import { createRequire } from 'node:module';
import { describe, expect, jest, test } from '@jest/globals';
import { Controller, Delete, Get, Inject, Injectable, Param, Query, Scope } from '@nestjs/common';
import { ContextIdFactory, REQUEST } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { firstValueFrom, of } from 'rxjs';
import {
  CacheConfigError,
  Cached,
  CachedMany,
  CacheEvict,
  CachePut,
  CacheRegistry,
  LruCacheModule,
} from 'nestjs-lru-cache';
import { ambient } from '../core/ambient.js';
import { afterTest, probes, settle, USER } from '../support/harness.js';
import { listen, serviceWith, startApp } from '../support/nest.js';

// nestjs-cls is CommonJS and Nest is ESM, which Jest can `require` only from Node 24.
for (const name of [
  '@nestjs/common',
  '@nestjs/core',
  '@nestjs/core/injector/injector',
  '@nestjs/core/errors/exceptions/unknown-dependencies.exception',
])
  jest.setMock(name, await import(name));
const { ClsModule, ClsService, ClsServiceManager } = createRequire(import.meta.url)('nestjs-cls');

const tenant = ambient();
const locale = ambient();

describe('tenants over HTTP', () => {
  /** Serves a `Rows` whose `find` and `findMany` ask `query`, and checks that no tenant gets another's. */
  async function checkTenants(Rows, query, imports, moduleOptions = {}) {
    @Controller()
    class Routes {
      constructor(@Inject(Rows) private rows) {}
      @Get(':id') find(@Param('id') id) {
        return this.rows.find(id);
      }
      @Get() findMany(@Query('ids') ids) {
        return this.rows.findMany(ids.split(','));
      }
      @Delete(':id') remove(@Param('id') id) {
        return this.rows.remove(id);
      }
    }
    const { options, warnings, errors } = probes();
    const module = await Test.createTestingModule({
      imports: [
        ...imports,
        LruCacheModule.forRoot({ ...options, caches: { User: USER }, ...moduleOptions }),
      ],
      controllers: [Routes],
      providers: [Rows],
    }).compile();
    const send = await listen(module.createNestApplication());
    const tenantsAt = (path, names) =>
      Promise.all(
        [...names].map(async (name) => {
          const { body } = await send('GET', `${path}tenant=${name}`);
          return [body]
            .flat()
            .map((row) => row.tenant)
            .join('');
        }),
      );
    expect(await tenantsAt('/1?', 'abab')).toEqual(['a', 'b', 'a', 'b']);
    expect(await tenantsAt('/?ids=1,2&', 'abab')).toEqual(['aa', 'bb', 'aa', 'bb']);
    expect(query.mock.calls.map(String).sort()).toEqual(['a,1', 'a,2', 'b,1', 'b,2']);
    await send('DELETE', '/1?tenant=a');
    query.mockClear();
    expect(await tenantsAt('/?ids=1,2&', 'ab')).toEqual(['aa', 'bb']);
    expect(query.mock.calls.map(String).sort()).toEqual(['a,1', 'b,1']);
    expect([warnings, errors]).toEqual([[], []]);
  }

  function rowsOf(tenantOf, options = {}) {
    const query = jest.fn(async (name, id) => (await settle(), { id, tenant: name }));
    class Rows {
      @Cached('User', options) async find(id) {
        return query(tenantOf(this), id);
      }
      @CachedMany('User', options) async findMany(ids) {
        return Promise.all(ids.map((id) => query(tenantOf(this), id)));
      }
      @CacheEvict('User') async remove(_id) {}
    }
    return { Rows, query };
  }

  const cls = () =>
    ClsModule.forRoot({
      global: true,
      middleware: { mount: true, setup: (store, { query }) => store.set('tenant', query.tenant) },
    });

  test.each([false, true])('nestjs-cls in `defaults`, with transactions: %s', (transactions) => {
    const vary = () => ClsServiceManager.getClsService().get('tenant');
    const { Rows, query } = rowsOf(vary);
    return checkTenants(Rows, query, [cls()], { defaults: { vary }, transactions });
  });

  test('nestjs-cls through `this`', () => {
    function vary() {
      return this.cls.get('tenant');
    }
    const { Rows, query } = rowsOf((rows) => vary.call(rows), { vary });
    Inject(ClsService)(Rows.prototype, 'cls');
    return checkTenants(Rows, query, [cls()]);
  });

  test.each([
    ['a durable provider', true],
    ['a request-scoped provider', false],
  ])('%s', (_, durable) => {
    const trees = new Map();
    const strategy = {
      attach(contextId, { query }) {
        if (!trees.has(query.tenant)) trees.set(query.tenant, ContextIdFactory.create());
        const resolve = ({ isTreeDurable }) =>
          isTreeDurable ? trees.get(query.tenant) : contextId;
        return { resolve, payload: { query } };
      },
    };
    if (durable) ContextIdFactory.apply(strategy);
    afterTest(() => ContextIdFactory.apply(undefined));
    function vary() {
      return this.request.query.tenant;
    }
    const { Rows, query } = rowsOf((rows) => vary.call(rows), { vary });
    Inject(REQUEST)(Rows.prototype, 'request');
    Injectable({ scope: Scope.REQUEST, durable })(Rows);
    return checkTenants(Rows, query, []);
  });
});

describe("a decorator's `vary`", () => {
  test.each([
    ['sync', () => tenant.current(), (result) => result],
    ['async', async () => tenant.current(), (result) => result],
    ['Observable', () => of(tenant.current()), firstValueFrom],
  ])('keeps the results of a %s method apart', async (_, fn, take) => {
    const { call, method } = await serviceWith(Cached('User', { vary: tenant.current }), fn);
    const results = [];
    for (const name of ['a', 'b', 'a', 'b', undefined, undefined])
      results.push(await tenant.as(name, () => take(call(1))));
    expect(results).toEqual(['a', 'b', 'a', 'b', undefined, undefined]);
    expect(method).toHaveBeenCalledTimes(4);
  });

  test("adds to its type's", async () => {
    const { call, method } = await serviceWith(
      Cached('User', { vary: locale.current }),
      async () => `${tenant.current()} ${locale.current()}`,
      { defaults: { vary: tenant.current } },
    );
    const pairs = ['de de', 'de fr', 'fr de', 'fr fr'];
    for (const pair of [...pairs, ...pairs]) {
      const [name, language] = pair.split(' ');
      expect(await tenant.as(name, () => locale.as(language, () => call(1)))).toBe(pair);
    }
    expect(method).toHaveBeenCalledTimes(4);
    for (const { as } of [tenant, locale, tenant, locale]) await as('de', () => call(1));
    expect(method).toHaveBeenCalledTimes(8);
  });

  test.each([
    ['the type', { vary: tenant.current }, {}, ['put', 'b 1', 'a 2', 'b 2']],
    ['the read alone', {}, { vary: tenant.current }, ['a 1', 'b 1', 'a 2', 'b 2']],
  ])(
    'on %s, a put reaches every variant, and goes to no other',
    async (_, User, read, expected) => {
      let version = 0;
      class Users {
        @Cached('User', read) async find(_id) {
          return `${tenant.current()} ${version}`;
        }
        @CachePut('User') async update(_id) {
          return (version++, 'put');
        }
      }
      const { service } = await startApp([Users], { caches: { User } });
      const findAll = () => Promise.all(['a', 'b'].map((t) => tenant.as(t, () => service.find(1))));
      await findAll();
      await tenant.as('a', () => service.update(1));
      const afterOwn = await findAll();
      await service.update(1);
      expect([...afterOwn, ...(await findAll())]).toEqual(expected);
    },
  );
});

describe('@Cached() with no type', () => {
  function named(answer) {
    class Users {
      @Cached() async find(_id) {
        return answer();
      }
    }
    return Users;
  }

  test('has a type named Class.method, with the defaults and its own options', async () => {
    let runs = 0;
    class Users {
      @Cached() async find(_id) {
        return ++runs;
      }
      @Cached({ ttl: 10 }) async count(_id) {
        return ++runs;
      }
    }
    const { service, registry, clock, warnings } = await startApp([Users], {
      defaults: { ttl: 100, maxSize: 7 },
    });
    const readAfter = async (ms) => (
      (clock.time += ms),
      [await service.find(1), await service.count(1)]
    );
    expect([await readAfter(0), await readAfter(10), await readAfter(90)]).toEqual([
      [1, 2],
      [1, 3],
      [4, 5],
    ]);
    const cache = registry.getCache('Users.find');
    expect([cache.get(1), cache.getMaxSize(), warnings]).toEqual([4, 7, []]);
  });

  test('two classes of one name share nothing', async () => {
    const classes = [named(() => 'first'), named(() => 'second')];
    const { app, registry } = await startApp(classes);
    for (let round = 0; round < 2; round++)
      expect(await Promise.all(classes.map((Users) => app.get(Users).find(1)))).toEqual([
        'first',
        'second',
      ]);
    expect(Object.values(registry.getStats()).filter(({ hits }) => hits === 1)).toHaveLength(2);
  });

  test('two classes with one base share nothing', async () => {
    class Pets {
      @Cached() async find(_id) {
        return this.constructor.name;
      }
    }
    class Cats extends Pets {}
    class Dogs extends Pets {}
    const { app, registry } = await startApp([Cats, Dogs]);
    const found = [];
    for (const Class of [Cats, Dogs, Cats, Dogs]) found.push(await app.get(Class).find(1));
    expect(found).toEqual(['Cats', 'Dogs', 'Cats', 'Dogs']);
    expect(registry.getStats()).toMatchObject({
      'Cats.find': { hits: 1 },
      'Dogs.find': { hits: 1 },
    });
  });

  test('an override and the method of its base share nothing', async () => {
    class Users extends named(() => 'base') {
      @Cached() async find(id) {
        return `${await super.find(id)} and more`;
      }
    }
    const { service } = await startApp([Users]);
    expect([await service.find(1), await service.find(1)]).toEqual(Array(2).fill('base and more'));
  });

  test('the next application on a registry does not get the values of the last', async () => {
    const registry = new CacheRegistry();
    for (const answer of ['first', 'second']) {
      const Users = named(() => answer);
      const app = await Test.createTestingModule({
        imports: [LruCacheModule.forRoot({ registry })],
        providers: [Users],
      }).compile();
      await app.init();
      expect([await app.get(Users).find(1), registry.getCache('Users.find').get(1)]).toEqual([
        answer,
        answer,
      ]);
      await app.close();
    }
  });

  test('one class under two tokens stops the start', async () => {
    const useClass = named(() => 1);
    const providers = ['first', 'second'].map((provide) => ({ provide, useClass }));
    await expect(startApp(providers)).rejects.toThrow(/Users\.find.* share/);
  });

  test.each([
    ['an unknown option', [{ tll: 1 }]],
    ['a type that is undefined', [undefined]],
  ])('%s is an error that names the method', async (_, args) => {
    const start = serviceWith(Cached(...args), () => 1);
    await expect(start).rejects.toThrow(CacheConfigError);
    await expect(start).rejects.toThrow('Service.method');
  });
});

describe.each([
  ['by itself', (Class) => Injectable({ scope: Scope.REQUEST })(Class)],
  ['through a dependency', (Class) => Inject(REQUEST)(Class.prototype, 'request')],
])('on a class that is request-scoped %s', (_, scope) => {
  function start(decorator, moduleOptions?) {
    class Orders {
      @decorator async find(_id) {}
    }
    scope(Orders);
    return startApp([Orders], moduleOptions);
  }

  test('a method with no type, `key` or `vary` stops the start', async () => {
    await expect(start(Cached())).rejects.toThrow(/Orders\.find.*`vary`/);
  });

  test('one with a type warns', async () => {
    expect((await start(Cached('User'))).warnings).toEqual([expect.stringMatching(/Orders\.find/)]);
  });

  test.each([
    ['`key`', Cached({ key: (id) => id, ttl: '1m' }), {}],
    ['`vary`', Cached({ vary: tenant.current, ttl: '1m' }), {}],
    ['`vary` in `defaults`', Cached({ ttl: '1m' }), { defaults: { vary: tenant.current } }],
  ])('one with %s starts in silence', async (_name, decorator, moduleOptions) => {
    expect((await start(decorator, moduleOptions)).warnings).toEqual([]);
  });
});
