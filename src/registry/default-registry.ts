import type { CacheChangeHandler, CacheHandlerHandle } from '../core/events/listeners.js';
import type { CacheTypes, TypeName, Untyped } from '../core/options/declared-types.js';
import { isThenable } from '../core/support/async.js';
import { CacheRegistry } from './cache-registry.js';
import type { LruCache } from './lru-cache.js';

/** The registry that `getCache` and the other top-level functions use. A Nest app can share it. */
export const defaultRegistry: CacheRegistry = new CacheRegistry();

/** The default registry's cache of a type. */
export function getCache<T extends keyof CacheTypes & string>(type: T): LruCache<CacheTypes[T]>;
export function getCache<V = Untyped, Getter extends 'sync' | 'async' = 'sync'>(
  type: TypeName,
): LruCache<V, Getter>;
export function getCache(type: string): LruCache {
  return defaultRegistry.getCache(type);
}

/** Empties every cache of the default registry. */
export function clearAllCaches(): void {
  defaultRegistry.clearAllCaches();
}

/** Registers a change handler on the default registry. */
export function registerCacheChangedHandler(
  handler: CacheChangeHandler,
  types?: TypeName | readonly TypeName[] | null,
): CacheHandlerHandle {
  return defaultRegistry.registerCacheChangedHandler(handler, types);
}

/**
 * Combines a callback's changes into one event, or, given a promise, all changes on the default
 * registry until it settles. The changes apply at once and are never undone.
 */
export function cacheTransaction<T>(callback: () => T): T;
export function cacheTransaction<T extends PromiseLike<unknown>>(promise: T): T;
export function cacheTransaction(work: (() => unknown) | PromiseLike<unknown>): unknown {
  if (!isThenable(work)) return defaultRegistry.transaction(work, { isolated: false });
  defaultRegistry.engine.announcer.gather(work);
  return work;
}
