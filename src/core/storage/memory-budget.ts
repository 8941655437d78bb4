import { type Linked, LinkedList } from '../support/linked-list.js';

/** The share of the limit that entries which were used again may hold. The rest is room for new ones. */
const PROVEN_SHARE = 0.8;
/** One entry may take this share of the limit at most. */
const LARGEST_SHARE = 1 / 8;

class ChargeQueue extends LinkedList<MemoryCharge> {
  bytes = 0;
}

/** One entry's place in a `MemoryBudget`. */
export class MemoryCharge implements Linked<MemoryCharge> {
  older: MemoryCharge | undefined = undefined;
  newer: MemoryCharge | undefined = undefined;
  queue: ChargeQueue | undefined = undefined;

  /** @param evict - Removes the entry from its table. */
  constructor(
    readonly bytes: number,
    readonly evict: () => void,
  ) {}
}

/**
 * Keeps entries within a number of bytes, by segmented LRU. A new entry is on probation until it is
 * used again, and those on probation go first. So entries that are never used push out only each other.
 */
export class MemoryBudget {
  private readonly probation = new ChargeQueue();
  private readonly proven = new ChargeQueue();

  constructor(readonly limit: number) {}

  get used(): number {
    return this.probation.bytes + this.proven.bytes;
  }

  /** The size above which an entry is not stored. */
  get largest(): number {
    return this.limit * LARGEST_SHARE;
  }

  add(charge: MemoryCharge): void {
    this.moveTo(this.probation, charge);
    while (this.used > this.limit) {
      const victim = (this.probation.oldest ?? this.proven.oldest) as MemoryCharge;
      this.remove(victim);
      victim.evict();
    }
  }

  touch(charge: MemoryCharge): void {
    this.moveTo(this.proven, charge);
    while (this.proven.bytes > this.limit * PROVEN_SHARE)
      this.moveTo(this.probation, this.proven.oldest as MemoryCharge);
  }

  remove(charge: MemoryCharge): void {
    const { queue } = charge;
    if (queue === undefined) return;
    queue.remove(charge);
    queue.bytes -= charge.bytes;
    charge.queue = undefined;
  }

  private moveTo(queue: ChargeQueue, charge: MemoryCharge): void {
    this.remove(charge);
    queue.push(charge);
    queue.bytes += charge.bytes;
    charge.queue = queue;
  }
}
