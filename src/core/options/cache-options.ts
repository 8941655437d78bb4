import type { EvictionPolicy } from '../storage/eviction-policy.js';
import type { Duration } from './checks.js';
import type { Untyped } from './declared-types.js';
import type { CacheMode } from './mode.js';

/** A lifetime, or a function that returns one for each value. `0` means "do not store". */
export type Ttl<V> = Duration | ((value: V) => Duration);

/** One tag or several. */
export type Tags = string | readonly string[];

/**
 * A function derives unnamed keys, which `get` finds. A record of functions derives named keys, for
 * `getBy` and `by`. Each returns a key, an array of keys, or `null` or `undefined` for none.
 */
export type AlternateKeys<V> = ((value: V) => unknown) | Record<string, (value: V) => unknown>;

/** What `set` takes and an entry getter returns. */
export interface EntryInput<V> {
  key: unknown;
  value: V;
  /** One unnamed key or an array of them. They add to those given earlier. */
  alternateKeys?: unknown;
  ttl?: Ttl<V>;
  tags?: Tags | ((value: V) => Tags);
}

/** Fetches the entry for a key that `get` missed, or nothing if there is none. */
export type EntryGetter<V> = (
  key: Untyped,
) => EntryInput<V> | null | undefined | void | PromiseLike<EntryInput<V> | null | undefined | void>;

/**
 * A second tier for one type, such as a Keyv or a `Map`. Its methods may be sync or async, and the
 * values are strings. `clear` must not remove data that anything else needs.
 */
export interface CacheStore {
  get(key: string): unknown;
  set(key: string, value: string, ttlMs: number): unknown;
  delete(key: string): unknown;
  clear(): unknown;
}

/** What `redisStore` returns: a second tier for any number of types. */
export interface SharedStore {
  readonly [Symbol.toStringTag]: 'SharedStore';
}

/** Why a value left the cache. */
export type RemovalCause =
  | 'replace'
  | 'delete'
  | 'clear'
  | 'size'
  | 'expiry'
  | 'set'
  | 'tag'
  | 'dependency'
  | 'conflict'
  | 'rollback'
  | 'resync';

/** The options of one type. */
export interface CacheOptions<V = Untyped> {
  /** The maximum number of entries. 500 by default, or unbounded if only `maxWeight` is given. */
  maxSize?: number | null;
  /** The maximum total weight of the entries. Needs `weigh`. */
  maxWeight?: number;
  weigh?: (value: V, key: string) => number;
  /** How long a value is served, counted from when it was stored. For ever by default, or with a `database` a minute for a result. */
  ttl?: Ttl<V>;
  /** How long past its ttl a value is served while one background load runs. */
  staleWhileRevalidate?: Duration;
  /** How long past its ttl a value is served when its load fails. */
  staleIfError?: Duration;
  /** How long a loaded `null` or `undefined` is remembered. Not at all by default. */
  missingTtl?: Duration;
  /** How long callers wait for a load before they get a `CacheTimeoutError`. */
  loadTimeout?: Duration;
  /** Returns the key under which a loaded value is stored. */
  primaryKey?: (value: V) => unknown;
  alternateKeys?: AlternateKeys<V>;
  /** Copies values in and out, so callers cannot mutate them. On by default for decorated methods, and with a `database`. */
  clone?: boolean | ((value: V) => V);
  /** Returns what else results depend on, such as the tenant. If nullish, reads run uncached. */
  vary?: () => unknown;
  /** Makes entries depend on all their load read. On by default with a `database`. */
  track?: boolean;
  /** The share of hits, from 0 to 1, that rerun the method and report differences to `onError`. */
  verify?: number;
  /** For reads that can load. The most cautious of the registry's, the type's and the decorator's counts. */
  mode?: CacheMode;
  entryGetter?: EntryGetter<V> | null;
  tags?: Tags | ((value: V) => Tags | null | undefined);
  /** Any write to one of these types empties this one. */
  invalidatedBy?: string | readonly string[];
  policy?: 'lru' | 's3-fifo' | (() => EvictionPolicy);
  /** Called once for every value that leaves the cache, after the cache is consistent again. */
  onRemove?: (key: string, value: V, cause: RemovalCause) => unknown;
  /** Whether listeners are notified of evictions and expiry. */
  dispatchLruRemoves?: boolean;
  /** Whether listeners are notified of the entries that `clear` removes. */
  dispatchClearRemoves?: boolean;
  /** A second tier, checked after a miss and before an async load. Needs `ttl`. */
  store?: CacheStore | SharedStore;
  /** Rebuilds a class instance from the plain object that is read from the store. */
  revive?: (plain: Untyped) => V;
}
