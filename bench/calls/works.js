// The calls that services make, and each contestant as its documentation advises, with the same size and ttl.
import { library, OURS } from '../library.js';
import { memoryKeyv, startService } from '../nest.js';

export const SIZE = 2500;
const TTL = 600_000;

class User {}
class Query {}
const entityOf = (id) =>
  Object.assign(new User(), {
    id,
    name: `name ${id}`,
    email: `${id}@example.com`,
    active: true,
    bio: 'A row.',
    joined: new Date(id),
  });
const pageOf = (id) => Array.from({ length: 20 }, (_, i) => entityOf(id + i));
const queryOf = (page) =>
  Object.assign(new Query(), { page, size: 20, sort: 'name', filter: { active: true } });
const itself = (id) => id;

/** A call's argument, which is made anew each time, and the source's result for that. */
export const CALLS = {
  'an entity by its id': { argumentOf: itself, load: entityOf },
  'a page of 20 entities': { argumentOf: itself, load: pageOf },
  'an entity by a DTO': { argumentOf: queryOf, load: ({ page }) => entityOf(page) },
};

const textOf = (key) => (typeof key === 'object' ? JSON.stringify(key) : key);

async function ours(load, options) {
  const { Cached, LruCacheModule } = await library();
  const root = LruCacheModule.forRoot({ defaults: { maxSize: SIZE, ttl: TTL, ...options } });
  const service = await startService(root, Cached('Row'), async (key) => load(key));
  return (key) => service.find(key);
}

export const SHARING = '`clone: false`';

/** Each gives `read(key)`, a promise of the cached value or of `load(key)`. Only the first copies it. */
export const CONTESTANTS = {
  [OURS]: (load) => ours(load, { clone: true }),
  [SHARING]: (load) => ours(load, { clone: false }),
  async 'layered-loader'(load) {
    const { Loader } = await import('layered-loader/core');
    const loader = new Loader({
      inMemoryCache: { cacheType: 'lru-map', maxItems: SIZE, ttlInMsecs: TTL },
      dataSourceGetOneFn: load,
      cacheKeyFromLoadParamsResolver: textOf,
    });
    return (key) => loader.get(key);
  },
  async 'cache-manager'(load) {
    const { createCache } = await import('cache-manager');
    const cache = createCache({ ttl: TTL, stores: [await memoryKeyv(SIZE)] });
    return (key) => cache.wrap(String(textOf(key)), () => load(key));
  },
};
