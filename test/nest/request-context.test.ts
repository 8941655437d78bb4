// A load that reads who its caller is from the context that the app has registered with Nest.
import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, test } from '@jest/globals';

import { Inject, Injectable, Module } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';

import { Cached, CachedMany, CachePut, LiveResults } from 'nestjs-lru-cache';
import { ambient } from '../core/ambient.js';
import { fakeDatabase } from '../core/fake-database.js';
import { boom, settle, USER, user } from '../support/harness.js';
import { startApp } from '../support/nest.js';
import nestjsCls from '../support/nestjs-cls.js';

const { CLS_ID, ClsModule, ClsServiceManager, InjectableProxy } = nestjsCls;
const { ClsPluginTransactional, InjectTransaction, Transactional, TransactionHost } = nestjsCls;
const cls = ClsServiceManager.getClsService();
const as = (id, work) => cls.runWith({ user: id, [CLS_ID]: `request of ${id}` }, work);
const ttl = '1m';

/** An app whose `notes.read()` is cached, and gives what `body` does. */
async function start(
  body,
  { options = {}, imports = [ClsModule.forRoot({ global: true })], providers = [], ...more } = {},
) {
  const runs = [];
  class Notes {
    @Cached({ ttl, ...options }) async read() {
      runs.push(1);
      await settle();
      return body();
    }
  }
  const started = await startApp({ imports, providers: [Notes, ...providers] }, more);
  return { ...started, runs, read: () => started.service.read() };
}

describe.each([
  ['by hand', () => ({})],
  ['with a database', () => ({ database: fakeDatabase(), bus: false })],
])('%s, nestjs-cls', (_, more) => {
  test.each([
    ['get', () => cls.get('user')],
    ['the whole store', () => cls.get().user],
    ['a copy of the store', () => ({ ...cls.get() }).user],
    ['a nested context', () => cls.run({ ifNested: 'inherit' }, () => cls.get('user'))],
  ])('read by %s leaves a method uncached, also for callers who join', async (_, body) => {
    const { read, warnings } = await start(body, more());
    expect([await as(1, read), await as(2, read)]).toEqual([1, 2]);
    expect(await Promise.all([as(3, read), as(4, read)])).toEqual([3, 4]);
    expect(warnings).toEqual([
      expect.stringMatching(
        /^Notes\.read runs uncached.*request's context.*`vary\(\) { return this\.cls\.get\('user\w*'\); }`/,
      ),
    ]);
  });

  test('counts where the key is absent, and outside a request', async () => {
    const { read } = await start(() => (cls.has('user') ? 'member' : 'guest'), more());
    expect([await read(), await as(undefined, read), await as(1, read)]).toEqual([
      'guest',
      'guest',
      'member',
    ]);
  });

  test('is cached with the line that the warning shows', async () => {
    const { read, runs, warnings } = await start(() => cls.get('user'), {
      ...more(),
      options: { vary: () => cls.get('user') },
    });
    expect([
      await as(1, read),
      await as(2, read),
      await as(1, read),
      runs.length,
      warnings,
    ]).toEqual([1, 2, 1, 2, []]);
  });

  test('does not count for the request id, or for entering a context', async () => {
    const log = () => [cls.getId(), cls.get(CLS_ID), cls.get('requestId'), cls.get()?.traceId];
    const { read, runs, warnings } = await start(
      () => cls.run({ ifNested: 'inherit' }, () => log() && 'same'),
      more(),
    );
    expect([await as(1, read), await as(2, read), runs.length, warnings]).toEqual([
      'same',
      'same',
      1,
      [],
    ]);
  });

  test('counts for the methods around the one that reads it, and through an inner hit', async () => {
    class Pages {
      @Cached({ ttl }) async plain() {
        return cls.get('user');
      }
      @Cached({ ttl, vary: () => cls.get('user') }) async varied() {
        return cls.get('user') ?? 'guest';
      }
      @Cached({ ttl }) async page(inner) {
        return this[inner]();
      }
    }
    const { service } = await startApp(
      { imports: [ClsModule.forRoot()], providers: [Pages] },
      more(),
    );
    await as(1, () => service.varied());
    for (const inner of ['plain', 'varied']) {
      const seen = [];
      for (const id of [undefined, 1, 1, 2]) seen.push(await as(id, () => service.page(inner)));
      expect(seen).toEqual([inner === 'varied' ? 'guest' : undefined, 1, 1, 2]);
    }
  });
});

test('a sync method, a bulk method and a loader count too', async () => {
  class Users {
    @Cached({ ttl }) name() {
      return cls.get('user');
    }
    @CachedMany('User') async many(ids) {
      return ids.map((id) => user(id, cls.get('user')));
    }
  }
  const { service, registry } = await startApp(
    { imports: [ClsModule.forRoot()], providers: [Users] },
    { caches: { User: USER } },
  );
  for (const id of ['a', 'b', 'c']) {
    const load = () => registry.getCache('Other').getOrLoad(1, () => cls.get('user'));
    expect([
      as(id, () => service.name()),
      await as(id, () => service.many([1])),
      await as(id, load),
    ]).toEqual([id, [user(1, id)], id]);
  }
});

test("one caller's put is not served to another, before or after the warning", async () => {
  class Users {
    @Cached('User') async find(id) {
      return user(id, cls.get('user'));
    }
    @CachePut('User') async save(id) {
      return user(id, cls.get('user'));
    }
  }
  const { service } = await startApp({ imports: [ClsModule.forRoot()], providers: [Users] });
  for (let i = 0; i < 2; i++) {
    await as('a', () => service.save(1));
    expect(await as('b', () => service.find(1))).toEqual(user(1, 'b'));
  }
});

test.each([
  ['tenant', 1],
  ['tenant.plan', 1],
  ['user', 2],
])(
  'under a `vary` by tenant in `defaults`, a method that reads %s runs %i times',
  async (field, count) => {
    const { read, runs } = await start(() => cls.get(field), {
      defaults: { vary: () => cls.get('tenant').id },
    });
    for (const id of [1, 2]) await cls.runWith({ user: id, tenant: { id: 7, plan: 'free' } }, read);
    expect(runs).toHaveLength(count);
  },
);

test('a proxy provider counts', async () => {
  @InjectableProxy()
  class Me {
    id = cls.get('user');
  }
  const { app, read, warnings } = await start(() => app.get(Me).id, {
    imports: [ClsModule.forRoot({ global: true }), ClsModule.forFeature(Me)],
  });
  const ask = (id) => as(id, async () => (await cls.proxy.resolve(), read()));
  expect([await ask(1), await ask(2), warnings]).toEqual([
    1,
    2,
    [expect.stringContaining("request's context")],
  ]);
});

function transactional() {
  const optionsFactory = () => ({
    getFallbackInstance: () => ({ find: () => 'row' }),
    wrapWithTransaction: (_options, work, setTx) => (setTx({ find: () => 'row' }), work()),
  });
  const adapter = { connection: {}, optionsFactory };
  return ClsModule.forRoot({
    global: true,
    plugins: [new ClsPluginTransactional({ adapter, enableTransactionProxy: true })],
  });
}

test('a `@Transactional()` method that fails leaves nothing in the cache', async () => {
  class Users {
    @CachePut('User') async save(entity) {
      return entity;
    }
    @Transactional() async change(id, fails) {
      await this.save(user(id));
      if (fails) throw boom;
    }
  }
  const { service, cache } = await startApp(
    { imports: [transactional()], providers: [Users] },
    { caches: { User: USER } },
  );
  await service.change(1, false);
  await expect(service.change(2, true)).rejects.toBe(boom);
  expect([cache.has(1), cache.has(2)]).toEqual([true, false]);
});

test("a live result has its subscriber's context, and not its transaction", async () => {
  const { app, cache } = await startApp({ imports: [transactional()] });
  const [host, seen] = [app.get(TransactionHost), []];
  const work = () => [cls.get('user'), host.isTransactionActive(), cache.get(1)];
  const subscribe = async () =>
    app
      .get(LiveResults)
      .observe(work)
      .subscribe((it) => seen.push(it));
  await as(7, () => host.withTransaction(subscribe));
  await settle();
  await as(8, () => cache.set(1, 'a'));
  await settle();
  expect(seen).toEqual([
    [7, false, undefined],
    [7, false, 'a'],
  ]);
});

test('the transaction of @nestjs-cls/transactional does not count', async () => {
  let runs = 0;
  @Injectable()
  class Rows {
    constructor(
      @Inject(TransactionHost) readonly host,
      @InjectTransaction() readonly tx,
    ) {}
    @Cached({ ttl }) async find(_id) {
      runs++;
      return [this.host.tx.find(), await this.host.withTransaction(async () => this.tx.find())];
    }
  }
  const { service, warnings } = await startApp({
    imports: [transactional()],
    providers: [Rows],
  });
  for (const id of [1, 2]) expect(await as(id, () => service.find(1))).toEqual(['row', 'row']);
  expect([runs, warnings]).toEqual([1, []]);
});

describe('a provider that is an AsyncLocalStorage', () => {
  class Session {
    #id;
    constructor(id) {
      this.#id = id;
    }
    get id() {
      return this.#id;
    }
  }
  const withStorage = (als, body) =>
    start(body, { imports: [], providers: [{ provide: 'context', useValue: als }] });

  test.each([
    ['a text', (id) => id, (store) => store],
    ['an instance', (id) => new Session(id), (store) => store?.id],
    ['a record', (id) => ({ id }), (store) => store?.id],
    ['a record with a request id', (id) => ({ requestId: 7, id }), (store) => store?.id],
    [
      'a Map with a request id',
      (id) => new Map(Object.entries({ requestId: 7, id })),
      (store) => store?.get('id'),
    ],
  ])('counts when it holds %s', async (_, storeOf, idIn) => {
    const als = new AsyncLocalStorage();
    const { read, warnings } = await withStorage(als, () => idIn(als.getStore()) ?? 'nobody');
    expect([
      await read(),
      await als.run(storeOf('a'), read),
      await als.run(storeOf('b'), read),
    ]).toEqual(['nobody', 'a', 'b']);
    expect(warnings).toEqual([expect.stringContaining('this.als.getStore()')]);
  });

  test.each([
    ['a record', (id) => ({ requestId: id, user: id }), (store) => store.requestId],
    [
      'a Map',
      (id) =>
        new Map([
          ['correlation-id', id],
          ['user', id],
        ]),
      (store) => store.get('correlation-id'),
    ],
  ])('does not count for the request id in %s', async (_, storeOf, idIn) => {
    const [als, logged] = [new AsyncLocalStorage(), []];
    const { read, warnings } = await withStorage(als, () =>
      als.run(storeOf('inner'), () => logged.push(idIn(als.getStore()))),
    );
    expect([
      await als.run(storeOf('a'), read),
      await als.run(storeOf('b'), read),
      logged,
      warnings,
    ]).toEqual([1, 1, ['inner'], []]);
  });

  test('counts in a lazily loaded module', async () => {
    const als = new AsyncLocalStorage();
    @Module({ providers: [{ provide: AsyncLocalStorage, useValue: als }] })
    class Late {}
    const { app, read } = await start(() => als.getStore(), { imports: [] });
    await app.get(LazyModuleLoader).load(() => Late);
    expect([await als.run('a', read), await als.run('b', read)]).toEqual(['a', 'b']);
  });
});

test("a storage that is no provider, such as a tracer's, does not count", async () => {
  const spans = new AsyncLocalStorage();
  const { read, runs } = await start(() => spans.getStore() && 'same');
  for (const span of [1, 2]) await spans.run(span, () => as(span, read));
  expect(runs).toHaveLength(1);
});

test('an untracked method that calls one with `vary` serves only that variant, and keeps it out of its store', async () => {
  const [tenant, store] = [ambient(), new Map()];
  let runs = 0;
  class Pages {
    @Cached('Plan', { vary: tenant.current }) async plan() {
      return tenant.current();
    }
    @Cached('Page') async page() {
      return (runs++, this.plan());
    }
  }
  const { service, registry } = await startApp([Pages], { caches: { Page: { ttl, store } } });
  const seen = [];
  for (const name of ['a', 'a', 'b']) seen.push(await tenant.as(name, () => service.page()));
  await registry.sync();
  expect([seen, runs, store.size]).toEqual([['a', 'a', 'b'], 2, 0]);
});
