import { NO_SLOT } from '../support/slot-order.js';

/** A binary heap of slots, with the one that expires first on top. */
export class ExpiryHeap {
  private readonly slots: number[] = [];
  /** Each slot's index in `slots`. */
  private readonly places = new Map<number, number>();

  constructor(private readonly timeOf: (slot: number) => number) {}

  get first(): number {
    return this.slots.length === 0 ? NO_SLOT : (this.slots[0] as number);
  }

  add(slot: number): void {
    this.settle(slot, this.slots.push(slot) - 1);
  }

  /** Says whether it had the slot. */
  remove(slot: number): boolean {
    const place = this.slots.length === 0 ? undefined : this.places.get(slot);
    if (place === undefined) return false;
    const last = this.slots.pop() as number;
    if (last !== slot) this.settle(last, place);
    return this.places.delete(slot);
  }

  /** Moves the hole at `start` up or down until `slot` fits it. */
  private settle(slot: number, start: number): void {
    const { slots } = this;
    const time = this.timeOf(slot);
    let hole = start;
    while (hole > 0) {
      const parent = (hole - 1) >> 1;
      if (this.timeAt(parent) <= time) break;
      this.place(slots[parent] as number, hole);
      hole = parent;
    }
    for (let child = 2 * hole + 1; child < slots.length; child = 2 * hole + 1) {
      if (child + 1 < slots.length && this.timeAt(child + 1) < this.timeAt(child)) child++;
      if (this.timeAt(child) >= time) break;
      this.place(slots[child] as number, hole);
      hole = child;
    }
    this.place(slot, hole);
  }

  private timeAt(index: number): number {
    return this.timeOf(this.slots[index] as number);
  }

  private place(slot: number, index: number): void {
    this.slots[index] = slot;
    this.places.set(slot, index);
  }
}
