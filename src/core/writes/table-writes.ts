import type { Dependencies } from '../dependencies/dependencies.js';
import { GROUP_END, groupOf } from '../dependencies/names.js';
import type { Entry } from '../storage/entry.js';
import { LruMap } from '../storage/lru-map.js';

const MAX_TABLES = 10_000;

/**
 * When each table of a database was last written. An update moves its row, so it can change the order of an
 * unordered list, the row that a `LIMIT` picks, or the rounding of a sum, although no value that was read has changed.
 */
export class TableWrites {
  private readonly writtenAt = new LruMap<string, number>(MAX_TABLES);

  record(names: readonly string[], position: number): void {
    for (const name of names) if (name.endsWith(GROUP_END)) this.writtenAt.set(name, position);
  }

  /** Whether a fresh result may differ from this entry's for that reason alone. */
  mayHaveReordered({ details: { dependencies } }: Entry): boolean {
    const since = dependencies?.unorderedSince ?? Infinity;
    return (
      since < Infinity &&
      (dependencies as Dependencies).names.some(
        (name) => (this.writtenAt.peek(groupOf(name)) ?? 0) > since,
      )
    );
  }
}
