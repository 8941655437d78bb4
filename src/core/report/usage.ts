import type { RemovalCause } from '../options/cache-options.js';
import type { Reason } from '../reasons/reason.js';
import { REASONS } from '../reasons/reasons.js';
import { withoutIndexes } from '../support/paths.js';
import { KeyVariety } from './key-variety.js';
import { Payoff } from './payoff.js';
import { Counters } from './stats.js';

/** Names a write in the report. */
export type WriteSource = string;

export const CONFLICT = 'a mismatch, or two writes that overlapped';

const MAX_TALLIED = 10;
const OTHERS = 'others';
/** For a write that has no source: one made by hand, or one that follows from another. */
const CAUSES: Partial<Record<RemovalCause, string>> = {
  delete: 'a delete',
  clear: 'a clear',
  tag: 'a tag',
  dependency: 'a write of something that it read',
  conflict: CONFLICT,
  rollback: 'a transaction that failed',
  resync: 'a reset, as after a lost connection or a change of mode',
};

/** Counts items by their topic, and keeps only the first few topics apart. */
export class Tally<Item> {
  private readonly counts = new Map<string, [item: Item, count: number]>();
  private rest = 0;

  /** @param others - Stands for the rest. */
  constructor(
    private readonly others: Item,
    private readonly maxTopics = MAX_TALLIED,
  ) {}

  /** Items of one topic are counted together, under the first. */
  add(item: Item, topic: string): void {
    const counted = this.counts.get(topic);
    if (counted !== undefined) counted[1]++;
    else if (this.counts.size < this.maxTopics) this.counts.set(topic, [item, 1]);
    else this.rest++;
  }

  /** The most frequent first, and the rest last. */
  list(): (readonly [item: Item, count: number])[] {
    const listed = [...this.counts.values()].sort((a, b) => b[1] - a[1]);
    return this.rest === 0 ? listed : [...listed, [this.others, this.rest]];
  }
}

/** What has become of the calls of one method, or of one statement. Statistics, report and metrics all read this. */
export class Usage extends Counters {
  /** Of its entries in memory. */
  bytes = 0;
  /** The misses that found a value, which might have been written since. */
  unserved = 0;
  /** How many of its values writes have removed, by cause. */
  readonly invalidations = new Map<RemovalCause, number>();
  readonly invalidatedBy = new Tally(OTHERS);
  readonly notStored = new Tally(REASONS.others);
  readonly mismatchPaths = new Tally(OTHERS);
  readonly keys = new KeyVariety();
  readonly payoff = new Payoff();

  constructor(
    readonly name: string,
    readonly isStatement: boolean,
  ) {
    super();
  }

  get invalidated(): number {
    return [...this.invalidations.values()].reduce((sum, count) => sum + count, 0);
  }

  noteNotStored(reason: Reason): void {
    this.notStored.add(reason, reason.topic);
  }

  noteMismatch(path: string): void {
    this.mismatches++;
    this.mismatchPaths.add(path, withoutIndexes(path));
  }

  noteInvalidation(cause: RemovalCause, source: WriteSource = CAUSES[cause] ?? 'a set'): void {
    this.invalidations.set(cause, (this.invalidations.get(cause) ?? 0) + 1);
    this.invalidatedBy.add(source, source);
  }
}
