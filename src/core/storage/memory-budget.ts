import type { Clock } from '../support/clock.js';
import { type Linked, LinkedList } from '../support/linked-list.js';

/** The share of the limit that entries which were used again may hold. The rest is room for new ones. */
const PROVEN_SHARE = 0.8;
/** One entry may take this share of the limit at most. */
const LARGEST_SHARE = 1 / 8;

/** A table whose entries may expire. */
interface Sweepable {
  sweep(limit: number, now: number): number;
}

class ChargeQueue extends LinkedList<MemoryCharge> {
  bytes = 0;
}

/** One entry's place in a `MemoryBudget`. */
export class MemoryCharge implements Linked<MemoryCharge> {
  older: MemoryCharge | undefined = undefined;
  newer: MemoryCharge | undefined = undefined;
  queue: ChargeQueue | undefined = undefined;
  /** A hit only sets this. The entry moves when its turn to be evicted comes. */
  wasUsed = false;

  /** @param evict - Removes the entry from its table. */
  constructor(
    readonly bytes: number,
    readonly evict: () => void,
  ) {}
}

/**
 * Keeps entries within a number of bytes, by segmented LRU with second chances. A new entry is on probation until
 * it is used again, and those on probation go first. So entries that are never used push out only each other.
 */
export class MemoryBudget {
  /** The size above which an entry is not stored. */
  readonly largest: number;
  private readonly probation = new ChargeQueue();
  private readonly proven = new ChargeQueue();
  private readonly tables = new Set<Sweepable>();
  /** The last time at which no table had anything expired. Most evictions then need not ask them all. */
  private sweptAt = NaN;

  constructor(readonly limit: number) {
    this.largest = limit * LARGEST_SHARE;
  }

  get used(): number {
    return this.probation.bytes + this.proven.bytes;
  }

  add(charge: MemoryCharge, table: Sweepable): void {
    this.tables.add(table);
    this.moveTo(this.probation, charge);
  }

  remove(charge: MemoryCharge): void {
    const { queue } = charge;
    if (queue === undefined) return;
    queue.remove(charge);
    queue.bytes -= charge.bytes;
    charge.queue = undefined;
  }

  /** Evicts until the limit holds, what has expired first. */
  shrink(clock: Clock): void {
    while (this.used > this.limit) {
      if (this.sweepOne(clock.now())) continue;
      const queue = this.proven.bytes > this.limit * PROVEN_SHARE ? this.proven : this.probation;
      const oldest = queue.oldest as MemoryCharge;
      if (oldest.wasUsed) this.moveTo(this.proven, oldest);
      else oldest.evict();
    }
  }

  private sweepOne(now: number): boolean {
    if (now === this.sweptAt) return false;
    for (const table of this.tables) if (table.sweep(1, now) > 0) return true;
    this.sweptAt = now;
    return false;
  }

  private moveTo(queue: ChargeQueue, charge: MemoryCharge): void {
    this.remove(charge);
    queue.push(charge);
    queue.bytes += charge.bytes;
    charge.queue = queue;
    charge.wasUsed = false;
  }
}
