import { NO_SLOT, SlotList, withRoomFor } from '../support/slot-order.js';
import { ExpiryHeap } from './expiry-heap.js';

/** An empty queue gives larger arrays back. */
const KEPT_CAPACITY = 1024;

/**
 * Slots ordered by expiry time. With a single ttl they arrive in that order, and go in a list at
 * constant cost. Only those that arrive out of order go in the heap. It touches no `Entry`, since
 * the one that expires first has long left the processor's cache.
 */
export class ExpiryQueue {
  size = 0;
  private times = new Float64Array(0);
  private list = new SlotList();
  private readonly heap = new ExpiryHeap((slot) => this.timeOf(slot));

  /** The slot that expires first, or `NO_SLOT`. */
  get first(): number {
    const listed = this.list.oldest;
    const heaped = this.heap.first;
    if (heaped === NO_SLOT) return listed;
    return listed === NO_SLOT || this.timeOf(heaped) < this.timeOf(listed) ? heaped : listed;
  }

  /** `first`, if it has expired by now. */
  firstBy(now: number): number {
    const { first } = this;
    return first !== NO_SLOT && this.timeOf(first) <= now ? first : NO_SLOT;
  }

  add(slot: number, time: number): void {
    const { list } = this;
    this.times = withRoomFor(slot, this.times, 0);
    this.times[slot] = time;
    this.size++;
    if (list.newest !== NO_SLOT && this.timeOf(list.newest) > time) this.heap.add(slot);
    else list.push(slot);
  }

  remove(slot: number): void {
    if (!this.heap.remove(slot)) this.list.remove(slot);
    if (--this.size > 0 || this.times.length <= KEPT_CAPACITY) return;
    this.times = new Float64Array(0);
    this.list = new SlotList();
  }

  private timeOf(slot: number): number {
    return this.times[slot] as number;
  }
}
