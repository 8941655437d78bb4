import type { Entry } from './entry.js';

/** A binary heap of entries, with the one that expires first on top. */
export class ExpiryHeap {
  private readonly entries: Entry[] = [];

  get first(): Entry | undefined {
    return this.entries.length === 0 ? undefined : this.entries[0];
  }

  add(entry: Entry): void {
    this.settle(entry, this.entries.push(entry) - 1);
  }

  remove(entry: Entry): void {
    const last = this.entries.pop() as Entry;
    if (last !== entry) this.settle(last, entry.details.heapIndex);
    entry.details.heapIndex = -1;
  }

  /** Moves the hole at `start` up or down until `entry` fits it. */
  private settle(entry: Entry, start: number): void {
    const { entries } = this;
    const { expiresAt } = entry;
    let hole = start;
    while (hole > 0) {
      const parent = (hole - 1) >> 1;
      if (this.timeAt(parent) <= expiresAt) break;
      this.place(entries[parent] as Entry, hole);
      hole = parent;
    }
    for (let child = 2 * hole + 1; child < entries.length; child = 2 * hole + 1) {
      if (child + 1 < entries.length && this.timeAt(child + 1) < this.timeAt(child)) child++;
      if (this.timeAt(child) >= expiresAt) break;
      this.place(entries[child] as Entry, hole);
      hole = child;
    }
    this.place(entry, hole);
  }

  private timeAt(index: number): number {
    return (this.entries[index] as Entry).expiresAt;
  }

  private place(entry: Entry, index: number): void {
    this.entries[index] = entry;
    entry.details.heapIndex = index;
  }
}
