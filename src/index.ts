export * from './registry/exports.js';
export type { ReadOptions } from './core/calls/cached-method.js';
export type { CacheEvictOptions } from './core/calls/evict.js';
export type { CachedOptions } from './core/calls/one-key.js';
export type { CachePutOptions } from './core/calls/put.js';
export type { OfArguments, OfValue, ValueOptions } from './core/calls/value-options.js';
export type { ArgumentsOf, DecoratorFor, Returning } from './nest/binding/decorator-types.js';
export { OnCacheChange } from './nest/events/on-cache-change.decorator.js';
export type { LiveOptions } from './core/live/live-result.js';
export { LiveResults } from './nest/live/live-results.js';
export { Live } from './nest/live/live.decorator.js';
export { getLruCacheToken, InjectLruCache } from './nest/module/cache-tokens.js';
export type { LruCacheOptions } from './nest/module/create-registry.js';
export {
  LruCacheModule,
  type LruCacheModuleAsyncOptions,
  type LruCacheModuleOptions,
} from './nest/module/lru-cache.module.js';
export { CachedQueries } from './nest/queries/cached-queries.decorator.js';
export { Uncached } from './nest/queries/uncached.decorator.js';
export type { CachedRequestsOptions } from './nest/requests/requests.module.js';
export { Cached } from './nest/reads/cached.decorator.js';
export { CachedMany, type CachedManyOptions } from './nest/reads/cached-many.decorator.js';
export { CacheTransaction } from './nest/transactions/cache-transaction.decorator.js';
export { CacheTransactionInterceptor } from './nest/transactions/cache-transaction.interceptor.js';
export { CacheEvict } from './nest/writes/cache-evict.decorator.js';
export { CachePut } from './nest/writes/cache-put.decorator.js';
