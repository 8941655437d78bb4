// What is timed. Each work sets itself up, and gives a function that runs one round and returns its figure.
import assert from 'node:assert/strict';
import { cacheWith, LOADING, PLAIN, startService, TTL } from './contestants.js';
import { library, OURS } from './library.js';
import { readTrace } from './traces.js';

export const SIZE = 2500;

/** The trace's keys, each with its row. With `hitsOnly`, those of the keys that fit in the cache. */
export function accesses(kind, hitsOnly) {
  const rows = new Map();
  const keys = [];
  for (const id of readTrace('orm-busy')) {
    if (!rows.has(id) && (!hitsOnly || rows.size < SIZE * 0.8)) {
      rows.set(id, { id, key: kind === 'strings' ? String(id) : id, email: `${id}@example.com` });
    }
    if (rows.has(id)) keys.push(rows.get(id).key);
  }
  globalThis.gc?.();
  return { keys, rows: new Map([...rows.values()].map((row) => [row.key, row])) };
}

/** Each round takes the next keys, and checks the sum of the ids that it was given. Gives ns for each key. */
export function rounds(keys, count, run) {
  let next = 0;
  // One array for all rounds, so that the harness leaves no garbage for the timed part.
  const some = Array.from({ length: count }, () => keys[0]);
  return async () => {
    for (let i = 0; i < count; i++) some[i] = keys[next++ % keys.length];
    const start = performance.now();
    const sum = await run(some);
    const ns = ((performance.now() - start) * 1e6) / count;
    assert.equal(
      sum,
      some.reduce((total, key) => (total + Number(key)) | 0, 0),
    );
    return ns;
  };
}

export const awaitEach = (read) => async (keys) => {
  let sum = 0;
  for (let i = 0; i < keys.length; i++) sum = (sum + (await read(keys[i])).id) | 0;
  return sum;
};

const getOrSet = (cache, rowOf) => (keys) => {
  let sum = 0;
  for (let i = 0; i < keys.length; i++) {
    let row = cache.get(keys[i]);
    if (row === undefined) cache.set(keys[i], (row = rowOf(keys[i])));
    sum = (sum + row.id) | 0;
  }
  return sum;
};

export function heapUsed() {
  globalThis.gc();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

async function busOptions(url) {
  return url ? { bus: (await library('redis')).redisBus({ url, namespace: 'hits' }) } : {};
}

export const WORKS = {
  async loading({ name, kind, hitsOnly, count, busUrl }) {
    const { keys, rows } = accesses(kind, hitsOnly);
    let loads = 0;
    const load = async (key) => (loads++, { id: Number(key) });
    const read = await LOADING[name](SIZE, load, await busOptions(busUrl));
    if (hitsOnly) for (const key of rows.keys()) await read(key);
    const round = rounds(keys, count, awaitEach(read));
    return async () => {
      const ns = await round();
      if (hitsOnly) assert.equal(loads, rows.size);
      return ns;
    };
  },

  async plain({ name, kind, hitsOnly, count }) {
    const { keys, rows } = accesses(kind, hitsOnly);
    const cache = await PLAIN[name](SIZE);
    if (hitsOnly) for (const [key, row] of rows) cache.set(key, row);
    return rounds(
      keys,
      count,
      getOrSet(cache, hitsOnly ? assert.fail : (key) => ({ id: Number(key) })),
    );
  },

  async feature({ name, count }) {
    const { Cached } = await library();
    const { keys, rows } = accesses('numbers', true);
    // An alternate key that reads as its id, so that a round can check its sum with no lookup.
    const byAlternate = name === 'hit by alternate key';
    if (byAlternate) for (const row of rows.values()) row.email = `${row.id}e0`;
    const emails = new Map([...rows.values()].map((row) => [row.email, row]));
    const caches = {
      Row: { primaryKey: (row) => row.id, alternateKeys: { email: (row) => row.email } },
    };
    const { service, registry } = await startService(
      { defaults: { maxSize: SIZE, ttl: TTL }, caches },
      {
        find: [Cached('Row'), async (id) => rows.get(id)],
        byEmail: [Cached('Row', { by: 'email' }), async (email) => emails.get(email)],
        search: [Cached('Search'), async ({ id }) => rows.get(id)],
      },
    );
    const cache = registry.getCache('Row');
    const hits = awaitEach((id) => service.find(id));
    let heard = 0;
    if (name.includes('listener'))
      registry.registerCacheChangedHandler(({ Row }) =>
        Row.inserts.forEach(({ value }) => (heard = (heard + value.id) | 0)),
      );
    const setAll = (ids) => ids.forEach((id) => cache.set(id, rows.get(id)));
    const hearing = (write) => (ids) => ((heard = 0), write(ids), heard);
    const runs = {
      'hit by primary key': hits,
      'hit by alternate key': awaitEach((email) => service.byEmail(email)),
      'hit by object key': awaitEach((id) => service.search({ id, page: 1, sort: 'name' })),
      'hit inside a transaction': (ids) => registry.transaction(() => hits(ids)),
      'hit inside a transaction that has written': (ids) =>
        registry.transaction(() => (cache.delete(-1), hits(ids))),
      'write with a listener': hearing(setAll),
      'write in a transaction of 10, with a listener': hearing((ids) => {
        for (let i = 0; i < ids.length; i += 10)
          registry.transaction(() => setAll(ids.slice(i, i + 10)));
      }),
    };
    if (name.startsWith('hit')) await hits([...rows.keys()]);
    return rounds(byAlternate ? keys.map((id) => rows.get(id).email) : keys, count, runs[name]);
  },

  /** Random keys, of which one in eleven is not cached. */
  async growth({ name, size, count }) {
    const ttl = name === OURS ? undefined : TTL;
    const cache = name === 'Map' ? new Map() : await cacheWith({ maxSize: size, ttl });
    const ids = Array.from({ length: size * 1.1 }, (_, id) => id);
    const run = getOrSet(cache, (id) => ({ id }));
    run(ids);
    let seed = 1;
    const keys = Array.from(
      { length: 4e6 },
      () => (seed = (seed * 48_271) % 0x7fffffff) % ids.length,
    );
    return rounds(keys, count, run);
  },

  /** Gives ns for each write. */
  async transaction({ size }) {
    const registry = new (await library('core')).CacheRegistry({ defaults: { maxSize: 0 } });
    const cache = registry.getCache('Row');
    let heard = 0;
    registry.registerCacheChangedHandler(({ Row }) => (heard = Row.inserts.length));
    return () => {
      cache.clear();
      const start = performance.now();
      registry.transaction(() => {
        for (let id = 0; id < size; id++) cache.set(id, id);
      });
      const ns = ((performance.now() - start) * 1e6) / size;
      assert.equal(heard, size);
      return ns;
    };
  },

  /** Gives bytes for each entry. The keys are small numbers and the value is shared, so neither counts. */
  async heap({ name, size }) {
    const create = name === 'Map' ? () => new Map() : () => PLAIN[name](size);
    await create();
    return async () => {
      const before = heapUsed();
      const cache = await create();
      for (let id = 0; id < size; id++) cache.set(id, true);
      const bytes = (heapUsed() - before) / size;
      assert.equal(cache.get(0), true);
      return bytes;
    };
  },

  /** Gives the heap in MB after each round of mixed operations, with every feature of memory on. */
  async soak({ count }) {
    const { CacheRegistry } = await library('core');
    let [time, seed] = [0, 1];
    const below = (limit) => (seed = (seed * 48_271) % 0x7fffffff) % limit;
    const row = (id) => ({ id, email: `${id}.${below(3)}` });
    const defaults = {
      maxSize: 5000,
      maxWeight: 9000,
      weigh: () => 2,
      ttl: () => 5000 + below(50_000),
      staleWhileRevalidate: 5000,
      staleIfError: 9000,
      missingTtl: 5000,
      policy: 's3-fifo',
      clone: (value) => ({ ...value }),
      onRemove() {},
      dispatchLruRemoves: true,
      dispatchClearRemoves: true,
    };
    const Row = {
      primaryKey: ({ id }) => id,
      alternateKeys: { email: ({ email }) => email },
      tags: ({ id }) => `t${id >> 3}`,
      loadTimeout: '1m',
    };
    const registry = new CacheRegistry({
      now: () => time,
      onError: assert.ifError,
      defaults,
      caches: { Row, List: { invalidatedBy: 'Row' } },
    });
    const [cache, list] = ['Row', 'List'].map((type) => registry.getCache(type));
    registry.registerCacheChangedHandler(() => {});
    // A load that never ends keeps the log of writes recording.
    void list.getOrLoad('hung', () => new Promise(() => {}));
    const load = (id) => cache.getOrLoad(id, async () => (id % 9 === 0 ? null : row(id)));
    const operations = [
      ...Array(6).fill(load),
      ...Array(6).fill((id) => cache.get(id)),
      (id) => cache.getBy('email', `${id}.0`),
      (id) => cache.set(id, row(id)),
      (id) => cache.delete(id),
      (id) => registry.invalidateTags(`t${id}`),
      (id) => list.getOrLoad({ id }, () => ({})),
      (id) => cache.getMany([id, id + 1], (ids) => ids.map(row)),
      (id) =>
        registry
          .transaction(async () => (cache.set(id, row(id)), await load(id + 1), assert.ok(id % 5)))
          .catch(() => {}),
    ];
    return async () => {
      // The range of keys moves on, so that anything kept for a key that has gone would pile up.
      for (let i = 0; i < count; i++)
        await operations[below(operations.length)]((time++ >> 4) + below(8000));
      assert.ok(cache.getSize() > 0);
      return heapUsed() / 1e6;
    };
  },
};
