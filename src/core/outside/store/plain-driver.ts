import { isTagName } from '../../keys/names.js';
import type { CacheStore } from '../../options/cache-options.js';
import {
  type Found,
  type Lookup,
  type Outcome,
  type Removal,
  STORE_TIMEOUT_MS,
  type StoredEntry,
  type StoreDriver,
} from './store-driver.js';

interface Emitter {
  on?(event: 'error', listener: (error: unknown) => void): unknown;
  off?(event: 'error', listener: (error: unknown) => void): unknown;
}

/** Drives any object with get, set, delete and clear: primary keys of untagged entries only. */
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

  constructor(private readonly store: CacheStore & Emitter) {}

  read(lookups: readonly Lookup[]): Promise<Found[]> {
    return this.each(lookups, async ({ key, wants }) => {
      const readable = wants !== 'time' && key !== undefined && !this.setting.has(key);
      return { payload: readable ? await this.store.get(key) : undefined, time: 0 };
    });
  }

  async write(outcomes: readonly Outcome[]): Promise<void> {
    const entries = outcomes.flatMap(({ entry }) =>
      entry && !entry.names.some(isTagName) ? entry : [],
    );
    await this.each(entries, (entry) => this.set(entry));
  }

  async remove({ keys }: Removal): Promise<void> {
    if (keys === 'all') await this.each([keys], async () => await this.store.clear());
    else await this.each(keys, async (key) => await this.store.delete(key));
  }

  private async set({ key, payload, ttl, landed }: StoredEntry): Promise<void> {
    this.setting.set(key, (this.setting.get(key) ?? 0) + 1);
    try {
      await this.store.set(key, payload, ttl);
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
      const results = await Promise.all(items.map(call));
      if (this.emitted !== before) throw this.emitted?.error;
      return results;
    } finally {
      if (--this.calls === 0) this.store.off?.('error', this.onError);
    }
  }
}
