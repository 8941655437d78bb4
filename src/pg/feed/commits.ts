import { DATABASE } from '../../adapter-api.js';
import type { Table } from '../catalog/catalog.js';
import { MAX_CHANGES, namesOf, type RowChange } from '../names.js';
import type { Layout, LogMessage, RowMessage } from './pgoutput.js';
import { RowHistory } from './row-history.js';
import { RowReader } from './row-reader.js';

/** An update touches about two names per column, so a wider row is weighted as several rows. */
const COLUMNS_PER_ROW = 20;

/** Some committed transactions, and the names that they touch. */
export interface CommitBatch {
  readonly xids: readonly number[];
  readonly names: readonly string[];
}

function weightOf(table: Table): number {
  return Math.max(1, Math.ceil(table.columns.size / COLUMNS_PER_ROW));
}

/** What one transaction has changed so far, in bounded memory. */
class Changes {
  /** Null for a table that is invalidated as a whole. */
  private readonly byTable = new Map<Table, RowChange[] | null>();
  private rows = 0;
  isEverything = false;

  constructor(readonly xid: number) {}

  get isEmpty(): boolean {
    return this.byTable.size === 0 && !this.isEverything;
  }

  addRow(reader: RowReader, row: RowMessage): void {
    let changes = this.byTable.get(reader.table);
    if (changes === null || this.rows >= MAX_CHANGES) return this.addTable(reader);
    if (changes === undefined) this.byTable.set(reader.table, (changes = []));
    changes.push(reader.read(row));
    this.rows += weightOf(reader.table);
  }

  addTable(reader: RowReader): void {
    const { table } = reader;
    reader.skip();
    this.rows -= (this.byTable.get(table)?.length ?? 0) * weightOf(table);
    this.byTable.set(table, null);
  }

  list(): RowChange[] {
    const all: RowChange[] = [];
    for (const [table, changes] of this.byTable) {
      if (changes) all.push(...changes);
      else all.push({ kind: 'anything', table });
    }
    return all;
  }
}

/** Gathers the log's messages into batches of whole transactions. */
export class Commits {
  /** Whether a row has come from a table that the catalog does not know. */
  metStranger = false;
  private tableOf: ((oid: number) => Table | undefined) | undefined;
  private readonly layouts = new Map<number, Layout>();
  private readonly readers = new Map<number, RowReader>();
  private readonly history = new RowHistory();
  private current: Changes | undefined;
  private complete: Changes[] = [];

  /** Switches catalog. Undrained changes may have outdated names, so they touch everything. */
  use(tableOf: (oid: number) => Table | undefined): void {
    this.tableOf = tableOf;
    this.readers.clear();
    for (const changes of [...this.complete, this.current]) {
      if (changes?.isEmpty === false) changes.isEverything = true;
    }
  }

  /** The catalog has more tables than before. */
  reconsider(): void {
    this.readers.clear();
  }

  take(message: LogMessage): void {
    switch (message.kind) {
      case 'begin':
        this.current = new Changes(message.xid);
        return;
      case 'layout':
        this.layouts.set(message.oid, message);
        this.readers.delete(message.oid);
        return;
      case 'commit':
        if (!this.changes.isEmpty) this.complete.push(this.changes);
        this.current = undefined;
        return;
      case 'truncate':
        for (const oid of message.oids) {
          const reader = this.readerOf(oid);
          if (reader) this.changes.addTable(reader);
        }
        return;
      default: {
        const reader = this.readerOf(message.oid);
        if (reader) this.changes.addRow(reader, message);
      }
    }
  }

  /** The transactions that have ended since the last call, if any of them changed something. */
  drain(): CommitBatch | undefined {
    const { complete } = this;
    if (complete.length === 0) return undefined;
    this.complete = [];
    const xids = complete.map(({ xid }) => xid);
    if (complete.some(({ isEverything }) => isEverything)) return { xids, names: [DATABASE] };
    // In chunks, so that many small transactions never add up to invalidating a whole table.
    const changes = complete.flatMap((transaction) => transaction.list());
    const portions: string[][] = [];
    for (let at = 0; at < changes.length; at += MAX_CHANGES) {
      portions.push(namesOf(changes.slice(at, at + MAX_CHANGES)));
    }
    return { xids, names: ([] as string[]).concat(...portions) };
  }

  private get changes(): Changes {
    if (this.current === undefined) throw new Error('The server sent a row outside a transaction.');
    return this.current;
  }

  /** An unknown table could be a new partition of any other, so its rows touch everything. */
  private readerOf(oid: number): RowReader | undefined {
    let reader = this.readers.get(oid);
    if (reader !== undefined) return reader;
    const layout = this.layouts.get(oid);
    const table = this.tableOf?.(oid);
    if (layout && table)
      this.readers.set(oid, (reader = new RowReader(layout, table, this.history)));
    else this.metStranger = this.changes.isEverything = true;
    return reader;
  }
}
