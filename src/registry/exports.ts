// What `nestjs-lru-cache` and `nestjs-lru-cache/core` both export.

export type { BusConnection, BusReceiver, CacheBus } from '../bus/cache-bus.js';
export {
  type CacheExplanation,
  type GetResult,
  type LoadOptions,
  LruCache,
  type SetOptions,
  type SyncGetter,
} from './lru-cache.js';
export type { CacheTypes, TypeName, Untyped, ValueOf } from '../core/options/declared-types.js';
export type { CacheStats } from '../core/report/stats.js';
export {
  CacheConfigError,
  CacheKeyError,
  CacheMismatchError,
  CacheTimeoutError,
} from '../core/errors.js';
export {
  type CacheChangeEvent,
  type CacheEntry,
  type EntryChange,
  type KeyChange,
  listChanges,
  type ListedChange,
  type TypeChanges,
} from '../core/events/change-event.js';
export type { CacheChangeHandler, CacheHandlerHandle } from '../core/events/listeners.js';
export type { EvictionPolicy } from '../core/storage/eviction-policy.js';
export { LruMap } from '../core/storage/lru-map.js';
export type {
  AlternateKeys,
  CacheOptions,
  CacheStore,
  EntryGetter,
  EntryInput,
  RemovalCause,
  SharedStore,
  Tags,
  Ttl,
} from '../core/options/cache-options.js';
export type { MemoryLimit } from '../core/options/memory-limit.js';
export type { ImmutableClass } from '../core/values/libraries.js';
export type { Settling } from '../core/support/async.js';
export type { Duration } from '../core/options/checks.js';
export {
  type CacheDefinitions,
  CacheRegistry,
  type CacheRegistryOptions,
} from './cache-registry.js';
export { defaultRegistry } from './default-registry.js';
export type { TransactionOptions } from '../core/transactions/transactions.js';
export { dependsOn } from '../core/dependencies/tracked-run.js';
export type { CacheDatabase } from '../database/cache-database.js';
export type { CacheHealth, PartHealth } from '../core/report/health.js';
export type { CachedQueriesOptions } from '../database/queries/query-cache.js';
export { uncached } from '../core/loading/uncached.js';
export type { CacheMode } from '../core/options/mode.js';
export type { CacheReport, CacheReportLine, CountedReason } from '../core/report/report.js';
