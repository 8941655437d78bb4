import { beforeEach, describe, expect, jest, test } from '@jest/globals';
import {
  CacheRegistry,
  cacheTransaction,
  clearAllCaches,
  defaultRegistry,
  getCache,
  listChanges,
  registerCacheChangedHandler,
} from 'nestjs-lru-cache/core';
import {
  afterTest,
  boom,
  deferred,
  keysOf,
  LOUD,
  settle,
  setup,
  summarize,
  throws,
} from '../support/harness.js';

describe('events', () => {
  test('have all five lists, with an insert before the eviction that it caused', () => {
    const { cache, registry } = setup({ ...LOUD, maxSize: 1 });
    cache.set({ key: 1, value: 'a', alternateKeys: 'x' });
    const handler = jest.fn();
    registry.registerCacheChangedHandler(handler);
    cache.set(2, 'b');
    const [[event]] = handler.mock.calls;
    const insert = {
      key: '2',
      value: 'b',
      alternateKeys: new Set(),
      order: 0,
      cause: 'set',
      remote: false,
    };
    const eviction = {
      key: '1',
      value: 'a',
      alternateKeys: new Set(['x']),
      order: 1,
      cause: 'size',
      remote: false,
    };
    cache.set({ key: 2, value: 'later', alternateKeys: 'y' });
    expect(event).toEqual({
      valueTypes: new Set(['User']),
      User: {
        inserts: [insert],
        deleteRemoves: [],
        invalidations: [],
        lruRemoves: [eviction],
        clearRemoves: [],
      },
    });
    expect(listChanges(event)).toEqual([
      { ...insert, type: 'User', list: 'inserts' },
      { ...eviction, type: 'User', list: 'lruRemoves' },
    ]);
  });

  test('leave out evictions and clears until those are switched on', () => {
    const { cache, events, registry } = setup({ maxSize: 1 });
    const work = () => (cache.set(1, 1), cache.set(2, 2), cache.clear());
    work();
    expect(events.splice(0).flat()).toEqual(['User inserts 1 set', 'User inserts 2 set']);
    cache.dispatchLruRemoves(true);
    cache.dispatchClearRemoves(true);
    work();
    expect(events.splice(0).flat().slice(2)).toEqual([
      'User lruRemoves 1 size',
      'User clearRemoves 2 clear',
    ]);
    registry.transaction(() => (work(), cache.dispatchLruRemoves(false)), { isolated: false });
    expect(events.flat().slice(2)).toEqual(['User clearRemoves 2 clear']);
  });

  test.each([
    ['User', 1],
    [['User', 'Post'], 2],
    ['Other', 0],
    [undefined, 2],
    [null, 2],
    [[], 2],
  ])('a handler for %j gets each whole event that concerns it, once', (types, count) => {
    const { cache, registry } = setup();
    const heard = [];
    const handle = registry.registerCacheChangedHandler(
      (event) => heard.push([...event.valueTypes]),
      types,
    );
    registry.transaction(() => (cache.set(1, 1), registry.getCache('Post').set(1, 1)));
    registry.getCache('Post').delete(1);
    expect(heard).toEqual([['User', 'Post'], ['Post']].slice(0, count));
    expect(handle.valueTypes).toEqual(types ?? null);
  });

  test('a handle switches its handler off and on, until it is unregistered', () => {
    const { cache, registry } = setup();
    const heard = [];
    const handle = registry.registerCacheChangedHandler(({ User }) =>
      heard.push(User.inserts[0].key),
    );
    const states = ['deactivate', 'activate', 'unregister', 'activate'].map((action, key) => {
      handle[action]();
      cache.set(key, key);
      return [handle.isActive, handle.isRegistered()];
    });
    expect(heard).toEqual(['1']);
    expect(states).toEqual([
      [false, true],
      [true, true],
      [false, false],
      [false, false],
    ]);
  });

  test("a handler's change is delivered after the current event, outside any transaction", () => {
    const { cache, registry } = setup();
    const heard = [];
    registry.registerCacheChangedHandler(() => cache.has(2) || cache.set(2, cache.get(1)));
    registry.registerCacheChangedHandler((event) => heard.push(...summarize(event)));
    const other = setup();
    expect(() =>
      other.registry.transaction(() => (registry.transaction(() => cache.set(1, 'a')), throws())),
    ).toThrow(boom);
    expect([heard, cache.get(2)]).toEqual([['User inserts 1 set', 'User inserts 2 set'], 'a']);
  });

  test('handlers that answer each change with another are stopped after 100 rounds', () => {
    const { cache, registry, errors, events } = setup();
    const handle = registry.registerCacheChangedHandler(() => cache.set(1, 1));
    cache.set(1, 1);
    expect([errors.length, errors[0].message, events.length]).toEqual([
      1,
      expect.stringContaining('100 rounds'),
      101,
    ]);
    handle.unregister();
    cache.delete(1);
    expect(events.at(-1)).toEqual(['User deleteRemoves 1 delete']);
  });

  test('a handler that throws, rejects or unregisters another stops neither the rest nor the change', async () => {
    const { cache, registry, errors } = setup();
    const [removed, last] = [jest.fn(), jest.fn()];
    registry.registerCacheChangedHandler(throws);
    registry.registerCacheChangedHandler(async () => throws());
    registry.registerCacheChangedHandler(() => handle.unregister());
    const handle = registry.registerCacheChangedHandler(removed);
    registry.registerCacheChangedHandler(last);
    cache.set(1, 'a');
    await settle();
    expect([errors, removed.mock.calls.length, last.mock.calls.length, cache.get(1)]).toEqual([
      [boom, boom],
      0,
      1,
      'a',
    ]);
  });

  test('without onError a write throws an AggregateError after all have run, but a load does not', async () => {
    const registry = new CacheRegistry();
    const cache = registry.getCache('User');
    const last = jest.fn();
    registry.registerCacheChangedHandler(throws);
    registry.registerCacheChangedHandler(last);
    const logged = jest.spyOn(console, 'error').mockImplementation(() => {});
    afterTest(() => logged.mockRestore());
    expect(() => cache.set(1, 1)).toThrow(
      expect.objectContaining({ name: 'AggregateError', errors: [boom] }),
    );
    expect(() => registry.transaction(() => cache.set(2, 2))).toThrow(AggregateError);
    expect(await cache.getOrLoad(3, async () => 3)).toBe(3);
    const own = new Error('own');
    await expect(registry.transaction(() => (cache.delete(4), Promise.reject(own)))).rejects.toBe(
      own,
    );
    expect([last.mock.calls.length, keysOf(cache), logged.mock.calls]).toEqual([
      4,
      ['1', '2', '3'],
      [[boom], [boom]],
    ]);
  });
});

describe('the plain functions', () => {
  const cache = getCache('Plain');
  const events = [];
  registerCacheChangedHandler((event) => events.push(summarize(event)), 'Plain');
  beforeEach(() => {
    clearAllCaches();
    events.length = 0;
  });

  test('are bound to the default registry', () => {
    expect(defaultRegistry.getCache('Plain')).toBe(cache);
    cache.set(1, 1);
    clearAllCaches();
    expect(cache.getSize()).toBe(0);
  });

  test('cacheTransaction(callback) makes one event of every change, which applies at once and stays', () => {
    const work = () => {
      cache.set(1, 'a');
      cacheTransaction(() => cache.set(1, 'b'));
      defaultRegistry.transaction(() => cache.set(2, 'c'));
      cache.delete(2);
      expect([keysOf(cache), events]).toEqual([['1'], []]);
      throw boom;
    };
    expect(() => cacheTransaction(work)).toThrow(boom);
    expect(cache.get(1)).toBe('b');
    expect(events).toEqual([
      [
        'Plain inserts 1 set',
        'Plain inserts 1 set',
        'Plain inserts 2 set',
        'Plain deleteRemoves 2 delete',
      ],
    ]);
  });

  test('cacheTransaction(promise) has delivered all changes when a later await resumes', async () => {
    const { promise, resolve } = deferred();
    cacheTransaction(promise);
    cache.set(1, 1);
    setTimeout(() => (cache.set(2, 2), resolve()));
    await promise;
    expect(events).toEqual([['Plain inserts 1 set', 'Plain inserts 2 set']]);
  });

  test('batches that overlap end together, also when one rejects', async () => {
    const [first, second] = [deferred(), deferred()];
    cacheTransaction(first.promise);
    cache.set(1, 1);
    cacheTransaction(second.promise);
    first.resolve();
    await settle();
    cache.set(2, 2);
    second.reject(boom);
    await expect(second.promise).rejects.toBe(boom);
    expect(events).toEqual([['Plain inserts 1 set', 'Plain inserts 2 set']]);
  });
});
