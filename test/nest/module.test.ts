import { describe, expect, jest, test } from '@jest/globals';
import {
  Controller,
  Get,
  Inject,
  Injectable,
  Logger,
  Module,
  Scope,
  SetMetadata,
} from '@nestjs/common';
import { LazyModuleLoader, NestFactory } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import {
  CacheConfigError,
  Cached,
  CachedMany,
  CacheEvict,
  CachePut,
  CacheRegistry,
  CacheTransaction,
  defaultRegistry,
  getLruCacheToken,
  InjectLruCache,
  LruCacheModule,
  OnCacheChange,
} from 'nestjs-lru-cache';
import { getCache } from 'nestjs-lru-cache/core';
import { afterTest, settle, summarize, USER, user } from '../support/harness.js';
import { serviceWith, startApp } from '../support/nest.js';

const FIND = { key: () => 1 };

/** A fresh class, since decorators are per class. `find` counts its runs. */
function counter(scope = Scope.DEFAULT) {
  let runs = 0;
  @Injectable({ scope })
  class Counter {
    @Cached('User', FIND) find(): number {
      return ++runs;
    }
  }
  return Counter;
}

async function boot(metadata) {
  @Module(metadata)
  class Root {}
  const app = await NestFactory.createApplicationContext(Root, {
    logger: false,
    abortOnError: false,
  });
  afterTest(() => app.close());
  return app;
}

describe('LruCacheModule', () => {
  test('two applications in one process share nothing', async () => {
    const Counter = counter();
    const [a, b] = [await startApp([Counter]), await startApp([Counter])];
    expect([a.service.find(), b.service.find(), a.service.find()]).toEqual([1, 2, 1]);
    a.cache.clear();
    expect([b.service.find(), b.events.length]).toEqual([2, 1]);
  });

  class Options {
    createLruCacheOptions = () => ({ defaults: { maxSize: 7 } });
  }
  @Module({ providers: [Options], exports: [Options] })
  class OptionsModule {}

  test.each([
    [() => LruCacheModule.forRoot(), 500],
    [() => LruCacheModule.forRootAsync(), 500],
    [() => LruCacheModule.forRootAsync({ useClass: Options }), 7],
    [() => LruCacheModule.forRootAsync({ imports: [OptionsModule], useExisting: Options }), 7],
    [
      () =>
        LruCacheModule.forRootAsync({
          imports: [OptionsModule],
          inject: [Options],
          useFactory: async (o) => o.createLruCacheOptions(),
        }),
      7,
    ],
  ])('root %# injects a cache that is named after it was made', async (root, size) => {
    const module = root();
    const type = `Late ${root}`;
    class Service {
      @InjectLruCache(type) property;
      constructor(@InjectLruCache(type) public cache) {}
    }
    @Module({ providers: [Service] })
    class Feature {}
    const app = await boot({ imports: [module, Feature] });
    const { cache, property } = app.get(Service);
    for (const same of [
      property,
      app.get(getLruCacheToken(type)),
      app.get(CacheRegistry).getCache(type),
    ])
      expect(same).toBe(cache);
    expect(cache.getMaxSize()).toBe(size);
  });

  test('forFeature defines types before any provider uses them, and only once', async () => {
    const feature = (maxSize) => LruCacheModule.forFeature({ Owned: { maxSize } });
    const probe = {
      provide: 'size',
      inject: [CacheRegistry],
      useFactory: (r) => r.getCache('Owned').getMaxSize(),
    };
    @Module({ imports: [feature(3), LruCacheModule.forFeature({ Owned: {} })] })
    class Feature {}
    const { app } = await startApp({ imports: [Feature], providers: [probe] });
    expect(app.get('size')).toBe(3);
    await expect(startApp({ imports: [Feature, feature(4)] })).rejects.toThrow(
      /'Owned' is defined twice/,
    );
  });

  test("one application's definitions make no caches in another", async () => {
    await startApp(
      { imports: [LruCacheModule.forFeature({ OwnFeature: {} })] },
      { caches: { OwnRoot: {} } },
    );
    const { registry } = await startApp([]);
    expect(Object.keys(registry.getStats()).filter((type) => type.startsWith('Own'))).toEqual([]);
  });

  test('can share the default registry with plain code, one application after another', async () => {
    const options = { registry: defaultRegistry, caches: { Shared: { maxSize: 3 } } };
    for (let run = 0; run < 2; run++) {
      const app = await boot({ imports: [LruCacheModule.forRoot(options)] });
      expect(app.get(getLruCacheToken('Shared'))).toBe(getCache('Shared'));
      await app.close();
    }
  });

  test("reports to Nest's logger by default", async () => {
    const [error, warn] = ['error', 'warn'].map((level) =>
      jest.spyOn(Logger.prototype, level).mockImplementation(() => {}),
    );
    afterTest(() => jest.restoreAllMocks());
    const registry = (
      await boot({ imports: [LruCacheModule.forRoot({ caches: { User: USER } })] })
    ).get(CacheRegistry);
    await registry.getCache('User').getOrLoad(1, () => user(2));
    await registry.getCache('User').getOrLoad(1, () => ({}));
    registry.registerCacheChangedHandler(() => Promise.reject(undefined));
    registry.getCache('User').delete(1);
    await settle();
    expect(warn.mock.calls).toEqual([[expect.stringContaining('not cached')]]);
    expect(error.mock.calls.map(([message]) => message)).toEqual([
      expect.stringContaining('primaryKey'),
      'undefined',
    ]);
  });

  test.each([
    [() => [LruCacheModule.forRoot({ cache: {} })], /`cache` is not an option/],
    [
      () => [LruCacheModule.forRoot({ transactions: 'yes' })],
      /`transactions` must be true or false/,
    ],
    [
      () => [LruCacheModule.forRoot({ registry: defaultRegistry, enabled: false })],
      /`enabled` cannot go with/,
    ],
    [
      () => [LruCacheModule.forRootAsync({ useFactory: () => ({ transactions: true }) })],
      /beside `useFactory`/,
    ],
    [() => [LruCacheModule.forRoot(), LruCacheModule.forRoot()], /forRoot once/],
  ])('set-up mistake %# stops the start', async (imports, message) => {
    await expect((async () => boot({ imports: imports() }))()).rejects.toThrow(message);
  });
});

describe('decorators work', () => {
  test('through this, inherited, on controllers and in lifecycle hooks', async () => {
    const results = [];
    @Controller()
    class Child extends counter() {
      onModuleInit = () => results.push(this.find(), this.find());
      onApplicationShutdown = () => results.push(this.find());
    }
    const { app } = await startApp({ controllers: [Child] });
    await app.close();
    expect(results).toEqual([1, 1, 1]);
  });

  test.each([Scope.REQUEST, Scope.TRANSIENT])(
    'in scope %d, beside another injected property',
    async (scope) => {
      @Injectable({ scope })
      class Scoped extends counter(scope) {
        @Inject(CacheRegistry) registry;
      }
      const { app } = await startApp([Scoped]);
      const instances = [
        await app.resolve(Scoped),
        await app.resolve(Scoped),
        await app.resolve(Scoped),
      ];
      expect([new Set(instances).size, instances.map((instance) => instance.find())]).toEqual([
        3,
        [1, 1, 1],
      ]);
    },
  );

  test('in useValue and useFactory singletons, even before the start and in the next application', async () => {
    const value = new (counter())();
    const Made = counter();
    const providers = [
      { provide: 'value', useValue: value },
      { provide: 'made', useFactory: () => new Made() },
      { provide: 'alias', useExisting: 'made' },
    ];
    for (const runs of [1, 2]) {
      const app = await Test.createTestingModule({
        imports: [LruCacheModule.forRoot()],
        providers,
      }).compile();
      expect([value.find(), value.find()]).toEqual([runs, runs]);
      await app.init();
      expect(app.get('made').find()).toBe(runs);
      await app.close();
    }
  });

  test('in a lazily loaded module, which names its types in forFeature', async () => {
    const { app } = await startApp([]);
    const [Made, heard] = [counter(), []];
    class Lazy extends counter() {
      constructor(@InjectLruCache('Lazy') public cache) {
        super();
      }
      @OnCacheChange('Lazy') changed(event) {
        heard.push(summarize(event));
      }
    }
    @Module({
      imports: [LruCacheModule.forFeature({ Lazy: { maxSize: 2 } })],
      providers: [Lazy, { provide: 'made', useFactory: () => new Made() }],
    })
    class LazyModule {}
    const loaded = await app.get(LazyModuleLoader).load(() => LazyModule, { logger: false });
    const [lazy, made] = [loaded.get(Lazy), loaded.get('made')];
    lazy.cache.set(1, 1);
    expect([
      made.find(),
      made.find(),
      lazy.find(),
      lazy.find(),
      lazy.cache.getMaxSize(),
      heard,
    ]).toEqual([1, 1, 1, 1, 2, [['Lazy inserts 1 set']]]);
  });

  test('in any order, keeping name, length and metadata', () => {
    class Service {
      @SetMetadata('above', 1)
      @Cached('User')
      @CachePut('User')
      @CacheTransaction()
      @CacheEvict('User')
      @SetMetadata('below', 2)
      @Get('path')
      find(_a, _b) {}
    }
    const { find } = Service.prototype;
    expect([
      find.name,
      find.length,
      ...['above', 'below', 'path'].map((key) => Reflect.getMetadata(key, find)),
    ]).toEqual(['find', 2, 1, 2, 'path']);
  });

  test('as plain methods on an instance of no application, which warns once while one is running', async () => {
    class Plain extends counter() {
      @CacheTransaction() @CacheEvict('User') remove() {
        return 'removed';
      }
    }
    const plain = new Plain();
    expect([plain.find(), plain.find(), plain.remove()]).toEqual([1, 2, 'removed']);
    const { warnings, service } = await startApp([Plain]);
    expect([plain.find(), plain.find(), service.find.call(undefined)]).toEqual([3, 4, 5]);
    expect(warnings).toEqual([expect.stringContaining('Counter.find runs without the cache')]);
    expect(Reflect.ownKeys({ ...service })).toEqual([]);
  });
});

describe('@OnCacheChange', () => {
  test('hears changes made in any onModuleInit, once, and stops when the application closes', async () => {
    const heard = [];
    class Base {
      @OnCacheChange('Other') changed(_event) {}
    }
    const listener = (name) => {
      class Listener extends Base {
        @OnCacheChange('User') @OnCacheChange(['User', 'Post']) changed(event) {
          heard.push(`${name} ${summarize(event)}`);
        }
      }
      return Listener;
    };
    class Early {
      constructor(@Inject(CacheRegistry) private registry) {}
      onModuleInit = () =>
        ['User', 'Other'].forEach((type) => this.registry.getCache(type).set(1, 1));
    }
    @Module({ providers: [Early] })
    class Deep {}
    const providers = [
      listener('class'),
      { provide: 'made', useFactory: () => new (listener('factory'))() },
    ];
    const { app, cache } = await startApp({ imports: [{ module: Deep, global: true }], providers });
    await app.close();
    cache.delete(1);
    expect(heard).toEqual(['class User inserts 1 set', 'factory User inserts 1 set']);
  });

  test('without types hears every event', async () => {
    const { method, registry } = await serviceWith(OnCacheChange(), () => {});
    registry.getCache('Any').delete(1);
    expect(method.mock.calls.map(([event]) => summarize(event))).toEqual([
      ['Any deleteRemoves 1 delete'],
    ]);
  });
});

describe('mistakes name the class and method', () => {
  test.each([
    [Cached('User', { by: 'mail' }), { User: USER }, /no alternate key named 'mail'/],
    [CacheEvict('User', { by: 'mail' }), { User: USER }, /no alternate key named 'mail'/],
    [
      Cached('User', { by: 'email' }),
      { User: { alternateKeys: USER.alternateKeys } },
      /needs a `primaryKey`/,
    ],
    [
      CacheEvict('User', { by: 'email' }),
      { User: { alternateKeys: USER.alternateKeys } },
      /needs a `primaryKey`/,
    ],
    [CachedMany('User'), {}, /needs a `primaryKey`/],
    [Cached('User', { tll: 1 }), {}, /`tll` is not an option/],
    [CachePut('User', { ttl: 'soon' }), {}, /`ttl` must be/],
    [CacheEvict('User', { all: true, key: () => 1 }), {}, /only one of/],
    [CacheTransaction({ isolated: 0 }), {}, /`isolated` must be/],
    [Cached('valueTypes'), {}, /the type 'valueTypes'/],
    [OnCacheChange([undefined]), {}, /the type must be/],
  ])('options %#', async (decorator, caches, message) => {
    const error = await serviceWith(decorator, async () => {}, { caches }).catch(
      (thrown) => thrown,
    );
    expect(error).toBeInstanceOf(CacheConfigError);
    expect(error.message).toMatch(message);
    expect(error.message).toMatch(/^Service\.method/);
  });

  test.each([
    Cached('User'),
    CachedMany('User'),
    CachePut('User'),
    CacheEvict('User'),
    CacheTransaction(),
    OnCacheChange(),
  ])('decorator %# on a property, an accessor or a static method', (decorate) => {
    class Service {}
    expect(() => decorate(Service.prototype, 'field', undefined)).toThrow(
      /Service\.field: @\w+ goes on an instance method/,
    );
    expect(() => decorate(Service.prototype, 'accessor', { get() {} })).toThrow(CacheConfigError);
    expect(() => decorate(Service, 'create', { value() {} })).toThrow(/Service\.create/);
  });

  test('a @CachedMany method with a second parameter', () => {
    expect(() => CachedMany('User')({}, 'find', { value(_ids, _tenant) {} })).toThrow(
      /keys and nothing else/,
    );
  });

  test.each([Scope.REQUEST, Scope.TRANSIENT])(
    'a listener that depends on scope %d, or has it',
    async (scope) => {
      const Dependency = counter(Scope.REQUEST);
      @Injectable({ scope: scope === Scope.TRANSIENT ? scope : undefined })
      class Listener {
        constructor(@Inject(scope === Scope.REQUEST ? Dependency : CacheRegistry) _dependency) {}
        @OnCacheChange() changed() {}
      }
      await expect(startApp([Listener, Dependency])).rejects.toThrow(
        /Listener\.changed: @OnCacheChange needs a singleton/,
      );
    },
  );

  test('two providers that share a cached method without a key', async () => {
    class Base {
      @Cached('Pet') find(_id) {}
    }
    class Cats extends Base {}
    class Dogs extends Base {}
    class Birds extends Base {
      find() {}
    }
    @Module({ providers: [Cats] })
    class Again {}
    await expect(startApp([Cats, Dogs])).rejects.toThrow(/Base\.find: Cats and Dogs share/);
    const cats = new Cats();
    await expect(
      startApp(['a', 'b'].map((provide) => ({ provide, useValue: cats }))),
    ).resolves.toBeDefined();
    await expect(startApp({ imports: [Again], providers: [Cats, Birds] })).resolves.toBeDefined();
  });

  test('a second class that reaches a cached method through super runs it uncached', async () => {
    class Base {
      @Cached('Pet') find(_id) {
        return this.constructor.name;
      }
    }
    class Cats extends Base {}
    class Dogs extends Base {
      find(id) {
        return super.find(id);
      }
    }
    const { app, warnings } = await startApp([Cats, Dogs]);
    expect([Cats, Dogs, Cats].map((pets) => app.get(pets).find(1))).toEqual([
      'Cats',
      'Dogs',
      'Cats',
    ]);
    expect(warnings).toEqual([expect.stringMatching(/Base\.find.*uncached for Dogs/)]);
  });

  test.each([
    [USER, 1],
    [{}, 1],
    [{ ...USER, alternateKeys: (u) => u.email }, 0],
  ])(
    'two bare methods of one type get a warning, unless their results have unnamed keys (%#)',
    async (User, count) => {
      class Service {
        @Cached('User') findById(_id) {}
        @Cached('User') findByTeam(_id) {}
      }
      const { warnings } = await startApp([Service], { caches: { User } });
      expect(warnings).toEqual(
        Array(count).fill(expect.stringContaining('Service.findById and Service.findByTeam')),
      );
    },
  );
});
