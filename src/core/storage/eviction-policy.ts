/**
 * Picks the entry to evict when a cache is full and none has expired. If a method throws, or
 * `victim` names no entry, `onError` is called. A failed `victim` evicts the least recently used.
 */
export interface EvictionPolicy {
  /** A key has entered the cache. Room for it was made before this call. */
  added(key: string): void;
  /** A key was read, or given a new value. */
  accessed(key: string): void;
  /** A key has left the cache, for any reason. */
  removed(key: string): void;
  /** The key to evict. `removed` follows. */
  victim(): string | undefined;
}
