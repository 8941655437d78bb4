import { AsyncLocalStorage } from 'node:async_hooks';
import { expect, test } from '@jest/globals';
import { CacheRegistry } from 'nestjs-lru-cache/core';
import {
  collectGarbage,
  LOUD,
  manualSource,
  openTransaction,
  setup,
  USER,
  user,
} from '../support/harness.js';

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
