// Mistakes in the set-up. Each is told at the start, and an app that started with it before still starts.
import { describe, expect, jest, test } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { Cached, CachedQueries, CacheEvict, CachePut, LruCacheModule } from 'nestjs-lru-cache';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import { afterTest } from '../support/harness.js';
import { serviceWith, startApp } from '../support/nest.js';
import { runProgram } from '../support/program.js';

const warningsOf = async (decorator, options?) =>
  (await serviceWith(decorator, async () => 1, options)).warnings;

/** What Nest's logger is told while an app with these imports starts. */
async function loggedBy(imports, providers = []) {
  const warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => {});
  afterTest(() => warn.mockRestore());
  const app = await Test.createTestingModule({ imports, providers }).compile();
  await app.init();
  afterTest(() => app.close());
  return { app, logged: () => warn.mock.calls.map(([message]) => message) };
}

describe('a `@Cached()` that nothing can invalidate or expire', () => {
  test('warns, and keeps its results for a minute', async () => {
    let runs = 0;
    const { call, clock, warnings } = await serviceWith(Cached(), async () => ++runs);
    expect([await call(), await call()]).toEqual([1, 1]);
    clock.time += 60_000;
    expect([await call(), warnings]).toEqual([
      2,
      [expect.stringMatching(/^Service\.method keeps its results for only a minute.*`ttl`/)],
    ]);
  });

  test.each([
    ['`ttl: Infinity`', { ttl: Infinity }, {}],
    ['a ttl in `defaults`', {}, { defaults: { ttl: '1m' } }],
    ['tags', { tags: ['all'] }, {}],
    ['`invalidatedBy`', { invalidatedBy: ['User'] }, { caches: { User: {} } }],
    ['a database', {}, { database: watchPostgres() }],
    ['`enabled: false`', {}, { enabled: false }],
  ])('is none with %s', async (_name, options, moduleOptions) => {
    expect(await warningsOf(Cached(options), moduleOptions)).toEqual([]);
  });
});

describe('a type that nothing caches', () => {
  async function start(type, moduleOptions?) {
    class Trees {
      @Cached('Tree') async find(_id) {}
      @CachePut('Bush', { key: (id) => id }) async plant(_id) {}
      @CacheEvict(type) async fell(_id) {}
    }
    return (await startApp([Trees], moduleOptions)).warnings;
  }

  test('warns when it is evicted, with the likely name', async () => {
    expect(await start('Trees')).toEqual([
      expect.stringMatching(/^The type 'Trees' is evicted by Trees\.fell.*Did you mean 'Tree'\?/),
    ]);
    expect(await start('Invoice')).toEqual([
      expect.stringMatching(/caches it\. Check its spelling/),
    ]);
  });

  test('warns when it is put, and one with nearly its name is read', async () => {
    class Trees {
      @Cached('Tree') async find(_id) {}
      @CachePut('Trees', { key: (id) => id }) async plant(_id) {}
    }
    expect((await startApp([Trees])).warnings).toEqual([
      expect.stringMatching(/^The type 'Trees' has a @CachePut.*Did you mean 'Tree'\?/),
    ]);
  });

  test('warns when `invalidatedBy` names it', async () => {
    expect(await start('Tree', { caches: { Tree: { invalidatedBy: ['bush'] } } })).toEqual([
      expect.stringMatching(/^`invalidatedBy` names the type 'bush'.*Did you mean 'Bush'\?/),
    ]);
  });

  test.each([
    ['is defined', { Soil: {} }],
    ['invalidates another', { Tree: { invalidatedBy: ['Soil'] } }],
  ])('is no slip if it %s', async (_name, caches) => {
    expect(await start('Soil', { caches })).toEqual([]);
  });
});

describe('options for a method whose class a bundler has renamed', () => {
  let tenant;
  class Invoices2 {
    @Cached({ ttl: '1m' }) async list() {
      return tenant;
    }
    @Cached({ ttl: '1m' }) async count() {
      return tenant;
    }
  }
  async function run(options) {
    const { service, warnings } = await startApp([Invoices2], {
      caches: { 'Invoices.list': options },
    });
    const answers = [];
    for (tenant of ['a', 'b']) answers.push(await service.list(), await service.count());
    return { answers, warnings };
  }
  const orphan = expect.stringMatching(
    /^There are options for Invoices\.list.*Did you mean 'Invoices2\.list'/,
  );

  test('leave it uncached, whatever they are', async () => {
    expect(await run({ ttl: '1s' })).toEqual({
      answers: ['a', 'a', 'b', 'a'],
      warnings: [orphan, expect.stringMatching(/^Invoices2\.list runs uncached/)],
    });
  });

  test('leave it uncached if another class has taken its name, and the `vary` with it', async () => {
    class Invoices {
      @Cached({ ttl: '1m' }) async list() {}
    }
    const caches = { 'Invoices.list': { vary: () => tenant } };
    const { service } = await startApp([Invoices2, Invoices], { caches });
    const answers = [];
    for (tenant of ['a', 'b']) answers.push(await service.list());
    expect(answers).toEqual(['a', 'b']);
  });
});

test('cached queries need no ttl and no option for a start without a warning', async () => {
  expect(await warningsOf(CachedQueries(), { database: watchPostgres() })).toEqual([]);
});

describe('an app without the module', () => {
  test('runs its methods, and warns once', async () => {
    expect(await runProgram('no-module')).toEqual({
      results: [1, 2],
      warnings: [
        expect.stringMatching(/^Users\.find runs without the cache.*`LruCacheModule\.forRoot\(\)`/),
      ],
    });
  });

  test('is silent under a test runner', async () => {
    class Users {
      @Cached() find(id) {
        return id;
      }
    }
    const { app, logged } = await loggedBy([], [Users]);
    expect([app.get(Users).find(1), logged()]).toEqual([1, []]);
  });

  test('does not start with `forFeature`, and says what to add', async () => {
    await expect(loggedBy([LruCacheModule.forFeature({ User: {} })])).rejects.toThrow(
      /Add `LruCacheModule\.forRoot\(\)`/,
    );
  });
});

test.each([
  [
    '`forRoot(watchPostgres())`',
    () => LruCacheModule.forRoot(watchPostgres()),
    '`forRoot({ database: watchPostgres() })`',
  ],
  [
    '`database` beside `useFactory`',
    () => LruCacheModule.forRootAsync({ useFactory: () => ({}), database: watchPostgres() }),
    '`useFactory: () => ({ database: … })`',
  ],
])('%s is refused with what to write', (_name, root, mend) => {
  expect(root).toThrow(mend);
});
