import type { WriteLog } from '../dependencies/write-log.js';
import { KeySpace } from '../keys/key-space.js';
import { isEncoded, type Key } from '../keys/key-text.js';
import type { RemovalCause } from '../options/cache-options.js';
import type { CacheSettings } from '../options/settings.js';
import type { WriteSource } from '../report/usage.js';
import { Usages } from '../report/usages.js';
import type { Clock } from '../support/clock.js';
import type { Reporter } from '../support/reporter.js';
import { NO_SLOT } from '../support/slot-order.js';
import { handOut } from '../values/capture.js';
import { ValueKeeper } from '../values/value-keeper.js';
import type { DependencyIndex } from './dependency-index.js';
import { ENTRY_EFFORT } from './effort.js';
import { EntryIndex } from './entry-index.js';
import { BOUNDED, EMPTY, ENCODED, type Entry, SHARED, STALE } from './entry.js';
import type { EvictionPolicy } from './eviction-policy.js';
import { ExpiryQueue } from './expiry-queue.js';
import { type MemoryBudget, MemoryCharge } from './memory-budget.js';
import { SlotArrays } from './slot-arrays.js';

/** Above one, so that reclaiming outpaces inserting; small, so that no insert takes long. */
const SWEPT_PER_INSERT = 16;

const isVisible = (entry: Entry): boolean => entry.visible;

/** Observes a table's changes. It must only record them, since it is called mid-update. */
export interface TableObserver {
  inserted(table: EntryTable, entry: Entry, cause: 'set' | 'load', replaced: boolean): void;
  /** The entry was removed or has expired, so listeners should drop it. */
  hidden(table: EntryTable, entry: Entry, cause: Exclude<RemovalCause, 'replace'>): void;
  /** The value has left memory. */
  released(table: EntryTable, entry: Entry, cause: RemovalCause): void;
}

/** What all tables of a registry share, but for the observer. */
export interface TableServices {
  readonly clock: Clock;
  readonly reporter: Reporter;
  readonly budget: MemoryBudget;
  readonly log: WriteLog;
  readonly byName: DependencyIndex | undefined;
  readonly observer: TableObserver;
}

/** The shared entries of one type, kept within its size, weight and lifetimes. */
export class EntryTable {
  readonly keys: KeySpace;
  /** For what its `LruCache` is given and loads, and for what decorated methods load and put. */
  keeper!: ValueKeeper;
  methodKeeper!: ValueKeeper;
  /** Whether it has ever had an entry that is copied for each caller, and one that counts towards `maxMemory`. */
  hasCopies = false;
  hasCharges = false;
  readonly slots = new SlotArrays();
  readonly index: EntryIndex;
  readonly usages: Usages;
  /** The number of visible entries. */
  size = 0;
  weight = 0;
  private readonly expiring = new ExpiryQueue();
  private readonly stale = new ExpiryQueue();
  private policy: EvictionPolicy | undefined;
  private readonly log: WriteLog;
  private readonly clock: Clock;
  private readonly reporter: Reporter;
  private readonly budget: MemoryBudget;
  private readonly observer: TableObserver;

  constructor(
    readonly type: string,
    public settings: CacheSettings,
    { clock, reporter, budget, log, byName, observer }: TableServices,
  ) {
    this.log = log;
    this.clock = clock;
    this.reporter = reporter;
    this.budget = budget;
    this.observer = observer;
    this.usages = new Usages(type);
    this.index = new EntryIndex(this.slots, byName);
    this.keys = new KeySpace(settings.immutable);
    this.makeKeepers();
    this.policy = settings.createPolicy();
  }

  /** Switches to new settings, and drops the entries that were made under the old ones. */
  reset(settings: CacheSettings, policy: EvictionPolicy | undefined): void {
    this.removeAll(this.slots.values(), 'resync');
    this.settings = settings;
    this.makeKeepers();
    this.policy = policy;
  }

  /** The visible entries, oldest first. */
  entries(): Entry[] {
    return this.slots.values().filter(isVisible);
  }

  /** A slot's value for a caller. It touches the `Entry` only if there is a copy to make. */
  valueAt(slot: number): unknown {
    const { slots } = this;
    return this.hasCopies === false ? slots.valueAt(slot) : handOut(slots.entryAt(slot));
  }

  promiseAt(slot: number): Promise<unknown> {
    return this.hasCopies === false
      ? this.slots.promiseAt(slot)
      : Promise.resolve(this.valueAt(slot));
  }

  touch(entry: Entry): void {
    this.slots.makeNewest(entry.slot);
    if (entry.charge !== undefined) entry.charge.wasUsed = true;
    if (this.policy !== undefined) this.tellPolicy('accessed', entry);
  }

  admits({ details }: Entry): boolean {
    return details.ttl > 0 && details.weight <= this.settings.maxWeight;
  }

  /** Whether `maxMemory` leaves room for an entry. */
  hasRoomFor(entry: Entry): boolean {
    return entry.bytes <= this.budget.largest || !entry.is(BOUNDED);
  }

  /**
   * Stores an entry that the table `admits`, replacing any entry that has one of its keys.
   * @param time - The current time, if the caller has just read the clock.
   * @param source - Names a set in the report.
   */
  put(entry: Entry, cause: 'set' | 'load', time?: number, source?: WriteSource): void {
    const { index, observer } = this;
    const needsTime = entry.details.ttl !== Infinity || this.expiring.size + this.stale.size > 0;
    const now = needsTime ? (time ?? this.clock.now()) : -Infinity;
    // One of its dependencies may have expired while it waited to be stored.
    if ((entry.details.dependencies?.expiresAt ?? Infinity) <= now) return;
    const rivals = index.rivals(entry.key, entry.details.aliases);
    let previous = this.slots.get(entry.key);
    // A "not found" must not replace a value that was stored meanwhile.
    if (entry.is(EMPTY) && (previous?.visible || rivals.some(isVisible))) return;

    if (rivals.length > 0) this.removeAll(rivals, 'conflict');
    if (previous !== undefined && this.isDead(previous, now)) {
      this.remove(previous, 'expiry');
      previous = undefined;
    }
    if (previous !== undefined) {
      if (cause === 'set') previous.usage?.noteInvalidation('set', source);
      this.unlink(previous);
      if (previous.value !== entry.value) observer.released(this, previous, 'replace');
    }
    entry.startTtl(now);
    this.link(entry);
    observer.inserted(this, entry, cause, previous !== undefined && previous.visible);

    if (needsTime) this.sweep(SWEPT_PER_INSERT, now);
    if (previous !== undefined && this.policy !== undefined) this.tellPolicy('accessed', entry);
    this.shrink(now);
    if (previous === undefined && this.policy !== undefined) this.tellPolicy('added', entry);
    if (entry.charge !== undefined) this.budget.shrink(entry.charge);
  }

  /** A fast `put` that makes no `Entry` and notifies nobody. Returns false if it does not apply. */
  putBare(key: Key, value: unknown): boolean {
    const { slots, settings } = this;
    if (settings.allowsFastSet === false || this.expiring.size + this.stale.size > 0) return false;
    const before = slots.size;
    const evicted = slots.setBare(key, value, settings.maxSize);
    if (evicted === undefined) return false;
    this.usages.own.evictions += evicted;
    this.size += slots.size - before;
    return true;
  }

  /** Removes an entry and tells listeners. */
  remove(entry: Entry, cause: Exclude<RemovalCause, 'replace'>, source?: WriteSource): void {
    if (entry.visible) this.hide(entry, cause);
    this.discard(entry, cause, source);
  }

  removeAll(entries: readonly Entry[], cause: Exclude<RemovalCause, 'replace'>): void {
    for (const entry of entries) this.remove(entry, cause);
  }

  /** Removes an entry whose removal is announced some other way, or need not be. */
  discard(entry: Entry, cause: RemovalCause, source?: WriteSource): void {
    if (cause !== 'size' && cause !== 'expiry' && entry.visible)
      (entry.usage ?? this.usages.own).noteInvalidation(
        cause === 'replace' ? 'set' : cause,
        source,
      );
    this.unlink(entry);
    if (this.policy !== undefined) this.tellPolicy('removed', entry);
    this.observer.released(this, entry, cause);
  }

  /** Whether an entry is too old even to be served as stale. */
  isDead(entry: Entry, now: number): boolean {
    const { expiresAt } = entry;
    return expiresAt <= now && (entry.is(EMPTY) || expiresAt + this.settings.grace <= now);
  }

  /** Announces up to `limit` expired entries, and frees those that cannot be served as stale. Gives their number. */
  sweep(limit: number, now: number): number {
    for (let swept = 0; swept < limit; swept++) {
      const slot = this.stale.firstBy(now - this.settings.grace) || this.expiring.firstBy(now);
      if (slot === NO_SLOT) return swept;
      const entry = this.slots.entryAt(slot);
      if (entry.is(STALE) || this.isDead(entry, now)) this.remove(entry, 'expiry');
      else this.markStale(entry);
    }
    return limit;
  }

  /** Evicts until the limits hold: expired entries first, and then what the policy picks. */
  shrink(now: number): void {
    const { maxSize, maxWeight } = this.settings;
    while (this.slots.size > maxSize || this.weight > maxWeight) {
      const expired = this.stale.first || this.expiring.firstBy(now);
      if (expired === NO_SLOT) this.remove(this.victim(), 'size');
      else this.remove(this.slots.entryAt(expired), 'expiry');
    }
  }

  private makeKeepers(): void {
    const where = `Cache '${this.type}'`;
    this.keeper = new ValueKeeper(this.settings, false, where, this.reporter);
    this.methodKeeper = new ValueKeeper(this.settings, true, where, this.reporter);
  }

  private markStale(entry: Entry): void {
    this.hide(entry, 'expiry');
    this.expiring.remove(entry.slot);
    this.stale.add(entry.slot, entry.expiresAt);
    entry.flags |= STALE;
    this.size--;
  }

  private hide(entry: Entry, cause: Exclude<RemovalCause, 'replace'>): void {
    const usage = entry.usage ?? this.usages.own;
    if (cause === 'size') usage.evictions++;
    else if (cause === 'expiry') usage.expirations++;
    this.observer.hidden(this, entry, cause);
  }

  private link(entry: Entry): void {
    const { aliases } = entry.details;
    const hasEncoding =
      isEncoded(entry.key) || (aliases.length > 0 && aliases.some(({ key }) => isEncoded(key)));
    entry.flags |= hasEncoding ? SHARED | ENCODED : SHARED;
    entry.checkedAt = this.log.position;
    this.index.add(entry);
    if (entry.details.ttl !== Infinity) this.expiring.add(entry.slot, entry.expiresAt);
    if (entry.visible) this.size++;
    this.weight += entry.details.weight;
    if (entry.copier !== undefined) this.hasCopies = true;
    (entry.usage ?? this.usages.own).bytes += entry.bytes;
    if (!entry.is(BOUNDED)) return;
    this.hasCharges = true;
    this.budget.add((entry.charge = new MemoryCharge(this, entry)));
  }

  private unlink(entry: Entry): void {
    this.index.remove(entry);
    this.budget.effort.spent += ENTRY_EFFORT + entry.details.names.length;
    if (entry.details.ttl !== Infinity)
      (entry.is(STALE) ? this.stale : this.expiring).remove(entry.slot);
    entry.flags &= ~SHARED;
    (entry.usage ?? this.usages.own).bytes -= entry.bytes;
    if (entry.charge !== undefined) this.budget.remove(entry.charge);
    entry.charge = undefined;
    if (entry.visible) this.size--;
    // Reset an empty table to exactly 0, so that rounding errors do not accumulate.
    this.weight = this.slots.size === 0 ? 0 : this.weight - entry.details.weight;
  }

  private victim(): Entry {
    const oldest = this.slots.oldest as Entry;
    if (this.policy === undefined) return oldest;
    try {
      const key = this.policy.victim();
      const entry = key === undefined ? undefined : this.index.byKey.get(this.keys.parse(key));
      if (entry !== undefined) return entry;
      throw new Error(`Cache '${this.type}': the policy's victim() must name a key that it holds.`);
    } catch (error) {
      this.reporter.error(error);
      return oldest;
    }
  }

  private tellPolicy(what: 'added' | 'accessed' | 'removed', entry: Entry): void {
    try {
      this.policy?.[what](String(entry.key));
    } catch (error) {
      this.reporter.error(error);
    }
  }
}
