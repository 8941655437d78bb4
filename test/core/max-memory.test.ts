import { describe, expect, test } from '@jest/globals';
import { Cached } from 'nestjs-lru-cache';
import { CacheConfigError, CacheRegistry } from 'nestjs-lru-cache/core';
import { collectGarbage, keysOf, LOUD, setup } from '../support/harness.js';
import { startApp } from '../support/nest.js';
import { runProgram } from '../support/program.js';

const KB = 1024;
const load = (cache, key, bytes = 10 * KB) => cache.getOrLoad(key, async () => 'x'.repeat(bytes));
async function fill(cache, from, to) {
  for (let key = from; key < to; key++) await load(cache, key);
}

describe('`maxMemory`', () => {
  test.each([0, -1, 'lots', '10 parsecs', true])('%p is refused', (maxMemory) => {
    expect(() => new CacheRegistry({ maxMemory })).toThrow(CacheConfigError);
  });

  test.each([
    [2048, 2048],
    ['2048', 2048],
    ['1.5 MB', 1.5 * KB * KB],
    [null, null],
  ])('%p is %p bytes', (maxMemory, limit) => {
    expect(new CacheRegistry({ maxMemory }).getReport().memory).toEqual({ used: 0, limit });
  });

  test('it bounds all types together, and listeners hear the cause `size`', async () => {
    const { registry, cache, events } = setup(LOUD, { maxMemory: '100kb' });
    await fill(cache, 0, 5);
    await fill(registry.getCache('Post'), 0, 7);
    expect([keysOf(cache), registry.getCache('Post').getSize()]).toEqual([['3', '4'], 7]);
    expect(events.flat()).toContain('User lruRemoves 0 size');
    expect(registry.getReport().memory.used).toBeGreaterThan(90 * KB);
  });

  test('entries that are used again outlast any number that are not', async () => {
    const { registry, cache } = setup({}, { maxMemory: '100kb' });
    await fill(cache, 0, 4);
    for (const key of [0, 2]) cache.get(key);
    await fill(registry.getCache('Scan'), 0, 100);
    expect(keysOf(cache).sort()).toEqual(['0', '2']);
  });

  test("what has expired goes first, also another type's", async () => {
    const { registry, cache, clock } = setup(
      {},
      { maxMemory: '100kb', caches: { Brief: { ttl: 10 } } },
    );
    await fill(cache, 0, 4);
    await fill(registry.getCache('Brief'), 0, 5);
    clock.time += 20;
    await fill(cache, 4, 8);
    expect(cache.getSize()).toBe(8);
  });

  test('a result of over an eighth is returned and not stored, and evicts nothing', async () => {
    const { registry, cache } = setup({}, { maxMemory: '100kb' });
    await fill(cache, 0, 9);
    expect(await load(cache, 'large', 13 * KB)).toHaveLength(13 * KB);
    expect([cache.has('large'), cache.getSize()]).toEqual([false, 9]);
    expect(registry.getReport().methods[0].notStored[0].reason).toMatch(/eighth of `maxMemory`/);
  });

  test('values given to `set` are neither counted nor evicted', async () => {
    const { registry, cache } = setup({}, { maxMemory: '100kb' });
    await load(cache, 'given');
    cache.set('given', 'x'.repeat(500 * KB));
    expect(registry.getReport().memory.used).toBe(0);
    await fill(cache, 0, 50);
    expect(cache.has('given')).toBe(true);
  });

  test('by default it bounds only tracked types', async () => {
    const { registry, cache } = setup({}, { caches: { Tracked: { track: true } } });
    await load(cache, 1);
    expect(registry.getReport().memory.used).toBe(0);
    await load(registry.getCache('Tracked'), 1);
    expect(registry.getReport().memory.used).toBeGreaterThan(10 * KB);
  });
});

test('a cleared cache keeps no argument', async () => {
  class Search {
    @Cached({ ttl: '1h', maxSize: null }) find(_filter) {
      return 1;
    }
  }
  const { service, registry, events } = await startApp([Search]);
  const heap = async () => (await collectGarbage(), process.memoryUsage().heapUsed);
  const before = await heap();
  for (const [count, length] of [
    [300, 60_000],
    [5000, 1800],
  ]) {
    // Each is asked twice, since it is a hit that remembers its arguments.
    for (let i = 0; i < 2 * count; i++)
      service.find({ text: Buffer.alloc(length, `${i >> 1} `).toString() });
  }
  registry.clearAllCaches();
  events.length = 0;
  expect((await heap()) - before).toBeLessThan(5e6);
});

test('the estimate is within half and twice the truth', async () => {
  const ratios = Object.entries(await runProgram('estimates'));
  expect(ratios).toHaveLength(34);
  expect(ratios.filter(([, ratio]) => !(ratio >= 0.5 && ratio <= 2))).toEqual([]);
});

test('the default bound holds under a heap of 256 MB, through a million keys of mixed size', async () => {
  const flags = ['--max-old-space-size=256'];
  const { used, limit, held, hotLoads, cleared } = await runProgram('million-keys', { flags });
  expect(used).toBeLessThanOrEqual(limit);
  expect(held / limit).toBeGreaterThan(0.5);
  expect(held / limit).toBeLessThan(2);
  expect(hotLoads).toBe(1);
  expect(cleared).toBeLessThan(3e6);
}, 180_000);
