import { meets } from '../dependencies/basis.js';
import { openReadings, readingAround } from '../dependencies/reading.js';
import type { Tracker } from '../dependencies/tracker.js';
import type { CacheType } from '../directory/cache-type.js';
import type { TypeDirectory } from '../directory/type-directory.js';
import { EMPTY, type Entry, NONE, PARTICULAR, SHARED } from '../entries/entry.js';
import type { EntryTable } from '../entries/entry-table.js';
import type { Key } from '../keys/key-text.js';
import type { Clock } from '../support/clock.js';
import type { Transactions } from '../transactions/transactions.js';
import { meaningFor, type Request } from './request.js';

/** Says which entry the caller may see, given its transaction, the time and the state of the bus. */
export class Reader {
  private readonly counts: Transactions['counts'];

  constructor(
    private readonly transactions: Transactions,
    private readonly types: TypeDirectory,
    private readonly clock: Clock,
    private readonly tracker: Tracker,
    private readonly enabled: boolean,
  ) {
    this.counts = transactions.counts;
  }

  /**
   * The commonest hit by the shortest way. It counts a hit of a slot if the type `isQuick`, the entry
   * is ordinary, and the caller is in nothing that changes what it sees. `false` means "ask `hit`".
   */
  quickHit(table: EntryTable, slot: number): boolean {
    const { shelf } = table;
    if (!this.seesShared(table) || !this.clock.isFresh(shelf.gateAt(slot))) return false;
    if (table.settings.track && !this.clock.trustsTracked) return false;
    table.counters.hits++;
    shelf.makeNewest(slot);
    return true;
  }

  /** Whether the caller sees just what is on the table's shelf, and nobody needs to know that it looked. */
  seesShared(table: EntryTable): boolean {
    return (
      table.settings.isQuick && (this.counts.dirty + openReadings.count === 0 || this.isApart())
    );
  }

  /** A live entry, counted as a hit. */
  hit(
    type: CacheType,
    key: Key,
    by: string | undefined,
    makesNewest = true,
    meaning?: string,
  ): Entry | undefined {
    const entry = this.live(type, key, by, meaning);
    if (entry !== undefined) {
      const { table } = type;
      table.counters.hits++;
      if (makesNewest && entry.is(SHARED)) table.touch(entry);
    }
    return entry;
  }

  /**
   * A live entry or a remembered "not found".
   * @param meaning - What a method's call means beyond its key.
   */
  live(type: CacheType, key: Key, by: string | undefined, meaning?: string): Entry | undefined {
    // The async context is looked up only while some transaction has something to hide or show.
    const entry =
      this.counts.dirty === 0 ? type.table.index.find(key, by) : this.find(type, key, by);
    if (entry === undefined || !this.suits(entry, key, meaning)) return undefined;
    if (type.settings.track && !this.clock.trustsTracked) return undefined;
    if (!entry.is(SHARED) || this.clock.isFresh(entry.expiresAt)) {
      if (openReadings.count > 0) this.tracker.noteEntry(type, entry);
      return entry;
    }
    if (!type.table.isDead(entry, this.clock.now())) return undefined;
    type.table.remove(entry, 'expiry');
    this.transactions.conclude(this.transactions.current());
    // The key may also be another entry's unnamed one.
    return this.live(type, key, by, meaning);
  }

  /** A live entry that holds a value. */
  present(type: CacheType, key: Key, by: string | undefined): Entry | undefined {
    const entry = this.live(type, key, by);
    return entry?.is(EMPTY) ? undefined : entry;
  }

  /** A shared entry that expired less than `window` ago, if at all. */
  stale(request: Request, window: number): Entry | undefined {
    const {
      source: { type, by },
      key,
    } = request;
    const entry = window > 0 ? this.find(type, key, by) : undefined;
    if (entry === undefined || entry.is(EMPTY) || !entry.is(SHARED)) return undefined;
    if (!this.suits(entry, key, meaningFor(request))) return undefined;
    const now = this.clock.now();
    const isTrusted =
      now < this.clock.trustedUntil && (!type.settings.track || this.clock.trustsTracked);
    return now < entry.expiresAt + window && isTrusted ? entry : undefined;
  }

  /** Whether the caller is inside a write method of this type or of one that empties it. A tracked type may depend on any. */
  isBeingWritten(type: CacheType): boolean {
    return this.counts.dirty > 0 && this.isInWriteMethod(type);
  }

  private isApart(): boolean {
    const { transactions } = this;
    if (transactions.unseen.size > 0 || readingAround() !== undefined) return false;
    return this.counts.dirty === 0 || !transactions.current()?.transaction.hasWritten;
  }

  private suits(entry: Entry, key: Key, meaning: string | undefined): boolean {
    if (!meaning && !entry.is(PARTICULAR)) return true;
    const conditions = entry.details.origin?.basis?.conditions ?? NONE;
    return (meaning === undefined || entry.suits(key, meaning)) && meets(conditions);
  }

  private isInWriteMethod(type: CacheType): boolean {
    const covers = (written: CacheType): boolean =>
      type.settings.track || written === type || this.types.dependentsOf(written).includes(type);
    for (let scope = this.transactions.current(); scope !== undefined; scope = scope.parent) {
      if (scope.plan?.types.some(covers)) return true;
    }
    const { unseen } = this.transactions;
    return unseen.size > 0 && [...unseen].some(({ types }) => types.some(covers));
  }

  private find(type: CacheType, key: Key, by: string | undefined): Entry | undefined {
    const transaction = this.enabled ? this.transactions.current()?.transaction : undefined;
    const shared = type.table.index.find(key, by);
    if (transaction?.draft === undefined) return shared;
    const own = transaction.findOwn(type, key, by);
    return (
      own ?? (shared === undefined || transaction.draft.hides(type, shared) ? undefined : shared)
    );
  }
}
