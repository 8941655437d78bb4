import { checkValue, SIZE } from '../options/checks.js';
import { NO_SLOT, SlotOrder } from '../support/slot-order.js';

/**
 * A `Map` that drops its least recently used entry when it is full. Keys compare as in a `Map`,
 * and there are no events. Iteration runs over a snapshot, oldest first.
 */
export class LruMap<K, V> implements Iterable<[K, V]> {
  private readonly slots = new Map<K, number>();
  private readonly maxSize: number;
  // Entries are numbered slots, not objects, so a full map gives the garbage collector no work.
  private keyAt!: (K | undefined)[];
  private valueAt!: (V | undefined)[];
  private order!: SlotOrder;

  /** @param maxSize - `0` or `null` is unbounded. */
  constructor(maxSize: number | null) {
    checkValue('LruMap', '`maxSize`', maxSize, SIZE);
    this.maxSize = maxSize || Infinity;
    this.clear();
  }

  get size(): number {
    return this.slots.size;
  }

  get [Symbol.toStringTag](): string {
    return 'LruMap';
  }

  /** Returns the value, and marks it as the most recently used. */
  get(key: K): V | undefined {
    const slot = this.slots.get(key);
    if (slot === undefined) return undefined;
    this.order.makeNewest(slot);
    return this.valueAt[slot];
  }

  /** Returns the value without changing the LRU order. */
  peek(key: K): V | undefined {
    return this.valueAt[this.slots.get(key) ?? NO_SLOT];
  }

  has(key: K): boolean {
    return this.slots.has(key);
  }

  set(key: K, value: V): this {
    let slot = this.slots.get(key);
    if (slot === undefined) {
      slot = this.slots.size < this.maxSize ? this.order.take() : this.evict();
      this.slots.set(key, slot);
      this.keyAt[slot] = key;
    } else {
      this.order.makeNewest(slot);
    }
    this.valueAt[slot] = value;
    return this;
  }

  delete(key: K): boolean {
    const slot = this.slots.get(key);
    if (slot === undefined) return false;
    this.order.giveBack(slot);
    this.keyAt[slot] = this.valueAt[slot] = undefined;
    return this.slots.delete(key);
  }

  clear(): void {
    this.slots.clear();
    this.keyAt = [undefined];
    this.valueAt = [undefined];
    this.order = new SlotOrder();
  }

  forEach(fn: (value: V, key: K, map: this) => void, thisArg?: unknown): void {
    for (const [key, value] of this) fn.call(thisArg, value, key, this);
  }

  keys(): IterableIterator<K> {
    return this.order.map((slot) => this.keyAt[slot] as K).values();
  }

  values(): IterableIterator<V> {
    return this.order.map((slot) => this.valueAt[slot] as V).values();
  }

  entries(): IterableIterator<[K, V]> {
    return this.order
      .map((slot): [K, V] => [this.keyAt[slot] as K, this.valueAt[slot] as V])
      .values();
  }

  [Symbol.iterator](): IterableIterator<[K, V]> {
    return this.entries();
  }

  private evict(): number {
    const { oldest } = this.order;
    this.slots.delete(this.keyAt[oldest] as K);
    this.order.makeNewest(oldest);
    return oldest;
  }
}
