/**
 * A `Map` for values that come and go quickly. A `Map` with such traffic keeps replacing its table,
 * and the replaced tables keep their values alive until a full garbage collection. Here the tables
 * hold only slot numbers, so a removed value dies young.
 */
export class SlotMap<K, V> {
  private readonly slots = new Map<K, number>();
  private readonly held: (V | undefined)[] = [];
  private readonly free: number[] = [];

  get size(): number {
    return this.slots.size;
  }

  get(key: K): V | undefined {
    const slot = this.slots.get(key);
    return slot === undefined ? undefined : this.held[slot];
  }

  /** The key must be new. */
  add(key: K, value: V): void {
    const slot = this.free.pop() ?? this.held.length;
    this.held[slot] = value;
    this.slots.set(key, slot);
  }

  /** The key must be there. */
  remove(key: K): void {
    const slot = this.slots.get(key) as number;
    this.slots.delete(key);
    this.held[slot] = undefined;
    this.free.push(slot);
  }

  values(): V[] {
    return Array.from(this.slots.values(), (slot) => this.held[slot] as V);
  }
}
