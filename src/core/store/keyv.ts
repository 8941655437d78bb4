import type { CacheStore } from '../options/cache-options.js';

/** What a Keyv and its adapters show of themselves. Only a Keyv has a `store`. */
interface KeyvLike {
  readonly opts: { readonly dialect?: unknown };
  readonly namespace?: unknown;
  readonly useKeyPrefix?: unknown;
  readonly store?: unknown;
}

/** The namespace of every Keyv that was given none, in any program. */
const DEFAULT_NAMESPACE = 'keyv';
/** `@keyv/redis` puts the namespace into a pattern as it is. */
const PATTERN_SIGNS = /[*?[\\]/;

/**
 * A function that empties the store of our entries and of nothing else, if there is one.
 *
 * A store of the user's own promises that of `clear`. A Keyv promises nothing: it calls its
 * adapter's `clear`, which may empty the whole server. Only that of `@keyv/redis` is known to keep
 * to a namespace.
 */
export function safeClearOf(store: CacheStore): (() => unknown) | undefined {
  if (!isKeyvLike(store)) return () => store.clear();
  const { namespace, useKeyPrefix, store: adapter = store } = store;
  if (isMap(adapter)) {
    if (!namespace || useKeyPrefix === false) return () => store.clear();
    return () => deleteStartingWith(adapter, `${String(namespace)}:`);
  }
  const isOwn =
    typeof namespace === 'string' &&
    !['', DEFAULT_NAMESPACE].includes(namespace) &&
    !PATTERN_SIGNS.test(namespace);
  // An adapter that several Keyvs share has the namespace of the last one.
  const keepsToIt =
    isKeyvLike(adapter) && adapter.opts.dialect === 'redis' && adapter.namespace === namespace;
  return isOwn && keepsToIt ? (): unknown => store.clear() : undefined;
}

function isKeyvLike(store: unknown): store is KeyvLike {
  const { opts } = store as { opts?: object };
  if (typeof opts !== 'object' || opts === null) return false;
  return 'dialect' in opts || ('store' in opts && 'namespace' in opts);
}

function isMap(store: unknown): store is Map<unknown, unknown> {
  return Object.prototype.toString.call(store) === '[object Map]';
}

/** Several Keyvs may share one Map, and the `clear` of each would empty all of it. */
function deleteStartingWith(map: Map<unknown, unknown>, prefix: string): void {
  for (const key of map.keys())
    if (typeof key === 'string' && key.startsWith(prefix)) map.delete(key);
}
