import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, test } from '@jest/globals';
import { CacheRegistry } from 'nestjs-lru-cache/core';
import {
  collectGarbage,
  deferred,
  LOUD,
  manualSource,
  openTransaction,
  setup,
  USER,
  user,
} from '../support/harness.js';
import { ambient } from './ambient.js';

const { as, current: vary } = ambient();

async function heapUsed() {
  await collectGarbage();
  return process.memoryUsage().heapUsed;
}

test('a hung load and an endless transaction stay bounded through a million writes', async () => {
  const registry = new CacheRegistry({ caches: { User: USER } });
  const cache = registry.getCache('User');
  const source = manualSource();
  const hung = cache.getOrLoad('hung', source);
  const endless = openTransaction(registry);
  endless.run(() => cache.delete(0));
  const before = await heapUsed();
  for (let id = 1; id <= 1_000_000; id++) cache.delete(id);
  expect((await heapUsed()) - before).toBeLessThan(20e6);

  await cache.getOrLoad(5, async () => user(5));
  source.calls[0].resolve(user('hung'));
  await hung;
  expect([cache.has(5), cache.has('hung')]).toEqual([true, false]);
  await endless.commit();
});

test.each([
  ['alone', {}],
  ['beside a store', { ttl: '1m', store: new Map() }],
])('short loads that overlap %s keep only the writes that they need', async (_, User) => {
  const registry = new CacheRegistry({ caches: { User } });
  const cache = registry.getCache('User');
  const start = (key) => {
    const source = deferred();
    const loaded = cache.getOrLoad(key, () => source.promise);
    return () => (source.resolve('loaded'), loaded);
  };
  const before = await heapUsed();
  let finish = start(0);
  for (let i = 1; i <= 200; i++) {
    const next = start(i);
    for (let n = 0; n < 100; n++) cache.delete(`${i} ${n} `.padEnd(150, 'x'));
    await finish();
    finish = next;
  }
  await registry.sync();
  expect((await heapUsed()) - before).toBeLessThan(2e6);
  await finish();
  expect(cache.getSize()).toBe(201);
});

test.each([
  ['that is set', {}, (cache, text) => cache.set(text, 1)],
  ['that is set with a ttl', { ttl: '1m' }, (cache, text) => cache.set(text, 1)],
  ['that is loaded', {}, (cache, text) => cache.getOrLoad(text, () => 1)],
  ['that is not found', { missingTtl: '1m' }, (cache, text) => cache.getOrLoad(text, () => null)],
  ['inside an object', {}, (cache, text) => cache.getOrLoad({ text }, () => 1)],
  [
    'as an alternate key',
    {},
    (cache, text, key) => cache.set({ key, value: 1, alternateKeys: text }),
  ],
  ['as a tag', {}, (cache, text, key) => cache.set(key, 1, { tags: text })],
  ['as a variant', { vary }, (cache, text) => as(text, () => cache.getOrLoad(1, () => 1))],
  [
    'that a tracked load misses',
    { track: true },
    (cache, text, key) => cache.getOrLoad(key, () => cache.has(text)),
  ],
])('a key %s does not keep alive the text that it was cut from', async (_, User, use) => {
  const cache = new CacheRegistry({ caches: { User } }).getCache('User');
  const before = await heapUsed();
  for (let i = 0; i < 400; i++) await use(cache, `${i}`.padEnd(100_000, 'x').slice(0, 40), i);
  expect((await heapUsed()) - before).toBeLessThan(3e6);
  expect(cache.getStats().evictions).toBe(0);
});

test('an endless transaction forgets the loads that have since been evicted', async () => {
  const { registry, cache, events } = setup({ maxSize: 10, dispatchClearRemoves: true });
  const endless = openTransaction(registry);
  for (let key = 0; key < 20_000; key++)
    endless.run(() => cache.get(key, false, () => ({ key, value: key })));
  expect(
    endless.run(() => registry.engine.transactions.current().transaction.steps.length),
  ).toBeLessThan(1100);
  await endless.commit();
  expect(events.flat()).toHaveLength(10);
});

test("a finished request's arguments and async context are collected while its entries stay", async () => {
  const store = new Map();
  const { registry, cache } = setup({ ...USER, ...LOUD, ttl: '1h', loadTimeout: '1m', store });
  const context = new AsyncLocalStorage();
  const handle = (request) =>
    context.run(request, () =>
      registry.transaction(async () => {
        await cache.getOrLoad(request.query, async () => user(request.query), {
          tags: () => request.tag,
        });
        await cache.getMany([2], async () => [user(2, request.tag)]);
        cache.set(3, user(3));
      }),
    );
  const reference = await (async () => {
    const request = { query: 1, tag: 't' };
    await handle(request);
    return new WeakRef(request);
  })();
  await collectGarbage();
  expect([reference.deref(), cache.getSize()]).toEqual([undefined, 3]);
});
