import type { CacheStore } from '../core/options/cache-options.js';

/** The public fields of a Keyv or a Keyv adapter. Only a Keyv has a `store`. */
interface KeyvLike {
  readonly opts: { readonly dialect?: unknown };
  readonly namespace?: unknown;
  readonly useKeyPrefix?: unknown;
  readonly store?: unknown;
}

/** Keyv's default namespace, which other programs may be using too. */
const DEFAULT_NAMESPACE = 'keyv';
/** Glob characters. `@keyv/redis` puts the namespace into a pattern without escaping them. */
const PATTERN_SIGNS = /[*?[\\]/;

/**
 * Returns a function that removes our entries and nothing else, or undefined if there is none.
 *
 * A user's own store must guarantee that of `clear`. A Keyv does not: it calls its adapter's
 * `clear`, which may empty the whole server. Only `@keyv/redis` is known to respect a namespace.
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
