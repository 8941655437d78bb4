import type { RemovalCause } from '../options/cache-options.js';
import { withoutIndexes, withoutPlace } from '../support/paths.js';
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
  private readonly counts = new Map<string, [text: string, count: number]>();

  /** @param kind - Texts of one kind are counted together, under the first. */
  add(text: string, kind = text): void {
    const { counts } = this;
    if (!counts.has(kind) && counts.size >= MAX_TALLIED) text = kind = OTHERS;
    const counted = counts.get(kind) ?? [text, 0];
    counted[1]++;
    counts.set(kind, counted);
  }

  /** The most frequent first, and the rest last. */
  list(): (readonly [text: string, count: number])[] {
    const rank = ([text, count]: [string, number]): number => (text === OTHERS ? 0 : count);
    return [...this.counts.values()].sort((a, b) => rank(b) - rank(a));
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
  private readonly remedies = new Map<string, string>();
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
    const cause = withoutPlace(reason);
    this.notStored.add(reason, cause);
    if (this.remedies.size < MAX_TALLIED) this.remedies.set(cause, remedy);
  }

  remedyFor(reason: string): string | undefined {
    return this.remedies.get(withoutPlace(reason));
  }

  noteMismatch(path: string): void {
    this.mismatches.add(path, withoutIndexes(path));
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
