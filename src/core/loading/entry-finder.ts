import type { CacheType } from '../caches/cache-type.js';
import { callerIsIn } from '../dependencies/context-reads.js';
import type { WriteLog } from '../dependencies/write-log.js';
import type { Key } from '../keys/key-text.js';
import { CONDITIONAL, EMPTY, type Entry, SHARED } from '../storage/entry.js';
import type { Clock } from '../support/clock.js';
import type { Transactions } from '../transactions/transactions.js';
import type { Backlog } from '../writes/backlog.js';
import { type Leases, REGULAR_HIT, SOURCE_HIT, TRACKED_HIT } from './leases.js';
import { hitOf, type ReadRequest, requiredShape } from './request.js';

/** Finds the entry that a caller may see, given its transaction, its variants and the time. It counts nothing. */
export class EntryFinder {
  constructor(
    private readonly transactions: Transactions,
    private readonly clock: Clock,
    private readonly leases: Leases,
    private readonly log: WriteLog,
    private readonly backlog: Backlog,
  ) {}

  /**
   * A fresh entry or a remembered "not found".
   * @param hit - What the caller adds to the kind of hit, for the leases.
   */
  live(
    type: CacheType,
    key: Key,
    by: string | undefined,
    argumentShape?: string,
    hit = REGULAR_HIT,
  ): Entry | undefined {
    const { transactions, clock } = this;
    const entry = this.find(type, key, by, argumentShape, hit);
    if (entry === undefined || !entry.is(SHARED) || clock.isFresh(entry.expiresAt)) return entry;
    if (!type.table.isDead(entry, clock.now())) return undefined;
    type.table.remove(entry, 'expiry');
    transactions.flushEvents(transactions.current());
    // The key may also be another entry's unnamed one.
    return this.live(type, key, by, argumentShape, hit);
  }

  /** A fresh entry that holds a value. */
  present(type: CacheType, key: Key, by: string | undefined): Entry | undefined {
    const entry = this.live(type, key, by);
    return entry?.is(EMPTY) ? undefined : entry;
  }

  /** A shared entry that is fresh, or expired less than `window` ago. */
  stale(request: ReadRequest, window: number, hit: number): Entry | undefined {
    if (window === 0) return undefined;
    const { type, by } = request.group;
    const entry = this.find(type, request.key, by, requiredShape(request), hit);
    if (entry === undefined || entry.is(EMPTY) || !entry.is(SHARED)) return undefined;
    return this.clock.isFresh(entry.expiresAt + window) ? entry : undefined;
  }

  /** Whether no write that this process has yet to apply can have changed a shared entry. */
  mayServe(entry: Entry, hit: number, isTracked: boolean): boolean {
    const kind = hit | (isTracked ? TRACKED_HIT : 0) | (entry.isFromSource ? SOURCE_HIT : 0);
    if (!this.leases.allowHit(kind, entry.details.dependencies?.sources)) return false;
    return (
      !isTracked || !this.log.isBeingWritten(entry.details.names, entry.details.dependencies?.masks)
    );
  }

  /** Whether there is an entry for a request that `mayServe` keeps from it. */
  withholds(request: ReadRequest): boolean {
    if (this.leases.isEmpty && !this.log.hasOpenWrites) return false;
    const { type, by } = request.group;
    const entry = type.table.index.find(request.key, by);
    return entry !== undefined && !this.mayServe(entry, hitOf(request), type.settings.track);
  }

  /** The shared entry under a key, unless a removal that is under way concerns it. */
  private settled({ table }: CacheType, key: Key, by: string | undefined): Entry | undefined {
    let entry = table.index.find(key, by);
    // The key may also be another entry's unnamed one.
    while (entry !== undefined && this.backlog.settle(table, entry)) {
      this.transactions.flushEvents(undefined);
      entry = table.index.find(key, by);
    }
    return entry;
  }

  private find(
    type: CacheType,
    key: Key,
    by: string | undefined,
    argumentShape: string | undefined,
    hit: number,
  ): Entry | undefined {
    let entry = type.table.index.find(key, by);
    if (!this.backlog.isEmpty) entry = this.settled(type, key, by);
    // The async context is looked up only while some transaction has something to hide or show.
    if (this.transactions.counts.dirty > 0 && !type.settings.isDisabled) {
      const transaction = this.transactions.current()?.transaction;
      if (transaction?.hasWritten) entry = transaction.view(type, key, by, entry);
    }
    if (
      entry === undefined ||
      (entry.is(SHARED) && !this.mayServe(entry, hit, type.settings.track))
    )
      return undefined;
    if (!argumentShape && !entry.is(CONDITIONAL)) return entry;
    const hasShape = argumentShape === undefined || entry.suits(key, argumentShape);
    const variants = entry.details.dependencies?.variants;
    return hasShape && (variants === undefined || callerIsIn(variants)) ? entry : undefined;
  }
}
