import { checkValue, SIZE } from '../options/checks.js';

/** Slot 0 holds no entry. It closes the ring: the oldest slot follows it, and the newest precedes it. */
const RING = 0;
const FIRST_CAPACITY = 16;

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
  /** For slot `n`, the next older slot is at `2n`, and the next newer at `2n + 1`. */
  private links!: Int32Array;
  private freeSlots!: number[];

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

  /** Gives the value, and makes it the newest. */
  get(key: K): V | undefined {
    const slot = this.slots.get(key);
    if (slot === undefined) return undefined;
    this.unlink(slot);
    this.append(slot);
    return this.valueAt[slot];
  }

  /** Gives the value, and leaves the order alone. */
  peek(key: K): V | undefined {
    return this.valueAt[this.slots.get(key) ?? RING];
  }

  has(key: K): boolean {
    return this.slots.has(key);
  }

  set(key: K, value: V): this {
    let slot = this.slots.get(key);
    if (slot === undefined) {
      slot = this.slots.size < this.maxSize ? this.unusedSlot() : this.evict();
      this.slots.set(key, slot);
      this.keyAt[slot] = key;
    } else {
      this.unlink(slot);
    }
    this.valueAt[slot] = value;
    this.append(slot);
    return this;
  }

  delete(key: K): boolean {
    const slot = this.slots.get(key);
    if (slot === undefined) return false;
    this.unlink(slot);
    this.keyAt[slot] = this.valueAt[slot] = undefined;
    this.freeSlots.push(slot);
    return this.slots.delete(key);
  }

  clear(): void {
    this.slots.clear();
    this.keyAt = [undefined];
    this.valueAt = [undefined];
    this.links = new Int32Array(2 * FIRST_CAPACITY);
    this.freeSlots = [];
  }

  forEach(fn: (value: V, key: K, map: this) => void, thisArg?: unknown): void {
    for (const [key, value] of this) fn.call(thisArg, value, key, this);
  }

  keys(): IterableIterator<K> {
    return this.snapshot((slot) => this.keyAt[slot] as K);
  }

  values(): IterableIterator<V> {
    return this.snapshot((slot) => this.valueAt[slot] as V);
  }

  entries(): IterableIterator<[K, V]> {
    return this.snapshot((slot) => [this.keyAt[slot] as K, this.valueAt[slot] as V]);
  }

  [Symbol.iterator](): IterableIterator<[K, V]> {
    return this.entries();
  }

  private snapshot<T>(pick: (slot: number) => T): IterableIterator<T> {
    const picked: T[] = [];
    for (let slot = this.newerThan(RING); slot !== RING; slot = this.newerThan(slot))
      picked.push(pick(slot));
    return picked.values();
  }

  private unusedSlot(): number {
    const slot = this.freeSlots.pop() ?? this.keyAt.length;
    const { links } = this;
    if (2 * slot === links.length) (this.links = new Int32Array(2 * links.length)).set(links);
    return slot;
  }

  private evict(): number {
    const oldest = this.newerThan(RING);
    this.slots.delete(this.keyAt[oldest] as K);
    this.unlink(oldest);
    return oldest;
  }

  private newerThan(slot: number): number {
    return this.links[2 * slot + 1] as number;
  }

  private join(older: number, newer: number): void {
    this.links[2 * older + 1] = newer;
    this.links[2 * newer] = older;
  }

  private unlink(slot: number): void {
    this.join(this.links[2 * slot] as number, this.newerThan(slot));
  }

  private append(slot: number): void {
    this.join(this.links[2 * RING] as number, slot);
    this.join(slot, RING);
  }
}
