// The cache damages no value and no argument. What it cannot copy faithfully, it does not keep.
import { EventEmitter } from 'node:events';
import { describe, expect, jest, test } from '@jest/globals';
import { Controller, Get, Res } from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import { Decimal } from '@prisma/client/runtime/client';
import { ObjectId, UUID } from 'bson';
import dayjs from 'dayjs';
import { transformSync } from 'esbuild';
import { DateTime, Duration } from 'luxon';
import ts from 'typescript';
import { Cached, CachedMany, CachePut, CacheRegistry, LruCacheModule } from 'nestjs-lru-cache';
import { ambient } from '../core/ambient.js';
import { afterTest, boom, probes, settle, setup, throws } from '../support/harness.js';
import { listen, serviceWith } from '../support/nest.js';

const CLONE = { defaults: { clone: true } };

class Order {
  lines = [{ price: 1 }];
  constructor() {
    Object.defineProperty(this, 'total', { get: () => this.lines[0].price, enumerable: true });
  }
}
class Account {
  id = 1;
  password = 'secret';
  profile = { token: 'secret' };
  toJSON() {
    delete this.password;
    delete this.profile.token;
    return this;
  }
}
class Money {
  #cents = 5;
  get cents() {
    return this.#cents;
  }
}
class Task {
  run = () => this;
}

const PRIVATE = 'class Secret { #n = 0; next() { return this.#n++; } }';
const compiled = (code) => new Function(`${code}; return new Secret()`)();

/** Whether a result of this kind is cached with `clone`, and what the cache says. */
async function outcomeFor(make, options = CLONE) {
  const { call, method, warnings } = await serviceWith(Cached('User'), async () => make(), options);
  const values = [await call(1), await call(1)];
  expect(values[0] === (await method.mock.results[0].value)).toBe(true);
  return { isCached: method.mock.calls.length === 1, values, warnings };
}

describe('a result that cannot be copied is uncached, and the warning says what, where and what to do', () => {
  test.each([
    [
      () => ({ orders: [new Order(), new Order()] }),
      /accessor .*\(Order\) at `orders\[\]\.total`.* on the class/,
    ],
    [() => new Task(), /function .*\(Task\) at `run`.* on the class/],
    [
      () => ({ byMail: { 'ann@x': { price: new Money() } } }),
      /\(Money\) at `byMail\[\?\]\.price`.*`immutable`/,
    ],
    [() => new Map([[1, new EventEmitter()]]), /emitter \(EventEmitter\) at `\[\?\]`.* plain data/],
    [() => ({ target: new EventTarget() }), /emitter \(EventTarget\)/],
    [() => new Set([throws]), /function in a Set/],
    [() => throws, /a function/],
    [() => ({ url: new URL('http://localhost') }), /\(URL\) at `url`/],
    [() => ({ error: boom }), /\(Error\) at `error`/],
    [() => new Uint8Array(new SharedArrayBuffer(1)), /bytes that other threads/],
    [() => Object.assign(Buffer.from('x'), { mime: 'a/b' }), /bytes with fields added/],
    [() => Object.assign(new ArrayBuffer(1), { mime: 'a/b' }), /bytes with fields added/],
    [() => Object.create(Map.prototype), /cannot be read/],
    [() => compiled(ts.transpile(PRIVATE, { target: ts.ScriptTarget.ES2020 })), /\(Secret\)/],
    [() => compiled(transformSync(PRIVATE, { target: 'es2020' }).code), /\(Secret\)/],
  ])('%#', async (make, warning) => {
    expect(await outcomeFor(make)).toMatchObject({
      isCached: false,
      warnings: [expect.stringMatching(warning)],
    });
  });

  test('at any depth', async () => {
    const deep = () => Array.from({ length: 5000 }).reduce((next) => ({ next }), new Task());
    const { isCached, warnings } = await outcomeFor(deep);
    expect([isCached, warnings[0].length < 500]).toEqual([false, true]);
  });

  test('such a put invalidates, and `set` shares it', async () => {
    const { call, cache, warnings } = await serviceWith(
      CachePut('User'),
      async () => new Order(),
      CLONE,
    );
    cache.set(1, 'old');
    await call(1);
    expect([cache.has(1), warnings.splice(0)]).toEqual([
      false,
      [expect.stringMatching(/invalidates.*\(Order\)/)],
    ]);
    const value = { order: new Order(), list: [], callback: throws };
    cache.set(1, value);
    const copy = cache.get(1);
    expect([copy.order === value.order, copy.list === value.list, copy.callback]).toEqual([
      true,
      false,
      throws,
    ]);
    expect(warnings).toEqual([expect.stringContaining('callers share a value that was set')]);
  });

  test('the callers of a load whose `clone` throws do not share its result', async () => {
    const { cache, errors } = setup({ clone: throws });
    const [one, other] = await Promise.all(
      [1, 1].map((key) => cache.getOrLoad(key, async () => ({}))),
    );
    expect([one === other, errors]).toEqual([false, [boom]]);
  });
});

describe("a member's name alone decides nothing", () => {
  class Address {
    static #made = 0;
    static made = () => Address.#made;
    isPrivateAddress = true;
    _privateField = 1;
    constructor() {
      Address.#made++;
    }
    describe() {
      return [this.isPrivateAddress, this._privateField, Reflect.get(this, 'a'), '0.##'];
    }
  }
  const having =
    (...names) =>
    () => {
      class Entity {}
      for (const name of names) Entity.prototype[name] = throws;
      return new Entity();
    };
  test.each([
    () => new Address(),
    ...[
      ['getWriter'],
      ['getReader'],
      ['getStream'],
      ['on', 'write'],
      ['emit'],
      ['next'],
      ['subscribe', 'pipe'],
    ].map((names) => having(...names)),
  ])('%#', async (make) => {
    const { isCached, values, warnings } = await outcomeFor(make);
    expect([isCached, values[0] === values[1], warnings]).toEqual([true, false, []]);
  });
});

test('immutables are shared, and what is around them is copied', async () => {
  class Instant {
    #time = 1;
    valueOf() {
      return this.#time;
    }
  }
  Object.defineProperty(Instant.prototype, Symbol.toStringTag, { value: 'Temporal.Instant' });
  class Cents extends Money {}
  const make = () => [
    new ObjectId(),
    new Decimal(1.5),
    DateTime.now(),
    Duration.fromMillis(1),
    dayjs(),
    new Instant(),
    new Cents(),
  ];
  const { isCached, values } = await outcomeFor(make, { ...CLONE, immutable: [Money] });
  expect([isCached, values[0] === values[1]]).toEqual([true, false]);
  expect(values[0].filter((it, i) => it !== values[1][i])).toEqual([]);
  for (const immutable of [Money, [new Money()], [throws]])
    expect(() => new CacheRegistry({ immutable })).toThrow(
      '`immutable` must be an array of classes',
    );
});

test('a frozen constant keeps its identity, and one that holds an object is copied', async () => {
  const ADMIN = Object.freeze({ name: 'admin' });
  const TEAM = Object.freeze({ members: [] });
  const { values } = await outcomeFor(() => ({ role: ADMIN, team: TEAM }));
  expect([values[1].role === ADMIN, values[1].team.members === TEAM.members]).toEqual([
    true,
    false,
  ]);
});

test("dates are copied under Jest's fake timers", async () => {
  jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'setTimeout'] });
  afterTest(() => jest.useRealTimers());
  const { isCached, values } = await outcomeFor(() => ({ at: new Date(5) }));
  expect([isCached, +values[1].at, values[0].at === values[1].at]).toEqual([true, 5, false]);
});

test.each([
  [{ clone: true }, false],
  [{ track: true }, false],
  [{ clone: (value) => ({ ...value }) }, false],
  [{}, false],
  [{ clone: false }, true],
])('with %j, a promise inside a result is kept: %s', async (defaults, isKept) => {
  const deep = (slots) => ({ a: [{ b: [{ c: { slots } }] }] });
  for (const promise of [Promise.resolve(), { then() {} }]) {
    const { isCached, warnings } = await outcomeFor(() => deep(promise), { defaults });
    expect([isCached, warnings.join()]).toEqual([
      isKept,
      isKept ? '' : expect.stringMatching(/promise at `a.*slots`.*Await/),
    ]);
  }
});

describe('a `toJSON()` that deletes fields', () => {
  test.each([{}, CLONE, { defaults: { verify: 1 } }])(
    'is not run on a result, with %j',
    async (options) => {
      const { values } = await outcomeFor(() => new Account(), options);
      expect(values).toStrictEqual([new Account(), new Account()]);
    },
  );

  test('is not run on the result of a put, which is not looked into with `enabled: false`', async () => {
    const { call, cache } = await serviceWith(CachePut('User'), async () => new Account());
    await cache.getOrLoad(2, () => new Account());
    expect([await call(1), cache.get(1)]).toStrictEqual([new Account(), new Account()]);
    const clone = jest.fn();
    const off = await serviceWith(CachePut('User'), async () => new Order(), {
      enabled: false,
      defaults: { clone },
    });
    await off.call(1);
    expect([clone.mock.calls, off.warnings, off.events]).toEqual([
      [],
      [],
      [['User inserts 1 set']],
    ]);
  });

  class Guarded extends Account {
    #role = 'user';
    get role() {
      return this.#role;
    }
  }
  function Proxied() {
    return new Proxy(new Account(), {});
  }
  test.each([Account, Guarded, Proxied])('leaves an argument as it was: %p', async (Class) => {
    const { call, method, cache } = await serviceWith(
      Cached('User'),
      async ({ by }) => by.password,
    );
    const by = new Class();
    const { profile } = by;
    expect([await call({ by }), await call({ by })]).toEqual(['secret', 'secret']);
    cache.delete(by);
    expect([Object.entries(by), by.profile === profile]).toEqual([
      Object.entries(new Class()),
      true,
    ]);
    expect(method).toHaveBeenCalledTimes(1);
    expect(await call({ by: Object.assign(new Class(), { password: 'other' }) })).toBe('other');
  });
});

describe('arguments with one `toJSON()` text', () => {
  class Price {
    constructor(
      public amount,
      public currency,
    ) {}
    toJSON() {
      return this.amount;
    }
  }
  async function loadsFor(args, options?) {
    const { call, method } = await serviceWith(Cached('User'), async () => 1, options);
    for (const argument of args) await call(argument);
    return method.mock.calls.length;
  }

  test('differ if their other fields do, at any depth', async () => {
    for (const wrap of [(it) => it, (price) => [{ price }]]) {
      const currencies = ['EUR', 'EUR', 'USD', { code: 'USD' }, { code: 'EUR' }, ''];
      expect(await loadsFor(currencies.map((currency) => wrap(new Price(5, currency))))).toBe(5);
    }
  });

  test('are the same if they hold nothing else, or are immutable', async () => {
    const uuid = new UUID();
    expect(await loadsFor([new Price(5, undefined), '5', 5])).toBe(1);
    expect(await loadsFor([uuid, String(uuid)])).toBe(1);
    expect(await loadsFor([new Price(5, 'a'), new Price(5, 'b')], { immutable: [Price] })).toBe(1);
  });

  test('run uncached if they hold a cycle', async () => {
    const price = new Price(5, null);
    price.currency = price;
    expect(await loadsFor([price, price])).toBe(2);
  });
});

describe('a method that reads its arguments after an `await`', () => {
  const pageOf = async (query) => (await settle(), `page ${query.page}`);
  async function callWithChange(call) {
    const query = { page: 1 };
    const early = call(query);
    query.page = 2;
    return [await early, await call({ page: 1 })];
  }

  test('is not stored under the key that they had before', async () => {
    const { call } = await serviceWith(Cached('User'), pageOf);
    expect(await callWithChange(call)).toEqual(['page 2', 'page 1']);
    const { cache } = setup();
    expect(await callWithChange((query) => cache.getOrLoad(query, pageOf))).toEqual([
      'page 2',
      'page 1',
    ]);
  });

  test('is stored if it has only filled in a default before that', async () => {
    const fillsIn = async (query) => ((query.size ??= 20), pageOf(query));
    const { call, method } = await serviceWith(Cached('User'), fillsIn);
    for (let i = 0; i < 2; i++) await call({ page: 1 });
    expect(method).toHaveBeenCalledTimes(1);
  });
});

describe('a method that runs later than its call', () => {
  const withStore = () => ({ caches: { User: { ttl: '1m', store: new Map() } } });
  const pageOf = async (query) => `page ${query.page}`;
  function loop(call, query = {}) {
    const calls = [];
    for (query.page of [1, 2, 3]) calls.push(call(query));
    return Promise.all(calls);
  }
  const PAGES = ['page 1', 'page 2', 'page 3'];

  test.each([{}, { key: (query) => query.page }])(
    'gets its arguments as they were, after a store (%#)',
    async (options) => {
      const { call, method } = await serviceWith(Cached('User', options), pageOf, withStore());
      const query = {};
      expect([await loop(call, query), await loop(call)]).toEqual([PAGES, PAGES]);
      expect(method.mock.calls.map(([given]) => given === query)).toEqual([false, false, true]);
    },
  );

  test('gets its key as it was if it is a loader, a getter or a bulk method', async () => {
    const { cache } = setup(withStore().caches.User);
    expect(await loop((query) => cache.getOrLoad(query, pageOf))).toEqual(PAGES);
    cache.clear();
    expect(
      await loop((query) =>
        cache.get(query, false, async (key) => ({ key, value: `page ${key.page}` })),
      ),
    ).toEqual(PAGES);
    const options = { primaryKey: ({ page }) => ({ page }) };
    const many = await serviceWith(
      CachedMany('User', options),
      async (keys) => keys.map(({ page }) => ({ page })),
      withStore(),
    );
    expect((await loop((query) => many.call([query]))).flat()).toEqual(
      [1, 2, 3].map((page) => ({ page })),
    );
  });

  test('gets its arguments as they were after waiting for a load that a write wins over, or that is uncached', async () => {
    for (const isUncached of [false, true]) {
      const source = async ({ page }) => (await settle(), { page, task: isUncached && new Task() });
      const { call, cache } = await serviceWith(Cached('User', { tags: 'pages' }), source, CLONE);
      const query = { page: 1 };
      const first = call({ page: 1 });
      if (!isUncached) cache.delete('another');
      const second = call(query);
      query.page = 2;
      expect([(await first).page, (await second).page, (await call({ page: 1 })).page]).toEqual([
        1, 1, 1,
      ]);
    }
  });

  test('stores nothing if they cannot be had', async () => {
    class Query {
      #page;
      get page() {
        return this.#page;
      }
      set page(page) {
        this.#page = page;
      }
    }
    const { call } = await serviceWith(Cached('User'), pageOf, withStore());
    await loop(call, new Query());
    expect(await call(Object.assign(new Query(), { page: 1 }))).toBe('page 1');
  });

  test('stores nothing if its variant has changed', async () => {
    const { current, as } = ambient();
    const vary = () => current().name;
    const { call } = await serviceWith(Cached('User', { vary }), async () => vary(), withStore());
    const tenant = { name: 'a' };
    const early = as(tenant, () => call(1));
    tenant.name = 'b';
    await early;
    expect(await as({ name: 'a' }, () => call(1))).toBe('a');
  });
});

test.each(['Express', 'Fastify'])(
  'on %s, a handler that is handed the response runs uncached',
  async (platform) => {
    @Controller()
    class Pages {
      @Get() @Cached({ key: () => 'page', ttl: '1m' }) async page(@Res() response) {
        await settle();
        response.send({ ok: true });
        return 'sent';
      }
    }
    const { options, warnings } = probes();
    const module = await Test.createTestingModule({
      imports: [LruCacheModule.forRoot(options)],
      controllers: [Pages],
    }).compile();
    const send = await listen(
      module.createNestApplication(...(platform === 'Fastify' ? [new FastifyAdapter()] : [])),
    );
    const answers = [
      ...(await Promise.all([send('GET', '/'), send('GET', '/')])),
      await send('GET', '/'),
    ];
    expect(answers).toEqual(Array(3).fill({ status: 200, body: { ok: true } }));
    expect(warnings).toEqual([expect.stringMatching(/Pages\.page.*HTTP response/)]);
  },
);
