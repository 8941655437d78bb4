import type { CacheStore } from '../core/options/cache-options.js';
import {
  type Removal,
  STORE_TIMEOUT_MS,
  type StoreAnswer,
  type StoredEntry,
  type StoreDriver,
  type StoreOutcome,
  type StoreQuery,
} from './store-driver.js';
import { safeClearOf } from './keyv.js';

interface Emitter {
  on?(event: 'error', listener: (error: unknown) => void): unknown;
  off?(event: 'error', listener: (error: unknown) => void): unknown;
}

/*
 * A store that is unsafe to clear gets a new era instead: a random id under this key. Each value
 * starts with the era in which it was stored, and every instance treats values of other eras as
 * misses until they expire. No instance knows when the last one does, so this key never expires.
 */
const ERA_KEY = 'nestjs-lru-cache:era';
const NO_EXPIRY = 0;
const ERA_START = '{"era":';

/** Adapts any object with get, set, delete and clear. Only untagged entries, by primary key. */
export class PlainDriver implements StoreDriver {
  readonly timeoutMs = STORE_TIMEOUT_MS;
  readonly leaseMs = 0;
  /** How many sets of each key are under way. One of them may bring back a removed value. */
  private readonly setting = new Map<string, number>();
  private emitted: { error: unknown } | undefined;
  private readonly onError = (error: unknown): void => {
    this.emitted = { error };
  };
  private calls = 0;

  /** The prefix of values in the last era seen, or undefined if the store has no era yet. */
  private stamp: string | undefined;

  /** @param onUnclearable - Called whenever a new era stands in for `clear`. */
  constructor(
    private readonly store: CacheStore & Emitter,
    private readonly onUnclearable: () => void,
  ) {}

  async read(lookups: readonly StoreQuery[]): Promise<StoreAnswer[]> {
    const keys = lookups.map(({ key, wants }) =>
      wants === 'time' || key === ERA_KEY || this.setting.has(key as string) ? undefined : key,
    );
    const eraKey = safeClearOf(this.store) ? undefined : ERA_KEY;
    const [era, ...payloads] = await this.each([eraKey, ...keys], async (key) =>
      key === undefined ? undefined : await this.store.get(key),
    );
    this.stamp = era === undefined || era === null ? undefined : stampOf(era);
    return payloads.map((payload) => ({ payload: this.ofThisEra(payload), time: 0 }));
  }

  async write(outcomes: readonly StoreOutcome[]): Promise<void> {
    const entries = outcomes.flatMap(({ entry }) =>
      entry?.isReachedByKey && entry.key !== ERA_KEY ? entry : [],
    );
    await this.each(entries, (entry) => this.set(entry));
  }

  async remove({ keys }: Removal): Promise<void> {
    if (keys === 'all') await this.each([keys], async () => await this.clear());
    else await this.each(keys, async (key) => key === ERA_KEY || (await this.store.delete(key)));
  }

  private clear(): unknown {
    const clear = safeClearOf(this.store);
    if (clear !== undefined) return clear();
    this.onUnclearable();
    return this.store.set(ERA_KEY, crypto.randomUUID(), NO_EXPIRY);
  }

  private ofThisEra(payload: unknown): unknown {
    if (typeof payload !== 'string') return payload;
    const { stamp } = this;
    const isOurs = stamp === undefined ? !payload.startsWith(ERA_START) : payload.startsWith(stamp);
    return isOurs ? payload : undefined;
  }

  private async set({ key, payload, ttl, landed }: StoredEntry): Promise<void> {
    this.setting.set(key, (this.setting.get(key) ?? 0) + 1);
    try {
      await this.store.set(key, (this.stamp ?? '{') + payload.slice(1), ttl);
    } finally {
      landed();
      const others = (this.setting.get(key) as number) - 1;
      if (others === 0) this.setting.delete(key);
      else this.setting.set(key, others);
    }
  }

  /** Keyv emits its errors and resolves all the same, so an `error` event counts as a failure. */
  private async each<T, R>(items: readonly T[], call: (item: T) => Promise<R>): Promise<R[]> {
    const before = this.emitted;
    if (this.calls++ === 0) this.store.on?.('error', this.onError);
    try {
      const calls = items.map(call);
      // Wait for all calls before failing, so that none is retried while it is still running.
      await Promise.allSettled(calls);
      const results = await Promise.all(calls);
      if (this.emitted !== before) throw this.emitted?.error;
      return results;
    } finally {
      if (--this.calls === 0) this.store.off?.('error', this.onError);
    }
  }
}

function stampOf(era: unknown): string {
  return `${ERA_START}${JSON.stringify(String(era))},`;
}
