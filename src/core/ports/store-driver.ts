import type { SharedStore } from '../options/cache-options.js';

export const CONNECT: unique symbol = Symbol.for('nestjs-lru-cache.store');

/** What `redisStore` returns. */
export interface DrivenStore extends SharedStore {
  /**
   * Makes one registry's driver.
   * @param onLoss - Called when removals that the store had acknowledged may have been lost.
   */
  [CONNECT](onLoss: () => void): StoreDriver;
}

export function isSharedStore(store: unknown): store is DrivenStore {
  return typeof (store as Partial<DrivenStore> | null)?.[CONNECT] === 'function';
}

export interface StoreQuery {
  /** The name that was asked for. */
  readonly name: string;
  /** Its key, unless it is a named one. */
  readonly key: string | undefined;
  /** A miss wants the value or else the lease, a check only the value, and a refresh only the time. */
  readonly wants: 'value or lease' | 'value' | 'time';
}

export interface StoreAnswer {
  readonly payload?: unknown;
  /** What is left of the payload's lifetime, if the store knows. */
  readonly ttl?: number;
  /** The store's clock at the lookup, in milliseconds. */
  readonly time: number;
  /** Another instance is loading this key. */
  readonly busy?: boolean;
}

export interface StoredEntry {
  readonly key: string;
  readonly payload: string;
  readonly ttl: number;
  /** The names that find it, the primary key's first. */
  readonly keyNames: readonly string[];
  /** The names whose writing removes it. */
  readonly names: readonly string[];
  /** Whether every write that removes it also names one of its keys, as it is spelt here, or its type. */
  readonly isReachedByKey: boolean;
  /** When its load began, by the store's clock. */
  readonly since: number;
  /** For a store that cannot refuse an overtaken value: to be called once this one has arrived. */
  readonly landed: () => void;
}

/** The end of a load that followed a lookup. */
export interface StoreOutcome {
  readonly name: string;
  readonly entry: StoredEntry | undefined;
}

/** What some writes remove, as names and, for a store that knows none, as keys. */
export interface Removal {
  readonly names: readonly string[];
  readonly keys: readonly string[] | 'all';
}

/** What the store tier needs of a store. Each call is one round trip. */
export interface StoreDriver {
  readonly timeoutMs: number;
  /** The longest wait for another instance's load. */
  readonly leaseMs: number;
  /** Why the store cannot be used, from a driver that keeps looking by itself. It quotes no data. */
  readonly failure?: string | undefined;
  read(lookups: readonly StoreQuery[]): Promise<StoreAnswer[]>;
  write(outcomes: readonly StoreOutcome[]): Promise<void>;
  remove(removal: Removal): Promise<void>;
  open?(): Promise<void>;
  close?(): void;
}

export const STORE_TIMEOUT_MS = 500;
