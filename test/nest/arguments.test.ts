import { IncomingMessage } from 'node:http';
import { Socket } from 'node:net';
import { Readable } from 'node:stream';
import { describe, expect, jest, test } from '@jest/globals';
import { Controller, Get, Query, ValidationPipe } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { Decimal128, Long, ObjectId, UUID } from 'bson';
import { IsOptional } from 'class-validator';
import dayjs from 'dayjs';
import dayjsTimezone from 'dayjs/plugin/timezone.js';
import dayjsUtc from 'dayjs/plugin/utc.js';
import { DateTime } from 'luxon';
import moment from 'moment-timezone';
import { col, fn, literal, Op } from 'sequelize';
import { And, Between, In, IsNull, LessThan, Like, MoreThan, Not, Raw } from 'typeorm';
import {
  Cached,
  CachedMany,
  CacheEvict,
  CacheKeyError,
  CachePut,
  LruCacheModule,
} from 'nestjs-lru-cache';
import {
  collectGarbage,
  manualSource,
  settle,
  setup,
  throws,
  USER,
  user,
} from '../support/harness.js';
import { listen, serviceWith } from '../support/nest.js';
import { startDatabase } from './database.js';

dayjs.extend(dayjsUtc);
dayjs.extend(dayjsTimezone);

const INSTANT = '2024-01-15T23:30:00.000Z';
const HEX = '65a5c0de65a5c0de65a5c0de';
const OTHER_HEX = '65a5c0de65a5c0de65a5c0df';

class EmptyDto {}
class Money {
  #cents;
  constructor(cents) {
    this.#cents = cents;
  }
  get cents() {
    return this.#cents;
  }
}
class Price {
  #cents;
  currency = 'EUR';
  constructor(cents) {
    this.#cents = cents;
  }
  toJSON() {
    return { cents: this.#cents };
  }
}
class Amount {
  #cents;
  #currency;
  constructor(cents, currency) {
    [this.#cents, this.#currency] = [cents, currency];
  }
  get currency() {
    return this.#currency;
  }
  toJSON() {
    return this.#cents;
  }
}
class Vault {
  #secret = 'secret';
  open() {
    return this.#secret;
  }
}

/** A method whose result is the number of its run, so equal results mean a hit. */
function counting(decorator = Cached('User'), moduleOptions?) {
  let runs = 0;
  return serviceWith(decorator, async () => ++runs, moduleOptions);
}

describe('calls that mean something else', () => {
  const one = (make, a, b) => [() => [make(a)], () => [make(b)]];
  const same = (value) => value;
  const ZONES = ['Europe/Berlin', 'Asia/Tokyo'];
  const TWINS = ['Europe/Berlin', 'Africa/Lagos'];
  const PAIRS = [
    ['a DTO with no fields, and {}', () => [new EmptyDto()], () => [{}]],
    ['two patterns', ...one((text) => new RegExp(text), 'a', 'b')],
    ["a pattern's flags", ...one((flags) => new RegExp('a', flags), 'i', '')],
    ['URLSearchParams', ...one((text) => new URLSearchParams(text), 'a=1', 'a=2')],
    ['their order', ...one((text) => new URLSearchParams(text), 's=a&s=b', 's=b&s=a')],
    ['Headers', ...one((a) => new Headers({ a }), '1', '2')],
    ["an Error's message", ...one((text) => new Error(text), 'a', 'b')],
    ["an Error's class", ...one((Class) => new Class('a'), TypeError, RangeError)],
    ['an Error with a code', ...one((a) => Object.assign(new Error(a), { code: 1 }), 'a', 'b')],
    ['registered symbols', ...one(Symbol.for, 'a', 'b')],
    ['a symbol and its name', () => [Symbol.for('a')], () => ['a']],
    ["TypeORM's In", ...one((ids) => ({ where: { id: In(ids) } }), [1, 2], [1, 3])],
    ["TypeORM's operators", ...one((is) => ({ age: is(3) }), MoreThan, LessThan)],
    ['nested operators', ...one((n) => Not(And(Between(1, n), Not(IsNull()))), 2, 3)],
    ['an operator and its operand', () => [Like('a')], () => ['a']],
    ["Sequelize's Op", ...one((op) => ({ age: { [op]: 3 } }), Op.gt, Op.lt)],
    ['its operands', ...one((n) => ({ [Op.or]: [{ a: { [Op.in]: [n] } }], b: 1 }), 1, 2)],
    ["Sequelize's helpers", ...one((name) => [fn('max', col(name)), literal('1')], 'a', 'b')],
    ['a sort', ...one(same, { name: 'ASC', id: 'ASC' }, { id: 'ASC', name: 'ASC' })],
    ['a nested sort', ...one((order) => ({ order }), { a: 1, b: 1 }, { b: 1, a: 1 })],
    ['the order of a Set', ...one((items) => new Set(items), 'ab', 'ba')],
    ['the order of a Map', ...one((keys) => new Map([...keys].map((k) => [k, 1])), 'ab', 'ba')],
    ['find() and find([])', () => [], () => [[]]],
    ['page(7, 2) and page([7, 2])', () => [7, 2], () => [[7, 2]]],
    ['null and undefined', () => [null], () => [undefined]],
    ['inherited fields', ...one((limit) => Object.create({ limit }), 1, 2)],
    [
      'inherited fields beside own ones',
      ...one((limit) => Object.assign(Object.create({ limit }), { page: 1 }), 1, 2),
    ],
    ['a private field that a getter shows', ...one((n) => new Money(n), 1, 2)],
    ['a private field that toJSON() shows', ...one((n) => new Price(n), 1, 2)],
    [
      'a private field that a getter shows, and a scalar toJSON() does not',
      ...one((currency) => new Amount(5, currency), 'EUR', 'USD'),
    ],
    ["Day.js's zone", ...one((zone) => dayjs(INSTANT).tz(zone), ...ZONES)],
    ["Day.js's offset", ...one((hours) => dayjs(INSTANT).utcOffset(hours), 1, 9)],
    ["Moment's zone", ...one((zone) => moment(INSTANT).tz(zone), ...ZONES)],
    ["Moment's offset", ...one((hours) => moment(INSTANT).utcOffset(hours), 1, 9)],
    ["Luxon's zone", ...one((zone) => DateTime.fromISO(INSTANT, { zone }), ...ZONES)],
    ['Day.js zones of one offset', ...one((zone) => dayjs(INSTANT).tz(zone), ...TWINS)],
    ['Moment zones of one offset', ...one((zone) => moment(INSTANT).tz(zone), ...TWINS)],
    ['Luxon zones of one offset', ...one((zone) => DateTime.fromISO(INSTANT, { zone }), ...TWINS)],
    ['a zone in a DTO', ...one((zone) => ({ day: dayjs(INSTANT).tz(zone) }), ...ZONES)],
    ['a zoned date and its text', () => [dayjs(INSTANT).tz(ZONES[1])], () => [INSTANT]],
    ['ObjectIds', ...one((hex) => new ObjectId(hex), HEX, OTHER_HEX)],
    ['Decimal128s', ...one(Decimal128.fromString, '1.5', '2.5')],
    ['Longs', ...one((n) => Long.fromNumber(n), 1, 2)],
  ];

  test.each(PAIRS)(
    '%s: each is a key, and neither gets the result of the other',
    async (_, a, b) => {
      const { call, warnings, errors } = await counting();
      const results = [];
      for (const make of [a, a, a, b, b, b]) results.push(await call(...make()));
      expect(results).toEqual([1, 1, 1, 2, 2, 2]);
      expect([1, 3]).toContain(await call(...a()));
      expect([warnings, errors]).toEqual([[], []]);
    },
  );

  test.each(PAIRS)('%s: neither joins the load of the other', async (_, a, b) => {
    const { call } = await counting();
    expect(await Promise.all([a, b, a, b].map((make) => call(...make())))).toEqual([1, 2, 1, 2]);
  });

  test('an argument that its caller changes between calls is read anew', async () => {
    let tenant = 'a';
    const inherited = {
      get tenant() {
        return tenant;
      },
    };
    const query = { page: 1, from: new Date(0), ids: [1], more: Object.create(inherited) };
    query.more.limit = 1;
    const { call } = await counting();
    const results = [];
    for (const change of [
      () => {},
      () => query.page++,
      () => query.from.setTime(1),
      () => query.ids.push(2),
      () => (tenant = 'b'),
    ]) {
      change();
      results.push([await call(query), await call(query), await call(query)].join(''));
    }
    expect(results).toEqual(['111', '222', '333', '444', '555']);
  });

  test('the order counts in what `key` gives too', async () => {
    const { call } = await counting(Cached('User', { key: (query) => query.order }));
    expect([await call({ order: { a: 1, b: 1 } }), await call({ order: { b: 1, a: 1 } })]).toEqual([
      1, 2,
    ]);
  });

  test('neither is served stale for the other', async () => {
    const User = { ttl: 10, staleWhileRevalidate: '1m', staleIfError: '1m' };
    const { call, clock, method } = await counting(Cached('User'), { caches: { User } });
    await call(7, 2);
    clock.time += 10;
    method.mockRejectedValueOnce(new Error('down'));
    await expect(call([7, 2])).rejects.toThrow('down');
    expect(await call([7, 2])).toBe(2);
  });

  test('they stay one key, with one entry, for LruCache and for writes', async () => {
    const { call, cache } = await counting();
    await call({ b: 1, a: 1 });
    await call({ a: 1, b: 1 });
    expect([cache.getSize(), cache.get({ b: 1, a: 1 })]).toEqual([1, 2]);
    expect(cache.delete({ b: 1, a: 1 })).toBe(true);
    expect(await call({ a: 1, b: 1 })).toBe(3);
  });

  test('a write of the key wins over the pending loads of each meaning', async () => {
    const source = manualSource();
    const { call, cache } = await serviceWith(Cached('User'), async () => source());
    const pending = [call(7, 2), call([7, 2])];
    cache.delete([7, 2]);
    source.calls.forEach(({ resolve }, i) => resolve(i));
    expect([await Promise.all(pending), cache.getSize()]).toEqual([[0, 1], 0]);
  });
});

test.each([
  ["1 and '1'", [1], ['1']],
  ["1 and '1' in a DTO", [{ id: 1 }, 2n], [{ id: '1' }, 2]],
  ['an ObjectId and its string', [new ObjectId(HEX)], [HEX]],
  ['an ObjectId and its string in a DTO', [{ id: new ObjectId(HEX) }], [{ id: HEX }]],
  ["bson's UUID and its string", [new UUID(`${HEX}00000000`)], [`${new UUID(`${HEX}00000000`)}`]],
  ['a Date and its text', [new Date(INSTANT)], [INSTANT]],
  ['an undefined property and none', [{ b: 1, c: undefined, a: 1 }], [{ b: 1, a: 1 }]],
  ['an undefined Op and none', [{ a: 1, [Op.gt]: undefined }], [{ a: 1 }]],
  ['a trailing undefined and none', [1, undefined], [1]],
])('%s mean the same', async (_, a, b) => {
  const { call } = await counting();
  expect([await call(...a), await call(...b)]).toEqual([1, 1]);
});

describe('what cannot be a key', () => {
  const cycle: Record<string, unknown> = { text: 'secret' };
  cycle.self = cycle;
  const revoked = Proxy.revocable({}, {});
  revoked.revoke();
  const UNUSABLE = [
    ['a function', () => 'secret'],
    ['a symbol of its own', Symbol('secret')],
    ['a property with such a symbol', { [Symbol('secret')]: 1 }],
    ['a promise', Promise.resolve('secret')],
    ['a stream', Readable.from(['secret'])],
    ['a request', new IncomingMessage(new Socket())],
    ['a fetch Request', new Request('http://localhost/secret')],
    ['a cycle', cycle],
    ['an instance with methods and no state', new Vault()],
    ['a WeakMap', new WeakMap()],
    ['a Blob', new Blob(['secret'])],
    ["TypeORM's Raw with a function", { id: Raw((alias) => `${alias} = 'secret'`) }],
    ['a text of 70,000 characters', 'secret'.padEnd(70_000)],
  ];
  const UNREADABLE = [
    ['hidden state beside a field', Object.assign(new Vault(), { name: 'secret' })],
    ['a getter that throws', Object.defineProperty({}, 'a', { get: throws, enumerable: true })],
    ['a toJSON() that throws', { toJSON: throws }],
    ['a revoked proxy', { inner: revoked.proxy }],
  ];

  test.each([...UNUSABLE, ...UNREADABLE])(
    '%s: each call runs uncached, with one warning that quotes nothing',
    async (_, argument) => {
      const { call, cache, warnings, errors } = await counting();
      const results = await Promise.all([call(1, argument), call(1, argument)]);
      expect([...results, await call(1, argument)]).toEqual([1, 2, 3]);
      expect(cache.getStats()).toMatchObject({ bypasses: 3, size: 0 });
      expect([warnings, errors]).toEqual([[expect.stringContaining('Service.method')], []]);
      expect(warnings[0]).not.toMatch(/secret|boom/);
    },
  );

  test.each(UNUSABLE)(
    '%s: LruCache throws, and a write decorator empties the type',
    async (_, argument) => {
      const { cache } = setup();
      expect(() => cache.get(argument)).toThrow(CacheKeyError);
      expect(() => cache.set(argument, 1)).toThrow(CacheKeyError);
      await expect(cache.getOrLoad(argument, () => 1)).rejects.toThrow(CacheKeyError);
      for (const Write of [CacheEvict, CachePut]) {
        const { call, cache, warnings } = await counting(Write('User', { key: (key) => key }));
        cache.set('other', 1);
        expect([await call(argument), cache.getSize(), warnings.at(-1)]).toEqual([
          1,
          0,
          expect.stringContaining('empties its type'),
        ]);
      }
    },
  );

  test('with the cache off, the method just runs', async () => {
    const { call, warnings } = await counting(Cached('User'), { enabled: false });
    expect([await call(cycle), await call(new EmptyDto()), warnings]).toEqual([1, 2, []]);
  });

  test('a `key` that throws for an argument leaves the answer to the method', async () => {
    const { call, warnings } = await counting(Cached('User', { key: (query) => query.id }));
    expect([await call(), await call(), warnings.length]).toEqual([1, 2, 1]);
  });

  test.each([
    ['no list', ['secret']],
    ['nothing', []],
    ['a list with a function', [[() => 'secret']]],
    ['a second argument', [[1], 'secret']],
  ])('@CachedMany with %s runs uncached, and its warning quotes nothing', async (_, args) => {
    const { call, method, warnings } = await serviceWith(
      CachedMany('User'),
      async () => [user(1)],
      { caches: { User: USER } },
    );
    expect([await call(...args), await call(...args)]).toEqual([[user(1)], [user(1)]]);
    expect(method.mock.calls).toEqual([args, args]);
    expect(warnings).toEqual([expect.not.stringContaining('secret')]);
  });

  test('@CachedMany hands the method all keys of an iterator that it could not use', async () => {
    const { call } = await serviceWith(CachedMany('User'), async (ids) => [...ids], {
      caches: { User: USER },
    });
    expect(await call([1, throws].values())).toEqual([1, throws]);
  });
});

test("TypeORM's find options are keys, and an EntityManager reads its own transaction", async () => {
  const { dataSource, accounts } = await startDatabase();
  const { call, method } = await serviceWith(Cached('User'), async (options, manager) =>
    (await (manager?.withRepository(accounts) ?? accounts).find(options)).map(({ name }) => name),
  );
  const both = (order) => ({ where: { id: In([1, 2]) }, order });
  expect(await call(both({ name: 'ASC', id: 'ASC' }))).toEqual(['Abe', 'Zoe']);
  expect(await call(both({ id: 'ASC', name: 'ASC' }))).toEqual(['Zoe', 'Abe']);
  expect(await call(both({ id: 'ASC', name: 'ASC' }))).toEqual(['Zoe', 'Abe']);
  expect(method).toHaveBeenCalledTimes(2);
  await dataSource.transaction(async (manager) => {
    expect(await call({ where: { id: 1 } }, manager)).toEqual(['Zoe']);
    await manager.withRepository(accounts).update(1, { name: 'New' });
    expect(await call({ where: { id: 1 } }, manager)).toEqual(['New']);
  });
});

test.each([true, false])(
  'GET /users with an all-optional DTO and no query answers, with enabled: %s',
  async (enabled) => {
    class ListDto {
      @IsOptional() name?: string;
    }
    const query = jest.fn(({ name }) => [name ?? 'all']);
    @Controller('users')
    class Users {
      @Get() @Cached() async list(@Query(new ValidationPipe({ transform: true })) dto: ListDto) {
        await settle();
        return query(dto);
      }
    }
    const module = await Test.createTestingModule({
      imports: [LruCacheModule.forRoot({ enabled })],
      controllers: [Users],
    }).compile();
    const send = await listen(module.createNestApplication());
    const bodies = [];
    for (const path of ['/users', '/users?name=a', '/users'])
      bodies.push((await send('GET', path)).body);
    expect(bodies).toEqual([['all'], ['a'], ['all']]);
    expect(query.mock.calls[0][0]).toBeInstanceOf(ListDto);
    expect(query).toHaveBeenCalledTimes(enabled ? 2 : 3);
  },
);

describe('a caller who joins a load', () => {
  const KEYED = Cached('User', { key: (_context, query) => query.paging.page });

  test.each([
    ['an array', (rows) => ({ rows })],
    ['a map', (rows) => ({ rows: new Map(rows.entries()) })],
    ['a record', (rows) => ({ ...rows })],
    ['a chain', (rows) => rows.reduce((next, row) => ({ next, row }))],
  ])('does not copy %s of 40,000 objects that `key` leaves out', async (_, contextOf) => {
    const source = manualSource();
    const { call } = await serviceWith(KEYED, async () => source());
    const context = contextOf(Array.from({ length: 40_000 }, (_, id) => ({ id })));
    const first = call(context, { paging: { page: 1 } });
    await collectGarbage();
    const before = process.memoryUsage().heapUsed;
    const joined = Array.from({ length: 20 }, () => call(context, { paging: { page: 1 } }));
    await collectGarbage();
    expect(process.memoryUsage().heapUsed - before).toBeLessThan(4e6);
    source.calls[0].resolve('page');
    expect(new Set(await Promise.all([first, ...joined]))).toEqual(new Set(['page']));
  });

  test.each([600, 5000])('keeps its own key if that is a digest of %d items', async (length) => {
    const source = manualSource();
    const sum = (ids) => ids.reduce((total, id) => total + id);
    const method = async (ids, same) => (source.calls.length ? [sum(ids), ids === same] : source());
    const { call } = await serviceWith(Cached('User', { key: sum }), method);
    const ids = Array.from({ length }, () => 1);
    const [first, joined] = [call([...ids]), call(ids, ids)];
    ids[length - 1] = 2;
    source.calls[0].resolve(Readable.from([]));
    await first;
    expect(await joined).toEqual([length, true]);
  });

  test('keeps its own key if it must run the method after all, beside a large context', async () => {
    const source = manualSource();
    const method = async (_context, { paging }) => (source.calls.length ? paging.page : source());
    const { call } = await serviceWith(KEYED, method);
    const context = Object.fromEntries(Array.from({ length: 400 }, (_, id) => [id, { id }]));
    const query = { paging: { page: 1 } };
    const [first, joined] = [call(context, { paging: { page: 1 } }), call(context, query)];
    query.paging.page = 2;
    source.calls[0].resolve(Readable.from([]));
    await first;
    expect(await joined).toBe(1);
  });
});
