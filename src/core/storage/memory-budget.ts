import type { Key } from '../keys/key-text.js';
import type { Clock } from '../support/clock.js';
import { smallHashOf } from '../support/hash.js';
import { type Linked, LinkedList } from '../support/linked-list.js';
import { Effort } from './effort.js';

/** The share of the room that entries which were used again may hold. The rest is for new ones. */
const PROVEN_SHARE = 0.8;
/** One entry may take this share of the limit at most. */
const LARGEST_SHARE = 1 / 8;
/** Two generations of evicted keys are remembered, each as many as there are entries, within these bounds. */
const FEWEST_GHOSTS = 1000;
const MOST_GHOSTS = 100_000;

interface ChargedEntry {
  readonly key: Key;
  readonly bytes: number;
}

/** A table whose entries count. */
interface ChargedTable {
  readonly type: string;
  sweep(limit: number, now: number): number;
  remove(entry: ChargedEntry, cause: 'size'): void;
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

  constructor(
    readonly table: ChargedTable,
    readonly entry: ChargedEntry,
  ) {}

  /** What is remembered of it after its eviction. A collision only lets an entry skip its probation. */
  get ghost(): number {
    return smallHashOf(String(this.entry.key), smallHashOf(this.table.type));
  }
}

/**
 * Keeps entries within a number of bytes, by segmented LRU with second chances. A new entry is on probation until
 * it is used again, and those on probation go first. So entries that are never used push out only each other.
 * A key that comes back soon after its eviction has been used again too, so a new working set replaces an old one.
 */
export class MemoryBudget {
  readonly effort = new Effort();
  /** The size above which an entry is not stored. */
  readonly largest: number;
  /** What is kept beside the entries, and leaves them less room. */
  reserved = 0;
  private readonly probation = new ChargeQueue();
  private readonly proven = new ChargeQueue();
  private readonly tables = new Set<ChargedTable>();
  private ghosts = new Set<number>();
  private olderGhosts = new Set<number>();
  private count = 0;
  /** The last time at which no table had anything expired. Most evictions then need not ask them all. */
  private sweptAt = NaN;

  constructor(
    readonly limit: number,
    private readonly clock: Clock,
  ) {
    this.largest = limit * LARGEST_SHARE;
  }

  get used(): number {
    return this.probation.bytes + this.proven.bytes + this.reserved;
  }

  add(charge: MemoryCharge): void {
    this.tables.add(charge.table);
    const ghost = this.ghosts.size === 0 ? undefined : charge.ghost;
    const isBack = ghost !== undefined && (this.ghosts.has(ghost) || this.olderGhosts.has(ghost));
    this.moveTo(isBack ? this.proven : this.probation, charge);
  }

  remove(charge: MemoryCharge): void {
    const { queue } = charge;
    if (queue === undefined) return;
    queue.remove(charge);
    queue.bytes -= charge.entry.bytes;
    charge.queue = undefined;
    if (--this.count === 0 && this.ghosts.size > 0)
      [this.ghosts, this.olderGhosts] = [new Set(), new Set()];
  }

  /** Says whether entries had to make room. */
  reserve(bytes: number): boolean {
    this.reserved += bytes;
    const isOver = this.used > this.limit;
    if (isOver) this.shrink();
    return isOver;
  }

  /**
   * Evicts until the limit holds, what has expired first.
   * @param newest - It goes itself if one step cannot make room for it.
   */
  shrink(newest?: MemoryCharge): void {
    const { effort, probation, proven } = this;
    const { endOfStep } = effort;
    while (this.used > this.limit && this.count > 0) {
      if (effort.spent++ > endOfStep) return newest?.queue && this.evict(newest);
      if (this.sweepOne(this.clock.now())) continue;
      const isProvenFull = proven.bytes > (this.limit - this.reserved) * PROVEN_SHARE;
      const oldest = ((isProvenFull ? undefined : probation.oldest) ??
        proven.oldest) as MemoryCharge;
      if (oldest.wasUsed) this.moveTo(proven, oldest);
      else this.evict(oldest);
    }
  }

  private evict(charge: MemoryCharge): void {
    if (charge.queue === this.probation) {
      if (this.ghosts.size >= Math.min(MOST_GHOSTS, Math.max(FEWEST_GHOSTS, this.count)))
        [this.olderGhosts, this.ghosts] = [this.ghosts, new Set()];
      this.ghosts.add(charge.ghost);
    }
    charge.table.remove(charge.entry, 'size');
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
    queue.bytes += charge.entry.bytes;
    charge.queue = queue;
    charge.wasUsed = false;
    this.count++;
  }
}
