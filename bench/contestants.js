// Each contestant, set up as its documentation advises, with the same size and ttl.
import { library, OURS } from './library.js';

export const TTL = 600_000;

/** A started Nest application whose service has these methods: `{ name: [decorator, fn] }`. */
export async function startService(options, methods) {
  const { Module } = await import('@nestjs/common');
  const { NestFactory } = await import('@nestjs/core');
  const { CacheRegistry, LruCacheModule } = await library();
  class Service {}
  for (const [name, [decorator, value]] of Object.entries(methods))
    addMethod(Service, name, value, decorator);
  class Root {}
  Module({ imports: [LruCacheModule.forRoot(options)], providers: [Service] })(Root);
  const app = await NestFactory.createApplicationContext(Root, { logger: ['error'] });
  return { service: app.get(Service), registry: app.get(CacheRegistry) };
}

/** What TypeScript emits for a decorated method. */
export function addMethod(Class, name, value, ...decorators) {
  const descriptor = { value, writable: true, configurable: true };
  Object.defineProperty(
    Class.prototype,
    name,
    Reflect.decorate(decorators, Class.prototype, name, descriptor),
  );
}

async function lruFetch(max, load, more) {
  const { LRUCache } = await import('lru-cache');
  const cache = new LRUCache({ max, ttl: TTL, fetchMethod: load, ...more });
  return (key) => cache.fetch(key);
}

/** Each gives `read(key)`, a promise of the cached value or of `load(key)`. */
export const LOADING = {
  async [OURS](maxSize, load, more = {}) {
    const { Cached } = await library();
    const options = { defaults: { maxSize, ttl: TTL }, ...more };
    const { service } = await startService(options, {
      find: [Cached('Row'), async (key) => load(key)],
    });
    return (key) => service.find(key);
  },
  async 'awaited Map'(_size, load) {
    const map = new Map();
    return async (key) => map.get(key) ?? map.set(key, await load(key)).get(key);
  },
  async 'layered-loader'(maxItems, load) {
    const { Loader } = await import('layered-loader/core');
    const loader = new Loader({
      inMemoryCache: { cacheType: 'lru-map', maxItems, ttlInMsecs: TTL },
      dataSourceGetOneFn: load,
      cacheKeyFromLoadParamsResolver: (key) => key,
    });
    return (key) => loader.get(key);
  },
  'lru-cache fetch': (max, load) => lruFetch(max, load, {}),
  'lru-cache fetch, exact clock': (max, load) => lruFetch(max, load, { ttlResolution: 0 }),
  async 'async-cache-dedupe'(size, load) {
    const { createCache } = await import('async-cache-dedupe');
    const cache = createCache({ ttl: TTL / 1000, storage: { type: 'memory', options: { size } } });
    cache.define('find', load);
    return (key) => cache.find(key);
  },
  async 'cache-manager'(lruSize, load) {
    const { createCache } = await import('cache-manager');
    const cache = createCache({ ttl: TTL, stores: [await memoryKeyv(lruSize)] });
    return (key) => cache.wrap(String(key), () => load(key));
  },
  async bentocache(maxItems, load) {
    const { BentoCache, bentostore } = await import('bentocache');
    const { memoryDriver } = await import('bentocache/drivers/memory');
    const memory = bentostore().useL1Layer(memoryDriver({ maxItems, serialize: false }));
    const cache = new BentoCache({ default: 'memory', ttl: TTL, stores: { memory } });
    return (key) => cache.getOrSet({ key: String(key), factory: () => load(key) });
  },
};

/** A bounded memory store for cache-manager. As in its default one, values are not serialized. */
export async function memoryKeyv(max) {
  const [{ Keyv }, { LRUCache }] = [await import('keyv'), await import('lru-cache')];
  return Object.assign(new Keyv({ store: new LRUCache({ max }) }), {
    serialize: undefined,
    deserialize: undefined,
  });
}

/** One of our caches, without Nest. */
export async function cacheWith(defaults) {
  const { CacheRegistry } = await library('core');
  return new CacheRegistry({ defaults }).getCache('Row');
}

/** Each gives an object with `get` and `set`, and no ttl. */
export const PLAIN = {
  [OURS]: (maxSize) => cacheWith({ maxSize }),
  LruMap: async (size) => new (await library('core')).LruMap(size),
  'lru-cache': async (max) => new (await import('lru-cache')).LRUCache({ max }),
  'tiny-lru': async (size) => (await import('tiny-lru')).lru(size),
  'toad-cache': async (size) => new (await import('toad-cache')).LruMap(size, 0),
  mnemonist: async (size) => new (await import('mnemonist')).LRUMap(size),
};
