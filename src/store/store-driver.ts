import type { SharedStore } from '../core/options/cache-options.js';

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
  /** The dependency name of the key to look up. */
  readonly name: string;
  /** The key itself, or undefined for a named alternate key. */
  readonly key: string | undefined;
  /** A miss wants the value or the lease to load it, a recheck the value, a refresh the time. */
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
  /** The dependency names of its keys, starting with the primary key's. */
  readonly keyNames: readonly string[];
  /** All names that it depends on. A write of any of them removes it. */
  readonly names: readonly string[];
  /** Whether removal by exact key or by type is enough: it has no tags or other extra names. */
  readonly isReachedByKey: boolean;
  /** When its load began, by the store's clock. */
  readonly since: number;
  /** A store that cannot reject outdated values calls this after the write, for a late check. */
  readonly landed: () => void;
}

/** The end of a load that followed a lookup. */
export interface StoreOutcome {
  readonly name: string;
  readonly entry: StoredEntry | undefined;
}

/** What some writes remove: as dependency names, and as keys for a store that has no names. */
export interface Removal {
  readonly names: readonly string[];
  readonly keys: readonly string[] | 'all';
}

/** What the store tier needs of a store. Each call is one round trip. */
export interface StoreDriver {
  readonly timeoutMs: number;
  /** The longest wait for another instance's load. */
  readonly leaseMs: number;
  /** Why the store is unusable, if the driver monitors it by itself. Contains no user data. */
  readonly failure?: string | undefined;
  read(lookups: readonly StoreQuery[]): Promise<StoreAnswer[]>;
  write(outcomes: readonly StoreOutcome[]): Promise<void>;
  remove(removal: Removal): Promise<void>;
  open?(): Promise<void>;
  close?(): void;
}

export const STORE_TIMEOUT_MS = 500;
