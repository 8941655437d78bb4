import { inspect } from 'node:util';
import { afterEach, describe, expect, jest, test } from '@jest/globals';
import { ObjectId } from 'bson';
import { CacheConfigError, CacheMismatchError } from 'nestjs-lru-cache/core';
import {
  boom,
  deferred,
  manualSource,
  openTransaction,
  settle,
  setup,
  throws,
  USER,
  user,
} from '../support/harness.js';
import { instance, sync } from '../support/instances.js';
import { fakeDatabase, obstacleOf } from './fake-database.js';
import { memoryBus } from './memory-bus.js';

afterEach(() => void (jest.restoreAllMocks(), jest.useRealTimers()));

/** A verified type that holds `cached` under the key 1. `verdicts()` gives the paths of all alarms. */
async function holding(cached, options = {}, more?) {
  const context = setup({ verify: 1, missingTtl: '1m', ...options }, more);
  await context.cache.getOrLoad(1, async () => cached);
  const verdicts = async () => (await context.registry.sync(), context.errors.map((e) => e.path));
  return { ...context, verdicts, check: (load) => context.cache.getOrLoad(1, load) };
}

test.each([-0.1, 1.1, NaN, '2', true])('verify: %p is an error', (verify) => {
  expect(() => setup({ verify })).toThrow(CacheConfigError);
});

test('that share of hits runs the method', async () => {
  const { cache } = setup({}, { defaults: { verify: 0.25 } });
  let draws = 0;
  jest.spyOn(Math, 'random').mockImplementation(() => (draws++ % 100) / 100);
  const load = jest.fn(() => 'value');
  for (let i = 0; i <= 100; i++) await cache.getOrLoad(1, load);
  expect(load).toHaveBeenCalledTimes(26);
  expect(cache.getStats()).toMatchObject({ hits: 100, verified: 25, mismatches: 0, size: 1 });
});

test('a mismatch gives the fresh result, drops the entry, and is reported with no value', async () => {
  const { cache, registry, errors } = setup({ verify: 1 });
  await cache.getOrLoad('secret key', () => ({ items: [{ title: 'secret old' }] }));
  const fresh = { items: [{ title: 'secret new' }] };
  expect(await cache.getOrLoad('secret key', async () => fresh)).toBe(fresh);
  expect(cache.has('secret key')).toBe(false);
  await registry.sync();
  expect(errors).toEqual([expect.any(CacheMismatchError)]);
  expect({ ...errors[0], key: errors[0].key }).toMatchObject({
    type: 'User',
    key: 'secret key',
    path: 'items[0].title',
  });
  expect(inspect(errors[0]) + JSON.stringify(errors[0])).not.toContain('secret');
  expect(cache.getStats()).toMatchObject({ verified: 1, mismatches: 1 });
});

class Money {
  #cents;
  constructor(cents) {
    this.#cents = cents;
  }
  get cents() {
    return this.#cents;
  }
}
class Amount extends Money {
  toJSON() {
    return this.cents;
  }
}
class Login {
  constructor(public password) {}
  toJSON() {
    return {};
  }
}
const cyclic = (name) => ((it) => Object.assign(it, { child: { parent: it, name } }))({});
const HEX = '65a5c0de65a5c0de65a5c0de';

test('the path is the first place that differs', async () => {
  const CASES = [
    [1, 2, ''],
    [1, '1', ''],
    [null, {}, ''],
    [{}, null, ''],
    [{ a: 1, b: 1, c: 1 }, { a: 1, b: 2, c: 2 }, 'b'],
    [{ a: {} }, { a: { b: null } }, 'a.b'],
    [{ a: [1, 2] }, { a: [2, 1] }, 'a[0]'],
    [[1], [1, 2], '[1]'],
    [[], [undefined], ''],
    [{ a: new Money(1) }, { a: { cents: 1 } }, 'a'],
    [{ a: new Login('a') }, { a: new Login('b') }, 'a.password'],
    [{ a: new Amount(1) }, { a: new Amount(2) }, 'a'],
    [{ a: new Date(1) }, { a: new Date(2) }, 'a'],
    [{ a: /a/ }, { a: /b/ }, 'a'],
    [{ a: new Error('a') }, { a: new Error('b') }, 'a'],
    [{ a: Buffer.of(1) }, { a: Buffer.of(2) }, 'a'],
    [{ a: Uint8Array.of(1).buffer }, { a: Uint8Array.of(2).buffer }, 'a'],
    [{ a: new ObjectId(HEX) }, { a: new ObjectId() }, 'a'],
    [{ a: new Set([1]) }, { a: new Set([1, 2]) }, 'a'],
    [{ a: new Map([['secret', 1]]) }, { a: new Map([['secret', 2]]) }, 'a'],
    [{ 'secret@x': 1 }, { 'secret@x': 2 }, expect.not.stringContaining('secret')],
    [cyclic('a'), cyclic('b'), 'child.name'],
  ];
  const { cache, registry, errors } = setup(
    { verify: 1, missingTtl: '1m' },
    { immutable: [Amount] },
  );
  for (const [key, values] of CASES.entries())
    for (const value of values.slice(0, 2)) await cache.getOrLoad(key, () => value);
  await registry.sync();
  expect(errors.map(({ key, path }) => [Number(key), path])).toEqual(
    CASES.map(([, , path], key) => [key, path]),
  );
});

describe('no alarm comes', () => {
  test.each([
    ['the order of properties', { a: 1, b: { c: 1, d: 1 } }, { b: { d: 1, c: 1 }, a: 1 }],
    ['the order of a Set', new Set([{ a: 1 }, { a: 2 }]), new Set([{ a: 2 }, { a: 1 }])],
    [
      'the order of a Map',
      new Map(Object.entries({ a: 1, b: 2 })),
      new Map(Object.entries({ b: 2, a: 1 })),
    ],
    ['undefined against absent', { a: undefined }, {}],
    ['null against undefined', null, undefined],
    ['NaN', { a: NaN }, { a: NaN }],
    ['new functions', { a: () => 1 }, { a: () => 1 }],
    ['equal objects', [new Date(1), new ObjectId(HEX)], [new Date(1), new ObjectId(HEX)]],
    ['equal cycles', cyclic('a'), cyclic('a')],
  ])('from %s', async (_, cached, fresh) => {
    const { check, verdicts, cache } = await holding(cached);
    expect(await check(() => fresh)).toBe(fresh);
    expect([await verdicts(), cache.explain(1).cached]).toEqual([[], true]);
    expect(cache.getStats().verified).toBe(1);
  });

  test('from a write during the check, whose value stays', async () => {
    const { check, verdicts, cache } = await holding('old');
    await check(async () => (cache.set(1, 'set'), 'new'));
    expect([await verdicts(), cache.peek(1)]).toEqual([[], 'set']);
  });

  test.each([
    ['of the key', ({ cache }) => cache.delete(1), []],
    ['of a tag', ({ registry }) => registry.invalidateTags('users'), []],
    ['that empties the type', ({ registry }) => registry.getCache('Team').delete(1), []],
    ['(but one of another key explains nothing)', ({ cache }) => cache.delete(2), ['']],
  ])('from a write %s, told just after the source showed it', async (_, write, paths) => {
    const context = await holding('old', { tags: 'users', invalidatedBy: 'Team' });
    await context.check(() => 'new');
    await settle();
    write(context);
    expect(await context.verdicts()).toEqual(paths);
    expect(context.cache.getStats().mismatches).toBe(paths.length);
  });

  test('from a transaction that tells of its write long after the source showed it', async () => {
    const { check, verdicts, cache, registry } = await holding('old');
    const open = openTransaction(registry);
    await check(() => 'new');
    await new Promise((resolve) => setTimeout(resolve, 250));
    open.run(() => cache.delete(1));
    await open.commit();
    expect(await verdicts()).toEqual([]);
  });

  test('from a transaction that has written, or writes in the check', async () => {
    const { check, verdicts, cache, registry } = await holding('old');
    await registry.transaction(() => (cache.delete(2), check(() => 'uncommitted')));
    await registry.transaction(() => check(() => (cache.delete(2), 'uncommitted')));
    expect([await verdicts(), cache.peek(1)]).toEqual([[], 'old']);
  });

  test('from a write of what a tracked entry read', async () => {
    const { cache, registry, errors } = setup({ verify: 1, track: true });
    const teams = registry.getCache('Team');
    for (const name of ['old', 'new'])
      await cache.getOrLoad(1, () => teams.getOrLoad(1, () => name));
    teams.delete(1);
    await registry.sync();
    expect([errors, cache.getStats().verified]).toEqual([[], 1]);
  });

  test('from a write that the bus has yet to deliver, while a true mismatch is still told', async () => {
    const bus = memoryBus();
    const [writer, reader] = [await instance({}, { bus }), await instance({ verify: 1 }, { bus })];
    for (const key of [1, 2]) await reader.cache.getOrLoad(key, () => 'old');
    writer.cache.delete(1);
    await sync(writer);
    for (const key of [1, 2]) await reader.cache.getOrLoad(key, () => 'new');
    await sync(reader);
    expect(reader.errors.map(({ key }) => key)).toEqual(['2']);
  });

  describe('with a database', () => {
    async function changed(watcher, inCheck = (_host) => {}) {
      const database = fakeDatabase(watcher);
      const { cache, registry, errors } = setup({ verify: 1, ttl: '1m' }, { database });
      await cache.getOrLoad(1, () => (database.read('@row'), 'old'));
      const load = () => (database.read('@row'), inCheck(database.host), 'new');
      expect(await cache.getOrLoad(1, load)).toBe('new');
      return {
        database,
        verdicts: async () => (await registry.engine.mismatches.settled(), errors),
      };
    }

    test('from a write that the feed has yet to deliver', async () => {
      const { database, verdicts } = await changed({
        catchUp: async () => database.host.write(['@row'], { remote: true }),
      });
      expect(await verdicts()).toEqual([]);
    });

    test('while the feed cannot say', async () => {
      const { verdicts } = await changed({ catchUp: () => Promise.reject(boom) });
      expect(await verdicts()).toEqual([]);
    });

    test.each(['none', 'ttl'])(
      "from a result with an obstacle whose remedy is '%s'",
      async (remedy) => {
        const { verdicts } = await changed({}, (host) =>
          host.currentLoad().add(obstacleOf(remedy)),
        );
        expect(await verdicts()).toEqual([]);
      },
    );

    test('a write that nobody tells of is a mismatch', async () => {
      expect(await (await changed({})).verdicts()).toEqual([expect.any(CacheMismatchError)]);
    });
  });

  test.each(['staleWhileRevalidate', 'staleIfError'])('from a value served by %s', async (name) => {
    const { check, verdicts, clock, errors } = await holding('old', { ttl: 10, [name]: 100 });
    clock.time += 10;
    expect(await check(async () => (name === 'staleIfError' ? throws() : 'new'))).toBe('old');
    await verdicts();
    expect(errors.filter((error) => error !== boom)).toEqual([]);
  });
});

describe("a check's own error fails nobody's call", () => {
  test.each([
    ['a throw', throws],
    ['a rejection', () => Promise.reject(boom)],
    ['a timeout', () => new Promise((resolve) => setTimeout(resolve, 50))],
  ])('%s gives the cached value, which stays', async (_, load) => {
    const { check, verdicts, cache } = await holding('cached', { loadTimeout: 5 });
    expect([await check(load), await verdicts(), cache.peek(1)]).toEqual(['cached', [], 'cached']);
  });

  test('a value that cannot be compared is still returned', async () => {
    class Unprintable {
      constructor(public n) {}
      toJSON() {
        throws();
      }
    }
    const { check } = await holding([new Unprintable(1)]);
    expect((await check(() => [new Unprintable(2)]))[0].n).toBe(2);
  });
});

describe('checks are bounded', () => {
  test('to 8 at once, and the other hits do not wait', async () => {
    const { check, cache } = await holding('value');
    const source = manualSource();
    const reads = Array.from({ length: 20 }, () => check(source));
    expect(await Promise.all(reads.slice(8))).toEqual(Array(12).fill('value'));
    expect(source.calls).toHaveLength(8);
    for (const { resolve } of source.calls) resolve('value');
    await Promise.all(reads);
    await check(() => 'value');
    expect(cache.getStats().verified).toBe(9);
  });

  test.each([
    ['a check', ({ check }) => check(throws)],
    ['a load', ({ cache }) => cache.getOrLoad(2, throws).catch(() => {})],
  ])('to none after %s has failed, until a load succeeds or time has passed', async (_, fail) => {
    const context = await holding('value');
    const load = jest.fn(() => 'value');
    for (const recover of [
      () => (context.clock.time += 60_000 - 1),
      () => context.cache.getOrLoad(3, () => 3),
    ]) {
      load.mockClear();
      await fail(context);
      await context.check(load);
      expect(load).not.toHaveBeenCalled();
      await recover();
      await context.check(load);
      expect(load).toHaveBeenCalledTimes(1);
    }
  });
});

describe('inside a check, cached reads go to their source', () => {
  test.each([
    ['getOrLoad', (cache, load) => cache.getOrLoad(1, load)],
    [
      'an entry getter',
      (cache, load) => cache.get(1, false, async (key) => ({ key, value: await load() })),
    ],
    ['getMany', async (cache, load) => (await cache.getMany([1], async () => [await load()]))[0]],
  ])('of %s', async (_, read) => {
    const { cache, registry, errors } = setup({ ...USER, verify: 1 });
    const names = registry.getCache('Name');
    const withName = (name) => async () => user(1, await names.getOrLoad(1, () => name));
    await read(cache, withName('old'));
    expect(await read(cache, withName('new'))).toEqual(user(1, 'new'));
    await registry.sync();
    expect(errors).toMatchObject([{ type: 'User', path: 'email' }]);
  });

  test('the reads of other callers are still served from the cache', async () => {
    const { check, registry } = await holding('value');
    const [names, gate] = [registry.getCache('Name'), deferred()];
    names.set(1, 'cached');
    const checking = check(() => gate.promise);
    expect(await names.getOrLoad(1, throws)).toBe('cached');
    gate.resolve('value');
    await checking;
  });
});

test('a mismatch takes what was made from the entry, and its copy in the store', async () => {
  const store = new Map();
  const caches = { Page: { track: true } };
  const { check, verdicts, registry } = await holding('old', { store, ttl: '1m' }, { caches });
  const pages = registry.getCache('Page');
  await pages.getOrLoad(1, () => check(() => 'old'));
  await verdicts();
  expect([pages.has(1), store.size]).toEqual([true, 1]);
  await check(() => 'new');
  expect([await verdicts(), pages.has(1), store.size]).toEqual([[''], false, 0]);
});

test('a mismatch in a variant names the bare key', async () => {
  const { check, verdicts, errors } = await holding('old', { vary: () => 'tenant' });
  await check(() => 'new');
  await verdicts();
  expect(errors.map(({ key }) => key)).toEqual(['1']);
});

test("sync() gives its verdicts under Jest's fake timers too", async () => {
  jest.useFakeTimers();
  const { check, verdicts } = await holding('old');
  await check(() => 'new');
  expect(await verdicts()).toEqual(['']);
});
