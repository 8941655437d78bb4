import type { CacheType } from '../caches/cache-type.js';
import { openRuns, runAround } from '../dependencies/tracked-run.js';
import type { Engine } from '../engine.js';
import { foldUuids, isEncoded, type Key } from '../keys/key-text.js';
import type { EntryTable } from '../storage/entry-table.js';
import type { Entry } from '../storage/entry.js';
import { isInUncached } from '../support/barriers.js';
import type { Clock } from '../support/clock.js';
import type { Transactions } from '../transactions/transactions.js';

/** The fast path cannot tell, so the general way must run. */
export const UNDECIDED = Symbol('undecided');

/**
 * The two shortcuts: a hit that reads only the table's arrays, and a `set` that writes only them. Each
 * declines unless nothing else can be concerned. Taking this class away would change only the speed.
 */
export class FastPath {
  private readonly clock: Clock;
  private readonly counts: Transactions['counts'];

  constructor(private readonly engine: Engine) {
    this.clock = engine.clock;
    this.counts = engine.transactions.counts;
  }

  /**
   * The hit of an async method, or undefined if the general way must run.
   * @param aliases - The alternate keys to look in, for a method with `by`.
   */
  promise(
    table: EntryTable,
    given: unknown,
    aliases: ReadonlyMap<Key, Entry> | undefined,
  ): Promise<unknown> | undefined {
    const slot =
      aliases === undefined ? table.slots.slotOf(given as Key) : aliases.get(given as Key)?.slot;
    return slot !== undefined && this.hit(table, slot) ? table.promiseAt(slot) : undefined;
  }

  /** What `get` with no getter gives, or `UNDECIDED`. */
  get(table: EntryTable, given: unknown): unknown {
    const slot = table.slots.slotOf(given as Key);
    // A read that can load is counted in the report.
    if (table.settings.entryGetter) return UNDECIDED;
    if (slot !== undefined) return this.hit(table, slot) ? table.valueAt(slot) : UNDECIDED;
    const isMiss =
      table.keys.isCanonical(given) && !table.index.hasAliases && this.seesShared(table);
    if (!isMiss) return UNDECIDED;
    table.counters.misses++;
    return undefined;
  }

  /** Sets a value with no options, if that concerns nothing but its slot. Says whether it did. */
  set(type: CacheType, key: Key, value: unknown): boolean {
    const { ports, log, types, listeners, enabled } = this.engine;
    // Every load and transaction holds the log.
    const isAlone = ports.isEmpty && !log.isHeld && !listeners.any && enabled;
    if (!isAlone || types.byName.nonTags > 0 || types.dependentsOf(type).length > 0) return false;
    if (isEncoded(key) || foldUuids(key) !== key || !type.table.putBare(key, value)) return false;
    log.countUnrecorded();
    return true;
  }

  private hit(table: EntryTable, slot: number): boolean {
    const { slots } = table;
    if (!this.seesShared(table) || !this.clock.isFresh(slots.quickUntil(slot))) return false;
    if (table.settings.track && !this.clock.mayServeTracked()) return false;
    table.counters.hits++;
    slots.makeNewest(slot);
    const charge = table.settings.isBounded ? slots.chargeAt(slot) : undefined;
    if (charge !== undefined) charge.wasUsed = true;
    return true;
  }

  /** Whether the caller sees just what is in the table, and nobody needs to know that it looked. */
  private seesShared(table: EntryTable): boolean {
    if (!table.settings.isQuick || isInUncached()) return false;
    return this.counts.dirty + openRuns.count === 0 || this.isOutside();
  }

  /** Whether the caller is outside every tracked run, and every transaction that has written. */
  private isOutside(): boolean {
    const { transactions } = this.engine;
    if (transactions.unobserved.size > 0 || runAround() !== undefined) return false;
    return this.counts.dirty === 0 || !transactions.current()?.transaction.hasWritten;
  }
}
