// What `nestjs-lru-cache` and `nestjs-lru-cache/core` both export.

export type { BusConnection, BusReceiver, CacheBus } from '../ports/cache-bus.js';
export { type CacheExplanation, type LoadOptions, LruCache, type SetOptions } from './lru-cache.js';
export type { CacheTypes } from '../options/declared-types.js';
export type { CacheStats } from '../storage/stats.js';
export {
  CacheConfigError,
  CacheKeyError,
  CacheMismatchError,
  CacheTimeoutError,
} from '../errors.js';
export {
  type CacheChangeEvent,
  type CacheEntry,
  listChanges,
  type ListedChange,
  type TypeChanges,
} from '../events/change-event.js';
export type { CacheChangeHandler, CacheHandlerHandle } from '../events/listeners.js';
export type { EvictionPolicy } from '../storage/eviction-policy.js';
export { LruMap } from '../storage/lru-map.js';
export type {
  CacheOptions,
  CacheStore,
  EntryGetter,
  EntryInput,
  RemovalCause,
  SharedStore,
} from '../options/cache-options.js';
export type { Duration } from '../options/checks.js';
export {
  type CacheDefinitions,
  CacheRegistry,
  type CacheRegistryOptions,
} from './cache-registry.js';
export { defaultRegistry } from './default-registry.js';
export type { TransactionOptions } from '../transactions/transactions.js';
export { dependsOn } from '../dependencies/tracked-run.js';
export type { CacheDatabase } from '../ports/cache-database.js';
export type { CacheHealth } from '../ports/ports.js';
export type { CachedQueriesOptions } from '../queries/query-cache.js';
export { uncached } from '../support/barriers.js';
export type { CacheMode } from '../options/mode.js';
export type { CacheReport, CacheReportLine } from '../report/report.js';
