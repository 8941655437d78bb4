import type { CacheType } from '../caches/cache-type.js';
import { callerIsIn } from '../dependencies/dependencies.js';
import type { Key } from '../keys/key-text.js';
import { CONDITIONAL, EMPTY, type Entry, SHARED } from '../storage/entry.js';
import type { Clock } from '../support/clock.js';
import type { Transactions } from '../transactions/transactions.js';
import type { Leases } from './leases.js';
import { type ReadRequest, requiredShape } from './request.js';

/** Finds the entry that a caller may see, given its transaction, its variants and the time. It counts nothing. */
export class EntryFinder {
  constructor(
    private readonly transactions: Transactions,
    private readonly clock: Clock,
    private readonly leases: Leases,
  ) {}

  /** A fresh entry or a remembered "not found". */
  live(
    type: CacheType,
    key: Key,
    by: string | undefined,
    argumentShape?: string,
  ): Entry | undefined {
    const { transactions, clock } = this;
    const entry = this.find(type, key, by, argumentShape);
    if (entry === undefined || !entry.is(SHARED) || clock.isFresh(entry.expiresAt)) return entry;
    if (!type.table.isDead(entry, clock.now())) return undefined;
    type.table.remove(entry, 'expiry');
    transactions.flushEvents(transactions.current());
    // The key may also be another entry's unnamed one.
    return this.live(type, key, by, argumentShape);
  }

  /** A fresh entry that holds a value. */
  present(type: CacheType, key: Key, by: string | undefined): Entry | undefined {
    const entry = this.live(type, key, by);
    return entry?.is(EMPTY) ? undefined : entry;
  }

  /** A shared entry that is fresh, or expired less than `window` ago. */
  stale(request: ReadRequest, window: number): Entry | undefined {
    if (window === 0) return undefined;
    const { type, by } = request.group;
    const entry = this.find(type, request.key, by, requiredShape(request));
    if (entry === undefined || entry.is(EMPTY) || !entry.is(SHARED)) return undefined;
    return this.clock.isFresh(entry.expiresAt + window) ? entry : undefined;
  }

  private find(
    type: CacheType,
    key: Key,
    by: string | undefined,
    argumentShape: string | undefined,
  ): Entry | undefined {
    let entry = type.table.index.find(key, by);
    // The async context is looked up only while some transaction has something to hide or show.
    if (this.transactions.counts.dirty > 0 && !type.settings.isDisabled) {
      const transaction = this.transactions.current()?.transaction;
      if (transaction?.hasWritten) entry = transaction.view(type, key, by, entry);
    }
    if (entry === undefined || (entry.is(SHARED) && !this.leases.allowHit(type.settings.track)))
      return undefined;
    if (!argumentShape && !entry.is(CONDITIONAL)) return entry;
    const hasShape = argumentShape === undefined || entry.suits(key, argumentShape);
    const variants = entry.details.dependencies?.variants;
    return hasShape && (variants === undefined || callerIsIn(variants)) ? entry : undefined;
  }
}
