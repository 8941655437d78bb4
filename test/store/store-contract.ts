import { setTimeout as sleep } from 'node:timers/promises';
import { expect, jest, test } from '@jest/globals';
import { keysOf, manualSource, openTransaction, until, USER, user } from '../support/harness.js';
import { instance, sync } from '../support/instances.js';

class Account {
  constructor(fields) {
    Object.assign(this, fields);
  }
}

/** The rules that hold for every store. `newStore` gives an empty one. */
export function testStoreContract(newStore) {
  /** `start` gives another instance on one store. `stored` asks a new one what that holds. */
  function fleet(options = {}) {
    const store = newStore();
    const start = (more = {}, registryOptions?) =>
      instance({ ...USER, ttl: '1m', store, ...options, ...more }, registryOptions);
    const stored = async (key) => (await start()).cache.getOrLoad(key, () => undefined);
    return { start, stored };
  }

  async function warm(options?) {
    const { start, stored } = fleet(options);
    const a = await start();
    await a.cache.getMany([1, 2], () => [user(1), user(2)]);
    await sync(a);
    return { a, start, stored };
  }

  test('a new instance starts warm, and counts no load', async () => {
    const { start } = await warm();
    const { cache, events } = await start({ entryGetter: async () => undefined });
    const loader = jest.fn((ids) => ids.map((id) => user(id)));
    expect([await cache.get(1), await cache.getMany([2, 3], loader)]).toEqual([
      user(1),
      [user(2), user(3)],
    ]);
    expect([
      loader.mock.calls,
      cache.getBy('email', '1@x'),
      cache.getStats().loads,
      events[0],
    ]).toEqual([[[[3]]], user(1), 1, ['User inserts 1 load']]);
  });

  test('a value from the store keeps only its remaining time', async () => {
    const { start } = fleet();
    let time = 0;
    const [a, b] = [await start({}, { now: () => time }), await start({}, { now: () => time })];
    await a.cache.getOrLoad(1, () => user(1));
    await sync(a);
    time = 50_000;
    expect(await b.cache.getOrLoad(1, () => null)).toEqual(user(1));
    time = 60_000;
    expect(await b.cache.getOrLoad(1, () => null)).toBeNull();
  });

  test('dates, bigints, buffers, maps, sets and cycles survive, and text stays text', async () => {
    const { start, stored } = fleet();
    const a = await start();
    const value = user(1, '</script>${1}\ud800', {
      date: new Date(5),
      big: 2n ** 70n,
      buffer: Buffer.from('ab'),
      map: new Map([[1, new Set([NaN])]]),
      none: undefined,
      list: [null],
    });
    value.self = value;
    await a.cache.getOrLoad(1, () => value);
    await sync(a);
    expect([await stored(1), a.warnings]).toStrictEqual([value, []]);
  });

  test('a class instance comes back as its class through revive', async () => {
    const { start, stored } = fleet({ revive: (plain) => new Account(plain) });
    const a = await start();
    await a.cache.getOrLoad(1, () => new Account(user(1)));
    await sync(a);
    expect(await stored(1)).toStrictEqual(new Account(user(1)));
  });

  test('a value that cannot make the trip whole stays in memory only, with one warning', async () => {
    const { start, stored } = fleet();
    const a = await start();
    const values = [
      new Account(user(1)),
      user(2, '2', { in: new Map([[1, [new Account({})]]]) }),
      user(3, '3', { fn() {} }),
      user(4, '4', { [Symbol()]: 1 }),
    ];
    await a.cache.getMany([1, 2, 3, 4], () => values);
    await sync(a);
    expect([keysOf(a.cache).length, a.warnings, a.errors]).toEqual([
      4,
      [expect.stringContaining('revive')],
      [],
    ]);
    for (const { id } of values) expect(await stored(id)).toBeUndefined();
  });

  test.each([
    [
      'set',
      ({ cache }) => (
        cache.set(1, user(1, 'new')),
        cache.setMaxSize(1),
        cache.get(9, false, (key) => ({ key, value: user(9) }))
      ),
    ],
    ['delete', ({ cache }) => cache.delete(1)],
    ['deleteBy', ({ cache }) => cache.deleteBy('email', '1@x')],
    ['clear', ({ cache }) => cache.clear()],
    ['clearAllCaches', ({ registry }) => registry.clearAllCaches()],
    ['invalidatedBy', ({ registry }) => registry.getCache('Team').delete(1)],
  ])(
    '%s is not undone by the store, even by an instance that never held the entry',
    async (_name, write) => {
      const { start, stored } = await warm({ invalidatedBy: 'Team' });
      const b = await start();
      write(b);
      expect(await b.cache.getOrLoad(1, () => null)).toBeNull();
      await sync(b);
      expect(await stored(1)).toBeUndefined();
    },
  );

  test('a load that a local write has overtaken is not stored', async () => {
    const { start, stored } = fleet();
    const a = await start();
    const source = manualSource();
    const reads = [a.cache.getOrLoad(1, source), a.cache.getOrLoad(2, source)];
    await until(() => source.calls.length === 2);
    a.cache.delete(1);
    source.calls.forEach(({ args, resolve }) => resolve(user(args[0])));
    await reads[1].then(() => a.cache.delete(2));
    await sync(a);
    expect([await stored(1), await stored(2)]).toEqual([undefined, undefined]);
  });

  test('a refresh goes to the source, and renews or removes the stored value', async () => {
    const { a, stored } = await warm();
    await Promise.all([a.cache.refresh(1, () => user(1, 'new')), a.cache.refresh(2, () => null)]);
    await sync(a);
    expect([await stored(1), await stored(2)]).toEqual([user(1, 'new'), undefined]);
  });

  test('a stored entry does not take an alternate key from one in memory', async () => {
    const { start } = await warm();
    const b = await start();
    await b.cache.getOrLoad(3, () => user(3, '1@x'));
    expect([await b.cache.getOrLoad(1, () => user(1, 'new')), b.cache.has(3)]).toEqual([
      user(1, 'new'),
      true,
    ]);
  });

  test("a transaction's own values never reach the store, and a rollback drops what it loaded", async () => {
    const { a, stored } = await warm();
    // A load's start is reckoned early by a reply's way back, and must fall within the store's log.
    await sleep(200);
    const open = openTransaction(a.registry);
    await open.run(() => a.cache.getOrLoad(3, () => user(3)));
    await sync(a);
    expect(await stored(3)).toEqual(user(3));
    await open.run(
      async () => (a.cache.set(1, user(1, 'own')), a.cache.getOrLoad(4, () => user(4))),
    );
    await sync(a);
    expect([await stored(1), await stored(4)]).toEqual([undefined, undefined]);
    await open.rollback();
    expect([await stored(2), await stored(3)]).toEqual([user(2), undefined]);
  });

  test('a value that would never expire, or that a newer configuration keys otherwise, is not shared', async () => {
    const { a, start, stored } = await warm();
    await a.cache.getOrLoad(3, () => user(3), { ttl: Infinity });
    await sync(a);
    const tagged = await start({ tags: 'new' });
    expect([await stored(3), await tagged.cache.getOrLoad(1, () => null)]).toEqual([
      undefined,
      null,
    ]);
  });
}
