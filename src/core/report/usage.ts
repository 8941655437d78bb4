import type { RemovalCause } from '../options/cache-options.js';
import { KeyVariety } from './key-variety.js';

/** Names a write in the report. A function is called only if the write removes something. */
export type WriteSource = string | (() => string);

/** Why a result was not stored. Neither part holds a key or a value. */
export interface NotStored {
  readonly reason: string;
  readonly remedy: string;
}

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

/** Counts by a text, of which it keeps only the first few apart. */
export class Tally {
  private readonly counts = new Map<string, number>();

  add(text: string): void {
    const { counts } = this;
    const kept = counts.has(text) || counts.size < MAX_TALLIED ? text : OTHERS;
    counts.set(kept, (counts.get(kept) ?? 0) + 1);
  }

  /** The most frequent first. */
  list(): [text: string, count: number][] {
    return [...this.counts].sort((a, b) => b[1] - a[1]);
  }
}

/** What has become of the calls of one method, or of one statement. */
export class Usage {
  hits = 0;
  /** The calls that were no hits. */
  others = 0;
  loads = 0;
  loadMs = 0;
  /** Of its entries in memory. */
  bytes = 0;
  readonly removed = { invalidated: 0, expired: 0, evicted: 0 };
  readonly invalidatedBy = new Tally();
  readonly notStored = new Tally();
  readonly remedies = new Map<string, string>();
  readonly mismatches = new Tally();
  readonly keys = new KeyVariety();

  /** @param writing - Has the source of the write that is being applied. */
  constructor(
    readonly name: string,
    private readonly writing: { readonly source: WriteSource | undefined },
  ) {}

  get calls(): number {
    return this.hits + this.others;
  }

  noteNotStored({ reason, remedy }: NotStored): void {
    this.notStored.add(reason);
    if (this.remedies.size < MAX_TALLIED) this.remedies.set(reason, remedy);
  }

  noteRemoval(cause: RemovalCause): void {
    const { removed, writing } = this;
    if (cause === 'size') return void removed.evicted++;
    if (cause === 'expiry') return void removed.expired++;
    const { source = CAUSES[cause] ?? 'a set' } = writing;
    removed.invalidated++;
    this.invalidatedBy.add(typeof source === 'string' ? source : source());
  }
}

/** Splits advice into its first sentence, which is the cause, and the rest. */
export function notStoredOf(advice: string): NotStored {
  const [, reason = advice, remedy = ''] = /^(.*?)\. (?=[A-Z])(.*?)\.?$/s.exec(advice) ?? [];
  return { reason, remedy };
}
