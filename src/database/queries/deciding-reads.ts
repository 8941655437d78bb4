/*
 * A request that writes what it has read may write an old value back, as TypeORM's `save` does. So once that
 * has been seen of a statement at some place in the app, the server answers that statement there.
 */
import type { Dependencies } from '../../core/dependencies/dependencies.js';
import { isAnyTouched } from '../../core/dependencies/masks.js';
import type { Usage } from '../../core/report/usage.js';
import type { SetMap } from '../../core/support/set-map.js';

/** Where a read is made: a route's handler, a decorated method, or the code of a function. */
export type Place = object | string;

/** Past this many reads in one cover, any write counts as a write of a statement's rows. */
const MAX_READS = 1000;

interface Read {
  readonly place: Place;
  readonly statement: Usage;
  /** Undefined stands for all. */
  readonly rows: Pick<Dependencies, 'names' | 'masks'> | undefined;
}

/** The statements that decide a write, by place. There are no more places than the app has code. */
export type DecidingReads = SetMap<Place, Usage>;

/** What one cover has read. It outlasts the cover, since a write that nobody awaits does too. */
export class CoverReads {
  private reads: Read[] = [];

  add(place: Place, statement: Usage, rows: Dependencies): void {
    const { reads } = this;
    if (reads.length < MAX_READS) reads.push({ place, statement, rows });
    else if (
      !reads.some((it) => it.place === place && it.statement === statement && it.rows === undefined)
    )
      reads.push({ place, statement, rows: undefined });
  }

  /** Moves the reads that a write of these names concerns to `deciding`. */
  noteWrite(touched: ReadonlySet<string>, deciding: DecidingReads): void {
    this.reads = this.reads.filter(({ place, statement, rows }) => {
      const isWritten =
        rows === undefined || isAnyTouched(rows.names, rows.masks, (name) => touched.has(name));
      if (isWritten) deciding.add(place, statement);
      return !isWritten;
    });
  }
}
