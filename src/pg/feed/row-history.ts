/*
 * The log gives an update's whole new row, and not what it has changed. But it holds every change of that row in
 * order, so the row as it was last logged is the old one. That is true of the app's writes and of anyone else's.
 */
import { type Imprint, UNCHANGED } from './pgoutput.js';

/** Each of two generations holds this many columns, or about 2 MB. */
const GENERATION = 30_000;

/** The rows that were updated lately, in all tables of one stream of the log. */
export class RowHistory {
  private recent = new Map<string, readonly Imprint[]>();
  private older = new Map<string, readonly Imprint[]>();
  private columns = 0;
  private eras = 0;

  /** A prefix for the keys of a table's rows, under which nothing is known. */
  newEra(): string {
    return `${++this.eras} `;
  }

  /** Notes an update. Gives for each column whether it is sure to be as it was. */
  update(row: string, imprints: readonly Imprint[]): boolean[] {
    const last = this.recent.get(row) ?? this.older.get(row);
    if (!this.recent.has(row) && (this.columns += imprints.length + 2) > GENERATION)
      [this.older, this.recent, this.columns] = [this.recent, new Map(), 0];
    this.recent.set(row, imprints);
    return imprints.map((it, at) => it === UNCHANGED || it === last?.[at]);
  }

  forget(row: string): void {
    this.recent.delete(row);
    this.older.delete(row);
  }
}
