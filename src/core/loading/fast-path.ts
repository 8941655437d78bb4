import type { CacheType } from '../caches/cache-type.js';
import { runAround } from '../dependencies/tracked-run.js';
import type { Engine } from '../engine.js';
import { foldUuids, isEncoded, type Key } from '../keys/key-text.js';
import type { Usage } from '../report/usage.js';
import type { EntryTable } from '../storage/entry-table.js';
import type { Entry } from '../storage/entry.js';
import type { Clock } from '../support/clock.js';
import { hitHazards } from '../support/context.js';
import { ASYNC_HIT, type Leases, REGULAR_HIT, SOURCE_HIT, TRACKED_HIT } from './leases.js';
import { isInUncached } from './uncached.js';

/** In place of a slot, which is above 0: the key is not there, or only the general way can tell. */
export const MISSED = 0;
const UNDECIDED = -1;

/**
 * The two shortcuts: a hit that reads only the table's arrays, and a `set` that writes only them. Each
 * declines unless nothing else can be concerned. Taking this class away would change only the speed.
 */
export class FastPath {
  private readonly clock: Clock;
  private readonly leases: Leases;
  private readonly hazards = hitHazards;

  constructor(private readonly engine: Engine) {
    this.clock = engine.clock;
    this.leases = engine.leases;
  }

  /**
   * The hit of an async method, or undefined if the general way must run.
   * @param aliases - The alternate keys to look in, for a method with `by`.
   */
  promise(
    table: EntryTable,
    rawKey: unknown,
    aliases: ReadonlyMap<Key, Entry> | undefined,
    usage: Usage,
  ): Promise<unknown> | undefined {
    const slot =
      aliases === undefined ? table.slots.slotOf(rawKey as Key) : aliases.get(rawKey as Key)?.slot;
    if (slot === undefined || !this.mayServe(table, slot, ASYNC_HIT)) return undefined;
    countHit(table, slot, usage);
    return table.promiseAt(slot);
  }

  /** Counts a `get` that is given no getter, and gives the slot of its value. */
  get(table: EntryTable, rawKey: unknown): number {
    const slot = table.slots.slotOf(rawKey as Key);
    if (slot === undefined) return this.miss(table, rawKey);
    // A read that can load may have to skip the cache.
    const mayServe =
      this.hitNeedsNoBookkeeping(table) ||
      (!table.settings.entryGetter && this.mayServe(table, slot, 0));
    if (!mayServe) return UNDECIDED;
    countHit(table, slot, table.usages.own);
    return slot;
  }

  /** Sets a value with no options, if that concerns nothing but its slot. Says whether it did. */
  set(type: CacheType, key: Key, value: unknown): boolean {
    const { ports, log, types, listeners, subscribers } = this.engine;
    // Every load and transaction holds the log.
    const isAlone =
      this.engine.backlog.isEmpty &&
      ports.isEmpty &&
      !log.isHeld &&
      !listeners.any &&
      subscribers.isEmpty;
    if (!isAlone || types.byName.nonTags > 0 || types.dependentsOf(type.names.anyWrite).length > 0)
      return false;
    if (isEncoded(key) || foldUuids(key) !== key || !type.table.putBare(key, value)) return false;
    log.countUnrecorded();
    return true;
  }

  /**
   * Whether `mayServe` would pass every slot, and `get` cannot load. Here and below, V8 compares a field with
   * `true` faster than it finds out whether that is truthy.
   */
  private hitNeedsNoBookkeeping({ settings, slots, hasCharges }: EntryTable): boolean {
    const isQuiet =
      this.hazards.count === 0 && this.leases.isEmpty === true && hasCharges === false;
    return isQuiet && settings.hitNeedsNoBookkeeping === true && slots.hasDeadlines === false;
  }

  private mayServe(table: EntryTable, slot: number, hit: number): boolean {
    const { slots, settings } = table;
    if (!this.seesShared(table) || !this.clock.isFresh(slots.quickUntil(slot))) return false;
    if (settings.track === true && this.engine.log.hasOpenWrites) return false;
    const sources =
      settings.track === true ? slots.entryAt(slot).details.dependencies?.sources : undefined;
    if (
      !this.leases.allowHit(
        hit | REGULAR_HIT | SOURCE_HIT | (settings.track ? TRACKED_HIT : 0),
        sources,
      )
    )
      return false;
    if (table.hasCharges === false) return true;
    const charge = slots.chargeAt(slot);
    if (charge !== undefined) charge.wasUsed = true;
    return true;
  }

  private miss(table: EntryTable, rawKey: unknown): number {
    const { settings, keys, index } = table;
    if (
      settings.entryGetter ||
      !keys.isCanonical(rawKey) ||
      index.hasAliases ||
      !this.seesShared(table)
    )
      return UNDECIDED;
    table.usages.own.misses++;
    return MISSED;
  }

  /** Whether the caller sees just what is in the table, and nobody needs to know that it looked. */
  private seesShared(table: EntryTable): boolean {
    return table.settings.allowsFastHit === true && (this.hazards.count === 0 || this.isOutside());
  }

  /** Whether the caller is outside `uncached`, every tracked run, and every transaction that has written. */
  private isOutside(): boolean {
    const { transactions, backlog } = this.engine;
    if (
      !backlog.isEmpty ||
      isInUncached() ||
      transactions.unobserved.size > 0 ||
      runAround() !== undefined
    )
      return false;
    return transactions.counts.dirty === 0 || !transactions.current()?.transaction.hasWritten;
  }
}

function countHit({ slots }: EntryTable, slot: number, usage: Usage): void {
  usage.hits++;
  slots.makeNewest(slot);
}
