/*
 * The entry point of the adapters: all that `nest`, `pg`, `redis` and `otel` may use of the rest of the
 * source. It is not public. A lint rule keeps them from importing past it.
 */

export {
  type CacheDefinitions,
  CacheRegistry,
  type CacheRegistryOptions,
  definitionsIn,
  REGISTRY_OPTIONS,
} from './registry/cache-registry.js';
export { Calls, type TypeSummary } from './registry/calls.js';
export { BusLink, type WriteIntent } from './bus/bus-link.js';
export { BusUnavailable } from './bus/bus-unavailable.js';
export type { BusConnection, BusReceiver, CacheBus } from './bus/cache-bus.js';
export { boundPayload, coarsePayload, strangersPayload } from './bus/coarse-payload.js';
export { after } from './bus/timing.js';
export {
  CONNECT,
  type DrivenStore,
  type Removal,
  STORE_TIMEOUT_MS,
  type StoreAnswer,
  type StoreDriver,
  type StoreOutcome,
  type StoreQuery,
} from './store/store-driver.js';
export {
  type CacheDatabase,
  type DatabaseHost,
  type DatabaseWatcher,
  type EndedLoads,
  type OpenWrite,
  type Peers,
  type PendingAnswer,
  type QueryAnswer,
  type QueryCaller,
  type Snapshot,
  WATCH,
  type WatchedLoad,
} from './database/cache-database.js';
export {
  type CachedQueriesOptions,
  COVER_OPTIONS,
  QueryCache,
} from './database/queries/query-cache.js';
export { QueryCover } from './database/queries/query-cover.js';
export { CachedMethod, READ_OPTIONS, type ReadOptions } from './core/calls/cached-method.js';
export { type CacheEvictOptions, EVICT_OPTIONS } from './core/calls/evict.js';
export type { CachedOptions } from './core/calls/one-key.js';
export type { PlannedWrite, WritePlanner } from './core/calls/planned-write.js';
export type { CachePutOptions } from './core/calls/put.js';
export { VALUE_OPTIONS } from './core/calls/value-options.js';
export { isContextFollowed, noteContextRead } from './core/dependencies/context-reads.js';
export { obstacle, type Source, UNCACHEABLE } from './core/dependencies/dependencies.js';
export { type Mask, maskOf, type Masks, UNMASKED } from './core/dependencies/masks.js';
export { DATABASE, GROUP_END } from './core/dependencies/names.js';
export { isNearNow, timesIn, type TimeValue } from './core/dependencies/times.js';
export { CacheConfigError, CacheTimeoutError } from './core/errors.js';
export type { CacheChangeHandler, CacheHandlerHandle } from './core/events/listeners.js';
export { Lease } from './core/loading/leases.js';
export { bypassFromHere, runWithBypass, uncached } from './core/loading/uncached.js';
export type { CacheOptions, SharedStore } from './core/options/cache-options.js';
export {
  BOOLEAN,
  type Check,
  check,
  checkOptions,
  checkTypeName,
  checkValue,
  type Duration,
  either,
  FUNCTION,
  hasMethods,
  hasTag,
  isRecord,
  oneOf,
  parseValue,
  POSITIVE_DURATION,
  RECORD,
  TEXT,
  toMilliseconds,
} from './core/options/checks.js';
export type { TypeName, Untyped, ValueOf } from './core/options/declared-types.js';
export { CACHE_OPTIONS, DEFAULT_TTL, parseTtl } from './core/options/settings.js';
export { isReason, type Reason, tableOfReasons, textOfReason } from './core/reasons/reason.js';
export { REASONS } from './core/reasons/reasons.js';
export type { CacheHealth, PartHealth } from './core/report/health.js';
export type { KeyPart } from './core/report/key-variety.js';
export type { WriteSource } from './core/report/usage.js';
export { LruMap } from './core/storage/lru-map.js';
export {
  attempt,
  backgroundSleep,
  backgroundTimer,
  deadline,
  defer,
  type Deferred,
  ignore,
  isAsyncFunction,
  isThenable,
  type Timer,
  track,
  unlessThrown,
  waitBriefly,
} from './core/support/async.js';
export { hasContext, runInNoContext, runOutside } from './core/support/context.js';
export { hashOf } from './core/support/hash.js';
export { NONE } from './core/support/none.js';
export { guard } from './core/support/reporter.js';
export { unsliced } from './core/support/texts.js';
export {
  type OpenTransaction,
  runToEnd,
  TRANSACTION_OPTIONS,
  type TransactionOptions,
} from './core/transactions/transactions.js';
export { factsOf, isPlain } from './core/values/classes.js';
export { isProxy, ownField } from './core/values/reflection.js';
export { LIVE_OPTIONS, type LiveObserver, type LiveOptions } from './core/live/live-result.js';
