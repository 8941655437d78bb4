import { Readable } from 'node:stream';
import { describe, expect, test } from '@jest/globals';
import { Cached, CachedMany, CacheEvict, CachePut } from 'nestjs-lru-cache';
import { keysOf, manualSource, openTransaction, USER, user } from '../support/harness.js';
import { serviceWith, startApp } from '../support/nest.js';
import { Account, startDatabase } from './database.js';

const LOWER = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
const UPPER = LOWER.toUpperCase();
const MIXED = `A${LOWER.slice(1)}`;

describe('a write reaches what it means', () => {
  /** `read` gives the number of writes so far, or what `source` does. */
  async function start({ source = undefined, ...User } = {}) {
    let version = 0;
    class Users {
      @Cached('User') async read(..._args) {
        return source ? source() : version;
      }
      @CacheEvict('User') async remove(..._args) {
        version++;
      }
      @CachePut('User') async update(..._args) {
        return ++version;
      }
    }
    return startApp([Users], { caches: { User } });
  }

  const REACHED = [
    ['user(1, true) by removeUser(1)', [1, true], [1]],
    ["user('1', true) by removeUser(1)", ['1', true], [1]],
    ["one('acme', 5) by remove('acme', 5)", ['acme', 5], ['acme', 5]],
    ['a UUID in upper case by one in lower', [UPPER], [LOWER]],
    ['a UUID in lower case by one in upper', [LOWER], [UPPER]],
    ['a UUID in mixed case by one in upper', [MIXED], [UPPER]],
    ['a UUID as first argument by its other case', [UPPER, true], [LOWER]],
    ['the same, the other way round', [LOWER, true], [UPPER]],
  ];

  describe.each(['remove', 'update'])('%s', (write) => {
    test.each(REACHED)('%s', async (_, readArgs, writeArgs) => {
      const { service } = await start();
      const before = [await service.read(...readArgs), await service.read(2, true)];
      await service[write](...writeArgs);
      const after = [await service.read(...readArgs), await service.read(2, true)];
      expect([before, after]).toEqual([
        [0, 0],
        [1, 0],
      ]);
    });
  });

  test.each(REACHED)('while it loads: %s', async (_, readArgs, writeArgs) => {
    const source = manualSource();
    const { service, cache } = await start({ source });
    const early = service.read(...readArgs);
    await service.remove(...writeArgs);
    const late = service.read(...readArgs);
    source.calls[1].resolve('new');
    source.calls[0].resolve('old');
    expect([await early, await late]).toEqual(['old', 'new']);
    expect(cache.getEntries().map(({ value }) => value)).toEqual(['new']);
  });

  test.each(REACHED)('as a remembered "not found": %s', async (_, readArgs, writeArgs) => {
    const found = [null, 'found'];
    const { service } = await start({ missingTtl: '1m', source: () => found.shift() });
    expect([await service.read(...readArgs), await service.read(...readArgs)]).toEqual([
      null,
      null,
    ]);
    await service.remove(...writeArgs);
    expect(await service.read(...readArgs)).toBe('found');
  });

  test.each(REACHED)('in a transaction, and again at its end: %s', async (_, args, [key]) => {
    let row = 'old';
    const { service, registry, cache } = await start({ source: () => row });
    const open = openTransaction(registry);
    open.run(() => cache.delete(key));
    await service.read(...args);
    row = 'new';
    expect(await open.run(() => service.read(...args))).toBe('new');
    await open.commit();
    expect(await service.read(...args)).toBe('new');
  });

  test('a plain `set` reaches a first argument, and a `key` opts out of it', async () => {
    let runs = 0;
    class Users {
      @Cached('User') async bare(_id, _full) {
        return ++runs;
      }
      @Cached('User', { key: (id, page) => [id, page] }) async keyed(_id, _page) {
        return ++runs;
      }
    }
    const { service, cache } = await startApp([Users]);
    const read = async () => [await service.bare(1, true), await service.keyed(1, 5)];
    expect(await read()).toEqual([1, 2]);
    cache.set(1, 'set');
    expect(await read()).toEqual([3, 2]);
  });

  test('a UUID is reached as a named key, and inside a structure', async () => {
    const { cache } = await start({ ...USER });
    cache.set(1, user(1, UPPER));
    cache.set(2, user(2));
    cache.set(['org', UPPER], user(3));
    cache.deleteBy('email', LOWER);
    cache.delete(['org', LOWER]);
    expect(keysOf(cache)).toEqual(['2']);
  });

  test('a method that reads by a named key has hits until that key is written', async () => {
    let runs = 0;
    const { call, cache } = await serviceWith(
      Cached('User', { by: 'email' }),
      async (email) => user(++runs, email),
      { caches: { User: USER } },
    );
    const read = async (email) => (await call(email)).id;
    expect([await read('a'), await read('a'), await read('b'), await read('a')]).toEqual([
      1, 1, 2, 1,
    ]);
    cache.deleteBy('email', 'a');
    expect([await read('a'), await read('b')]).toEqual([3, 2]);
  });

  test('other keys keep their case', async () => {
    const { service } = await start();
    await service.read('Abc');
    await service.remove('abc');
    expect(await service.read('Abc')).toBe(0);
  });

  test('@CachedMany gives the row of a UUID that was asked for in upper case', async () => {
    const { call } = await serviceWith(
      CachedMany('User'),
      async (ids) => ids.map((id) => user(id.toLowerCase())),
      { caches: { User: USER } },
    );
    expect([await call([UPPER]), await call([UPPER])]).toEqual([[user(LOWER)], [user(LOWER)]]);
  });
});

describe('a put stores only what a load would give', () => {
  describe.each([
    ['with', { primaryKey: (account) => account.id }],
    ['without', {}],
  ])('on TypeORM, %s a primaryKey', (_, User) => {
    async function start() {
      const { accounts } = await startDatabase();
      class Accounts {
        @Cached('User') async find(id) {
          return accounts.findOneBy({ id });
        }
        @CachePut('User') async put(_id, write) {
          return write(accounts);
        }
      }
      return { accounts, ...(await startApp([Accounts], { caches: { User } })) };
    }

    const plain = { id: 1, name: 'New', email: 'zoe@x', passwordHash: 'hash of zoe' };
    const UNFIT = [
      ['the partial result of save', (repo) => repo.save({ id: 1, name: 'New' })],
      ['a partial entity', (repo) => repo.save(repo.create({ id: 1, name: 'New' }))],
      ['all fields in a plain object', (repo) => repo.save({ ...plain })],
      ['an UpdateResult', (repo) => repo.update(1, { name: 'New' })],
      ['an InsertResult', (repo) => repo.upsert({ ...plain }, ['id'])],
    ];

    test.each(UNFIT)('%s invalidates, and warns once', async (_name, write) => {
      const { service, warnings, errors } = await start();
      await service.find(1);
      await service.put(1, write);
      await service.put(1, write);
      expect(await service.find(1)).toStrictEqual(Object.assign(new Account(), plain));
      expect([warnings, errors]).toEqual([[expect.stringContaining('Accounts.put')], []]);
      expect(warnings[0]).not.toMatch(/New|zoe/);
    });

    test.each(UNFIT)('%s, put before any load, is gone after the first', async (_name, write) => {
      const { service } = await start();
      await service.put(1, write);
      await service.find(2);
      expect(await service.find(1)).toStrictEqual(Object.assign(new Account(), plain));
    });

    test('a whole entity is stored, before the first load and after it', async () => {
      const { service, cache, warnings } = await start();
      const save = (name) => (repo) => repo.save(repo.create({ ...plain, name }));
      await service.put(1, save('Early'));
      await service.find(2);
      expect(cache.peek(1).name).toBe('Early');
      await service.put(1, save('Late'));
      expect([cache.peek(1).name, warnings]).toEqual(['Late', []]);
    });
  });

  async function putAfter(loaded, result) {
    const { call, cache, warnings } = await serviceWith(CachePut('User'), async () => result);
    for (const [i, value] of loaded.entries()) await cache.getOrLoad(`loaded ${i}`, () => value);
    cache.set(1, 'old');
    expect(await call(1)).toBe(result);
    return [cache.peek(1), warnings.length];
  }

  test.each([
    ["pg's", { command: 'UPDATE', rowCount: 1, rows: [] }],
    ["mysql2's", { affectedRows: 1, insertId: 0 }],
    ["Kysely's", { numUpdatedRows: 1n }],
    ["MongoDB's", { acknowledged: true, matchedCount: 1 }],
    ['a stream, though no', { body: Readable.from([]) }],
  ])('%s write result is never stored, even before a load', async (_, result) => {
    expect(await putAfter([], result)).toEqual([undefined, 1]);
  });

  test.each([
    ['a count for an entity', [{ a: 1 }], 1],
    ["Sequelize's [count] for an entity", [{ a: 1 }], [1]],
    ["Prisma's { count } for an entity", [{ a: 1 }], { count: 1 }],
    ['an entity for a list', [[{ a: 1 }]], { a: 1 }],
    ['a field that is undefined', [{ a: 1, b: null }], { a: 1, b: undefined }],
    ['a field that only toJSON() shows', [{ toJSON: () => ({ a: 1 }) }], { toJSON: () => ({}) }],
  ])('%s invalidates', async (_, loaded, result) => {
    expect(await putAfter(loaded, result)).toEqual([undefined, 1]);
  });

  test.each([
    ['a field that some loaded value lacked', [{ a: 1, b: 1 }, { a: 1 }], { a: 2 }],
    ['a class that some loaded value lacked', [new Account(), {}], {}],
    ['a field that is null', [{ a: 1 }], { a: null }],
    ['a shorter list', [[1, 2, 3]], [1]],
  ])('%s is no reason to invalidate', async (_, loaded, result) => {
    expect(await putAfter(loaded, result)).toEqual([result, 0]);
  });

  test("an early put in a transaction is judged by a load that comes before that one's end", async () => {
    const { call, cache, registry } = await serviceWith(CachePut('User'), async () => ({ a: 1 }));
    const open = openTransaction(registry);
    await open.run(() => call(1));
    await cache.getOrLoad(2, () => ({ a: 1, b: 1 }));
    await open.commit();
    expect(keysOf(cache)).toEqual(['2']);
  });

  const bySlug = { key: (_org, slug) => slug };
  const byBoth = { key: (org, slug) => [org, slug] };
  describe.each([
    ['no primaryKey', {}, undefined],
    ['a primaryKey', { primaryKey: (a) => a.slug }, undefined],
    ['an unnamed key', { primaryKey: (a) => a.id, alternateKeys: (a) => a.slug }, undefined],
    ['a `key`', {}, bySlug],
    ['a `key` and a primaryKey', { primaryKey: (a) => a.slug }, bySlug],
    ['a `key` of two parts', {}, byBoth],
    ['a `key` and a primaryKey of two parts', { primaryKey: (a) => [a.org, a.slug] }, byBoth],
  ])('a new slug, with %s', (_, options, keyed) => {
    async function start() {
      const row = { id: 1, org: 'acme', slug: 'old' };
      class Articles {
        @Cached('User', keyed) async find(...args) {
          return args.at(-1) === row.slug ? { ...row } : null;
        }
        @CachePut('User', keyed) async update(...args) {
          return { ...Object.assign(row, args.at(-1)) };
        }
      }
      const { service, cache } = await startApp([Articles], {
        caches: { User: { ...options, missingTtl: '1m' } },
      });
      const org = keyed ? ['acme'] : [];
      const find = (slug) => service.find(...org, slug);
      return { find, cache, update: (slug, dto) => service.update(...org, slug, dto) };
    }

    test('leaves nothing under the old one, and no "not found" under the new', async () => {
      const { find, update } = await start();
      expect([(await find('old')).id, await find('new')]).toEqual([1, null]);
      await update('old', { slug: 'new' });
      expect([await find('old'), (await find('new'))?.slug]).toEqual([null, 'new']);
    });

    test('is stored if it stays', async () => {
      const { find, update, cache } = await start();
      await find('old');
      await update('old', { title: 'Title' });
      expect([(await find('old')).title, cache.getStats().loads]).toEqual(['Title', 1]);
    });
  });

  test('a new slug that was put before any load is judged at the first', async () => {
    const { call, cache } = await serviceWith(CachePut('User'), async () => ({ slug: 'new' }));
    await call('old');
    await cache.getOrLoad('other', (slug) => ({ slug }));
    expect(keysOf(cache)).toEqual(['other']);
  });

  test('a put under a structure goes only to the calls that mean the same', async () => {
    class Lists {
      @Cached('User') async list(_order) {
        return 'loaded';
      }
      @CachePut('User') async save(_order) {
        return 'put';
      }
    }
    const { service } = await startApp([Lists]);
    await service.save({ b: 1, a: 1 });
    expect([await service.list({ b: 1, a: 1 }), await service.list({ a: 1, b: 1 })]).toEqual([
      'put',
      'loaded',
    ]);
  });
});
