import type { Key } from '../keys/key-text.js';
import { runInNoContext } from '../support/context.js';
import { NO_SLOT, SlotOrder, withRoomFor } from '../support/slot-order.js';
import { unsliced } from '../support/texts.js';
import type { EntriesByKey } from './entry-index.js';
import { CONDITIONAL, EMPTY, ENCODED, Entry, PLAIN, SHARED } from './entry.js';

/** The offsets of a slot's fields in `cells`. */
const KEY = 0;
const VALUE = 1;
/** The `Entry`, or nothing for a value that `setBare` has stored. */
const ENTRY = 2;
/** Undefined until the first async hit, then `null`, and from the second a promise of the value. */
const PROMISE = 3;
const CELLS = 4;
/** An empty table gives larger arrays back. */
const KEPT_CAPACITY = 1024;

/**
 * A table's entries by primary key, in LRU order. What a plain hit needs is kept in arrays, so it
 * touches no `Entry`. After `setBare`, a value gets an `Entry` only when one is asked for.
 */
export class SlotArrays implements EntriesByKey {
  /** Holds slot numbers, not values: a busy `Map`'s old hash tables would keep values alive. */
  private readonly slots = new Map<Key, number>();
  private order = new SlotOrder();
  private cells: unknown[] = [undefined, undefined, undefined, undefined];
  /** Until when the fast path may serve each slot. `-Infinity` if a hit needs further checks. */
  private deadlines = new Float64Array(0);
  /** False while every deadline is `Infinity`, in which case none is stored. */
  hasDeadlines = false;

  get size(): number {
    return this.slots.size;
  }

  get oldest(): Entry | undefined {
    const { oldest } = this.order;
    return oldest === NO_SLOT ? undefined : this.entryAt(oldest);
  }

  slotOf(key: Key): number | undefined {
    return this.slots.get(key);
  }

  quickUntil(slot: number): number {
    return this.hasDeadlines === true ? (this.deadlines[slot] as number) : Infinity;
  }

  valueAt(slot: number): unknown {
    return this.cells[CELLS * slot + VALUE];
  }

  chargeAt(slot: number): Entry['charge'] {
    return (this.cells[CELLS * slot + ENTRY] as Entry | undefined)?.charge;
  }

  /** From a value's second hit on, all callers get the same promise. */
  promiseAt(slot: number): Promise<unknown> {
    const kept = this.cells[CELLS * slot + PROMISE] as Promise<unknown> | null | undefined;
    if (kept !== undefined) return kept ?? this.keepPromise(slot);
    this.cells[CELLS * slot + PROMISE] = null;
    return Promise.resolve(this.valueAt(slot));
  }

  makeNewest(slot: number): void {
    this.order.makeNewest(slot);
  }

  get(key: Key): Entry | undefined {
    const slot = this.slots.get(key);
    return slot === undefined ? undefined : this.entryAt(slot);
  }

  /** No slot is as high as this. */
  get capacity(): number {
    return this.cells.length / CELLS;
  }

  /** Undefined for a free slot. */
  entryIn(slot: number): Entry | undefined {
    return this.cells[CELLS * slot + KEY] === undefined ? undefined : this.entryAt(slot);
  }

  /** Each entry may be removed when it is given. */
  *oldestFirst(): Iterable<Entry> {
    for (let slot = this.order.oldest, next; slot !== NO_SLOT; slot = next) {
      next = this.order.newerThan(slot);
      yield this.entryAt(slot);
    }
  }

  /** Oldest first. */
  values(): Entry[] {
    return this.order.map((slot) => this.entryAt(slot));
  }

  entryAt(slot: number): Entry {
    return (this.cells[CELLS * slot + ENTRY] as Entry | undefined) ?? this.makeEntry(slot);
  }

  add(entry: Entry): void {
    const slot = (entry.slot = this.order.take());
    this.fill(slot, entry.key, entry.value, entry);
    this.slots.set(entry.key, slot);
    this.setDeadline(slot, entry.is(EMPTY | ENCODED | CONDITIONAL) ? -Infinity : entry.expiresAt);
  }

  remove({ key, slot }: Entry): void {
    this.slots.delete(key);
    this.fill(slot, undefined, undefined, undefined);
    this.order.giveBack(slot);
    if (this.slots.size > 0 || this.order.capacity <= KEPT_CAPACITY) return;
    this.order = new SlotOrder();
    this.cells = this.cells.slice(0, CELLS);
    this.deadlines = new Float64Array(0);

    this.hasDeadlines = false;
  }

  /**
   * Stores a value with no `Entry` as the newest, over its key's value or, if full, the oldest.
   * Returns the number evicted, or undefined if the entry to replace came from the source or has details, and needs `put`.
   */
  setBare(asked: Key, value: unknown, maxSize: number): number | undefined {
    const { slots, order, cells } = this;
    let slot = slots.get(asked);
    const isNew = slot === undefined;
    const key = slot === undefined ? unsliced(asked) : (cells[CELLS * slot + KEY] as Key);
    const evicts = isNew && slots.size >= maxSize;
    if (evicts) slot = order.oldest;
    if (slot === undefined) {
      slot = order.take();
    } else {
      const entry = cells[CELLS * slot + ENTRY] as Entry | undefined;
      if (entry !== undefined && (entry.details !== PLAIN || entry.bytes > 0)) return undefined;
      if (entry !== undefined) entry.flags &= ~SHARED;
      if (evicts) slots.delete(cells[CELLS * slot + KEY] as Key);
      order.makeNewest(slot);
    }
    if (isNew) slots.set(key, slot);
    this.fill(slot, key, value, undefined);
    if (this.hasDeadlines === true) this.setDeadline(slot, Infinity);
    return evicts ? 1 : 0;
  }

  private makeEntry(slot: number): Entry {
    const key = this.cells[CELLS * slot + KEY] as Key;
    const entry = new Entry(key, this.valueAt(slot), PLAIN, SHARED);
    entry.slot = slot;
    return (this.cells[CELLS * slot + ENTRY] = entry);
  }

  private fill(slot: number, key: Key | undefined, value: unknown, entry: Entry | undefined): void {
    const { cells } = this;
    cells[CELLS * slot + KEY] = key;
    cells[CELLS * slot + VALUE] = value;
    cells[CELLS * slot + ENTRY] = entry;
    cells[CELLS * slot + PROMISE] = undefined;
  }

  /** The promise outlives its caller, so it is created where it retains no async context. */
  private keepPromise(slot: number): Promise<unknown> {
    return (this.cells[CELLS * slot + PROMISE] = runInNoContext(() =>
      Promise.resolve(this.valueAt(slot)),
    ));
  }

  private setDeadline(slot: number, deadline: number): void {
    if (deadline === Infinity && !this.hasDeadlines) return;
    this.deadlines = withRoomFor(slot, this.deadlines, Infinity);
    this.hasDeadlines = true;
    this.deadlines[slot] = deadline;
  }
}
