// What `nestjs-lru-cache` and `nestjs-lru-cache/core` both export.

export type { BusConnection, BusReceiver, CacheBus } from './outside/bus/cache-bus.js';
export {
  type CacheExplanation,
  type LoadOptions,
  LruCache,
  type SetOptions,
} from './cache/lru-cache.js';
export type { CacheTypes } from './options/declared-types.js';
export type { CacheStats } from './entries/stats.js';
export {
  CacheConfigError,
  CacheKeyError,
  CacheMismatchError,
  CacheTimeoutError,
} from './errors.js';
export {
  type CacheChangeEvent,
  type CacheEntry,
  listChanges,
  type ListedChange,
  type TypeChanges,
} from './events/change-event.js';
export type { CacheChangeHandler, CacheHandlerHandle } from './events/listeners.js';
export type { EvictionPolicy } from './eviction/eviction-policy.js';
export { LruMap } from './eviction/lru-map.js';
export type {
  CacheOptions,
  CacheStore,
  EntryGetter,
  EntryInput,
  RemovalCause,
  SharedStore,
} from './options/cache-options.js';
export type { Duration } from './options/checks.js';
export {
  type CacheDefinitions,
  CacheRegistry,
  type CacheRegistryOptions,
} from './registry/cache-registry.js';
export { defaultRegistry } from './registry/default-registry.js';
export type { TransactionOptions } from './transactions/transactions.js';
export { dependsOn } from './dependencies/reading.js';
export type { CacheDatabase } from './outside/database/cache-database.js';
export type { CacheHealth } from './outside/seam.js';
