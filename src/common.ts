import { useSerializer } from './core/store/serializer.js';
import { devalueSerializer } from './serializer.js';

// What `nestjs-lru-cache` and `nestjs-lru-cache/core` both export.

useSerializer(devalueSerializer);

export type { BusConnection, BusReceiver, CacheBus } from './core/bus/cache-bus.js';
export { type LoadOptions, LruCache, type SetOptions } from './core/cache/lru-cache.js';
export type { CacheTypes } from './core/cache-types.js';
export type { CacheStats } from './core/entries/stats.js';
export { CacheConfigError, CacheKeyError, CacheTimeoutError } from './core/errors.js';
export {
  type CacheChangeEvent,
  type CacheEntry,
  listChanges,
  type ListedChange,
  type TypeChanges,
} from './core/events/change-event.js';
export type { CacheChangeHandler, CacheHandlerHandle } from './core/events/listeners.js';
export type { EvictionPolicy } from './core/eviction/eviction-policy.js';
export { LruMap } from './core/eviction/lru-map.js';
export type {
  CacheOptions,
  EntryGetter,
  EntryInput,
  RemovalCause,
} from './core/options/cache-options.js';
export type { Duration } from './core/options/checks.js';
export {
  type CacheDefinitions,
  CacheRegistry,
  type CacheRegistryOptions,
  type TransactionOptions,
} from './core/registry/cache-registry.js';
export { defaultRegistry } from './core/registry/default-registry.js';
export type { CacheStore, SharedStore } from './core/store/store-driver.js';
