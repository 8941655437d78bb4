// One process of `scale.js`: it does one work at one size, and reports its longest stall and its heap.
import assert from 'node:assert/strict';
import { constants, monitorEventLoopDelay, PerformanceObserver } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { CacheRegistry } from '../dist/esm/core.js';
import { watchPostgres } from '../dist/esm/pg.js';
import pg from 'pg';

const { work, size, urls, seconds, hasCache } = JSON.parse(process.argv[2]);
const ITEM = 'SELECT * FROM items WHERE id = $1';
const CLIENTS = 4;

const registry = hasCache
  ? new CacheRegistry({
      database: watchPostgres(),
      maxMemory: work === 'statements' ? '10mb' : undefined,
      onWarning() {},
    })
  : undefined;
registry?.define('Item', { maxSize: null, ttl: '10m' });
const cache = registry?.getCache('Item');
const pools = urls.map((url) => new pg.Pool({ connectionString: url, max: CLIENTS }));
const [pool] = pools;

const query = async (from, ...args) =>
  (await (registry?.cachedQueries(() => from.query(...args)) ?? from.query(...args))).rows[0];
const load = async (id) => (await pool.query(ITEM, [id])).rows[0];
const find = (id) => cache?.getOrLoad(id, load) ?? load(id);

async function inParallel(count, step) {
  let next = 0;
  const client = async () => {
    while (next < count) await step(next++);
  };
  await Promise.all(Array.from({ length: CLIENTS }, client));
}

/** Takes `rate` steps a second, or as many as it can. */
function atRate(rate, step) {
  const start = performance.now();
  return inParallel(rate * seconds, async (i) => {
    const early = start + (1000 * i) / rate - performance.now();
    if (early > 1) await sleep(early);
    await step(i);
  });
}

/** Each returns what to do after the heap has been measured, if anything. */
const WORKS = {
  async entries() {
    await inParallel(size, (id) => (id % 2 ? find(id) : query(pool, ITEM, [id])));
    return async () => {
      await pool.query('UPDATE items SET n = n + 1');
      assert.equal((await find(1)).n, (await load(1)).n);
      registry?.getReport();
      await sleep(100 * seconds);
    };
  },
  statements: () => inParallel(size, (i) => query(pool, `SELECT * FROM wide t${i} WHERE id = 1`)),
  async tenants() {
    for (const each of pools) await each.query(ITEM, [1]);
    await atRate(100, (i) => query(pools[i % Math.min(3, size)], ITEM, [1]));
  },
  'writes a second': () =>
    atRate(size, async (i) => {
      await pool.query('UPDATE items SET n = $2 WHERE id = $1', [i % 5000, i]);
      assert.equal((await query(pool, ITEM, [i % 5000])).n, i);
    }),
};

let longestCollection = 0;
new PerformanceObserver((list) => {
  for (const { duration, detail } of list.getEntries())
    if (!(detail.flags & constants.NODE_PERFORMANCE_GC_FLAGS_FORCED))
      longestCollection = Math.max(longestCollection, duration);
}).observe({ entryTypes: ['gc'] });

async function longestStallOf(step) {
  const delays = monitorEventLoopDelay({ resolution: 1 });
  delays.enable();
  await sleep(5);
  const value = await step?.();
  await sleep(5);
  delays.disable();
  return [delays.max / 1e6, value];
}

process.on('message', async () => {
  await pool.query(ITEM, [0]);
  await registry?.sync();
  const [stall, afterwards] = await longestStallOf(WORKS[work]);
  globalThis.gc();
  const { heapUsed, external } = process.memoryUsage();
  const [laterStall] = await longestStallOf(afterwards);
  await Promise.all([registry?.close(), ...pools.map((each) => each.end())]);
  process.send({
    stall: Math.max(stall, laterStall),
    longestCollection,
    heap: heapUsed + external,
  });
});
process.send('ready');
