import { passesMask } from '../dependencies/masks.js';
import { EVERYTHING } from '../dependencies/names.js';
import type { Entry } from '../storage/entry.js';
import type { MemoryBudget } from '../storage/memory-budget.js';
import { namesTouchedBy, type Write } from './write.js';

/** Measured on Node 20: a name with its place in a map, and its share of a stamp. */
const NAME_BYTES = 120;
/** The stamps take this share of `maxMemory` at most, and each of two generations no more names than this. */
const SHARE_OF_MEMORY = 1 / 8;
const MAX_NAMES = 100_000;

const TOO_MANY = 'more writes between two of its uses than the cache remembers';

/** The last write of a name. */
export interface Stamp extends Pick<Write, 'cause' | 'source'> {
  readonly position: number;
}

/**
 * When each name was last written. A write then costs the same however many entries it concerns, and storing one costs
 * nothing for its names. An entry that was not asked for while two generations passed counts as written.
 */
export class WriteStamps {
  private recent = new Map<string, Stamp>();
  private older = new Map<string, Stamp>();
  private latest: Stamp | undefined = undefined;
  private latestOfOlder: Stamp | undefined = undefined;
  /** Stands for all the names that were dropped. */
  private forgotten: Stamp | undefined = undefined;
  private readonly generation: number;

  constructor(private readonly budget: MemoryBudget) {
    this.generation = Math.min(MAX_NAMES, (budget.limit * SHARE_OF_MEMORY) / (2 * NAME_BYTES));
  }

  record(write: Write, position: number): void {
    // No answer depends on a type's keys.
    if (write.type !== undefined) return;
    const { recent } = this;
    const stamp = (this.latest = { position, cause: write.cause, source: write.source });
    const known = recent.size;
    for (const name of namesTouchedBy(write)) recent.set(name, stamp);
    let added = recent.size - known;
    if (recent.size >= this.generation) added -= this.rotate();
    // A single write may be larger than a generation.
    if (this.older.size > 2 * this.generation) added -= this.rotate();
    this.budget.reserved += NAME_BYTES * added;
  }

  /** A write that has made the entry stale, if there was one. */
  writeOf(entry: Entry): Stamp | undefined {
    const { latest, forgotten } = this;
    const {
      checkedAt,
      details: { names, dependencies },
    } = entry;
    if (latest === undefined || latest.position <= checkedAt) return undefined;
    const stampOf = (name: string): Stamp | undefined => {
      const stamp = this.recent.get(name) ?? this.older.get(name);
      return stamp !== undefined && stamp.position > checkedAt ? stamp : undefined;
    };
    let found = stampOf(EVERYTHING);
    for (let i = 0; found === undefined && i < names.length; i++) {
      const name = names[i] as string;
      found = stampOf(name);
      if (found && !passesMask(name, dependencies?.masks?.get(name), stampOf)) found = undefined;
    }
    if (found === undefined && forgotten !== undefined && forgotten.position > checkedAt)
      return { ...forgotten, source: TOO_MANY };
    if (found === undefined) entry.checkedAt = latest.position;
    return found;
  }

  /** Gives the number of names that are dropped. */
  private rotate(): number {
    const dropped = this.older.size;
    this.forgotten = this.latestOfOlder;
    [this.older, this.latestOfOlder, this.recent] = [this.recent, this.latest, new Map()];
    return dropped;
  }
}
