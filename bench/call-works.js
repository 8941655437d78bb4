// The calls that services really make, and what tracking costs.
import assert from 'node:assert/strict';
import { startService, TTL } from './contestants.js';
import { library, OURS } from './library.js';
import { accesses, awaitEach, heapUsed, rounds, SIZE } from './works.js';

const rowOf = (id) => ({
  id,
  name: `name ${id}`,
  email: `${id}@example.com`,
  active: true,
  score: 7,
  bio: 'A row.',
});
const queryOf = (id) => ({ page: id, size: 20, sort: 'name', filter: { active: true } });

async function layered(load, keyOf) {
  const { Loader } = await import('layered-loader/core');
  return new Loader({
    inMemoryCache: { cacheType: 'lru-map', maxItems: SIZE, ttlInMsecs: TTL },
    dataSourceGetOneFn: load,
    cacheKeyFromLoadParamsResolver: keyOf,
  });
}

async function ours(find, options, more) {
  const { Cached } = await library();
  const defaults = { maxSize: SIZE, ttl: TTL, ...options };
  const { service } = await startService({ defaults, ...more }, { find: [Cached('Row'), find] });
  return service;
}

/** For each call and contestant, a function that gives `read(id)`. The arguments are made anew for each call. */
export const CALLS = {
  "`find('acme', 7)`": {
    async [OURS](load) {
      const service = await ours(async (_tenant, id) => load(id));
      return (id) => service.find('acme', id);
    },
    async 'layered-loader'(load) {
      const loader = await layered(
        ([, id]) => load(id),
        (args) => JSON.stringify(args),
      );
      return (id) => loader.get(['acme', id]);
    },
  },
  '`find({ page, size, sort, filter: { active } })`': {
    async [OURS](load) {
      const service = await ours(async ({ page }) => load(page));
      return (id) => service.find(queryOf(id));
    },
    async 'layered-loader'(load) {
      const loader = await layered(
        ({ page }) => load(page),
        (query) => JSON.stringify(query),
      );
      return (id) => loader.get(queryOf(id));
    },
  },
  'a copy of a six-field row': {
    async [OURS](load) {
      const service = await ours(async (id) => load(id), { clone: true });
      return (id) => service.find(id);
    },
    async 'layered-loader'(load) {
      const loader = await layered(load, (id) => id);
      return async (id) => structuredClone(await loader.get(id));
    },
  },
};

class Post {}
class Author {}
const authorOf = (id) =>
  Object.assign(new Author(), {
    id,
    name: `name ${id}`,
    email: `${id}@example.com`,
    joined: new Date(id),
  });
const postsBy = (author) =>
  Array.from({ length: 20 }, (_, id) =>
    Object.assign(new Post(), rowOf(id), { at: new Date(id), author: author(id), cover: null }),
  );

/** Pages of 20 entities, each with an author and two dates. */
export const PAGES = {
  'a tree': () => postsBy(authorOf),
  'a shared author': (shared = authorOf(1)) => postsBy(() => shared),
  'a Buffer': (posts = postsBy(authorOf)) => ((posts[0].cover = Buffer.alloc(64)), posts),
};

const TRACKED = { defaults: { track: true, maxSize: 0 } };

export const CALL_WORKS = {
  async call({ call, name, count }) {
    const { keys, rows } = accesses('numbers', true);
    let loads = 0;
    const read = await CALLS[call][name](async (id) => (loads++, rowOf(id)));
    for (const id of rows.keys()) await read(id);
    const round = rounds(keys, count, awaitEach(read));
    return () => round().finally(() => assert.equal(loads, rows.size));
  },

  /** Gives µs for a read with `clone: true`. A miss's source has its page ready. */
  async copy({ name, isHit, count }) {
    const page = PAGES[name]();
    const service = await ours(
      async () => page,
      { clone: true, maxSize: 100 },
      { maxMemory: '256mb' },
    );
    let key = 0;
    await service.find(key);
    return async () => {
      const start = performance.now();
      for (let i = 0; i < count; i++)
        assert.equal((await service.find(isHit ? 0 : ++key)) === page, !isHit);
      return ((performance.now() - start) * 1000) / count;
    };
  },

  /** Both processes have an async context, as any with a tracked type does, so only the hit differs. */
  async trackedHit({ name, count }) {
    const { Cached } = await library();
    const { keys, rows } = accesses('numbers', true);
    const { service } = await startService(
      { defaults: { maxSize: SIZE, ttl: TTL }, caches: { tracked: { track: true } } },
      {
        inner: [Cached('Inner'), async (id) => rowOf(id)],
        ...Object.fromEntries(
          ['tracked', 'untracked'].map((type) => [
            type,
            [Cached(type), async (id) => service.inner(id)],
          ]),
        ),
      },
    );
    for (const id of rows.keys()) await Promise.all([service.tracked(id), service.untracked(id)]);
    return rounds(
      keys,
      count,
      awaitEach(name === 'tracked' ? (id) => service.tracked(id) : (id) => service.untracked(id)),
    );
  },

  /** Gives ns for each entry that a write removes, among `size` of them. */
  async trackedWrite({ size, dependents, count }) {
    const registry = new (await library('core')).CacheRegistry(TRACKED);
    const [inner, outer] = ['Inner', 'Outer'].map((type) => registry.getCache(type));
    const load = (key) =>
      outer.get(key, false, () => ({ key, value: inner.has(Math.floor(key / dependents)) }));
    for (let key = 0; key < size; key++) load(key);
    const writes = Math.ceil(count / dependents);
    let next = 0;
    return () => {
      const ids = Array.from({ length: writes }, () => (next += 7919) % (size / dependents));
      const start = performance.now();
      for (const id of ids) inner.delete(id);
      const ns = ((performance.now() - start) * 1e6) / (writes * dependents);
      assert.equal(outer.getSize(), size - writes * dependents);
      for (const id of ids) for (let i = 0; i < dependents; i++) load(id * dependents + i);
      return ns;
    };
  },

  /** Gives the heap in MB after each round of nested loads and writes, over keys that keep changing. */
  async trackedSoak({ count }) {
    const { CacheRegistry } = await library('core');
    const registry = new CacheRegistry({
      defaults: { track: true, maxSize: 5000 },
      onError: assert.ifError,
    });
    const [inner, outer] = ['Inner', 'Outer'].map((type) => registry.getCache(type));
    let [time, seed] = [0, 1];
    const below = (limit) => (seed = (seed * 48_271) % 0x7fffffff) % limit;
    const row = (id) => inner.getOrLoad(id, () => ({ id }));
    return async () => {
      for (let i = 0; i < count; i++) {
        const id = (time++ >> 4) + below(6000);
        if (below(10) === 0) inner.delete(id);
        else if (below(4) === 0)
          await outer.getOrLoad(id, () => Promise.all([row('hot'), row(id), row(id + 1)]));
        else outer.get(id);
      }
      assert.ok(outer.getSize() > 0);
      return heapUsed() / 1e6;
    };
  },
};
