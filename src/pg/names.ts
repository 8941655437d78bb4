/*
 * The names that reads depend on and writes touch. A write says what became of which rows, and one
 * function turns that into every name that a reader of those rows may have chosen.
 */
import { createHash } from 'node:crypto';
import { DATABASE, GROUP_END } from '../core/outside/database/cache-database.js';
import type { Table } from './catalog/catalog.js';
import type { Value } from './catalog/values.js';

/** Touched along with `DATABASE` by a change of schema, so that other instances read the catalog. */
export const SCHEMA = `${DATABASE}schema`;
/** Touched by every write. A read that is not understood depends on it. */
export const ANY_WRITE = `${DATABASE}write`;

/** Beyond this many changes of one table at once, a name for each costs more than it saves. */
export const MAX_CHANGES = 1000;

/** The canonical texts of `table.key`, in its order. Undefined for rows that are not known. */
export type Key = readonly string[] | undefined;

/** Values are by column name, and come from `canonical`. */
export type RowChange =
  /** A column that is left out is unknown. */
  | { readonly kind: 'insert'; readonly table: Table; readonly values: ReadonlyMap<string, Value> }
  /** The key is the old one. A column that is left out is unchanged. */
  | {
      readonly kind: 'update';
      readonly table: Table;
      readonly key: Key;
      readonly values: ReadonlyMap<string, Value>;
    }
  | { readonly kind: 'delete'; readonly table: Table; readonly key: Key }
  | { readonly kind: 'anything'; readonly table: Table };

/** A collision costs only a miss. */
function hash(text: string): string {
  return createHash('sha1').update(text).digest('base64url').slice(0, 11);
}

/** The names of one table. Those that collide, through odd column names, cost only a miss. */
export class TableNames {
  readonly group: string;
  /** Anything may have happened. Every reader depends on it. */
  readonly emptied: string;
  readonly inserted: string;
  readonly deleted: string;

  constructor(table: Table) {
    this.group = `${DATABASE}${table.id}${GROUP_END}`;
    this.emptied = `${this.group}!`;
    this.inserted = `${this.group}+`;
    this.deleted = `${this.group}-`;
  }

  /** The column is set in some row. */
  updated(column: string): string {
    return `${this.group}~${column}`;
  }

  /** Some row comes to have this value, or one that is not known. */
  gains(column: string, value: string | undefined): string {
    return `${this.group}=${column}=${value === undefined ? '?' : hash(value)}`;
  }

  /** The row is updated or deleted. */
  row(key: Key): string {
    return `${this.group}#${key === undefined ? '?' : hash(key.join('\0'))}`;
  }

  /** @param row - From `row`. */
  rowDeleted(row: string): string {
    return `${row}-`;
  }

  rowUpdated(row: string, column: string): string {
    return `${row}~${column}`;
  }
}

const namesByTable = new WeakMap<Table, TableNames>();

export function namesOfTable(table: Table): TableNames {
  let names = namesByTable.get(table);
  if (names === undefined) namesByTable.set(table, (names = new TableNames(table)));
  return names;
}

/** What these changes touch. No change touches nothing. */
export function namesOf(changes: Iterable<RowChange>): string[] {
  const touched = new Set<string>();
  const counts = new Map<Table, number>();
  for (const change of changes) {
    const { table } = change;
    const names = namesOfTable(table);
    const count = (counts.get(table) ?? 0) + 1;
    counts.set(table, count);
    if (count === 1) touched.add(ANY_WRITE).add(names.group);
    if (change.kind === 'anything' || table.isOpaque || count > MAX_CHANGES) {
      touched.add(names.emptied);
    } else if (change.kind === 'insert') {
      touchInsert(touched, table, change.values);
    } else if (change.kind === 'delete') {
      touchDelete(touched, table, change.key);
    } else {
      touchUpdate(touched, table, change.key, change.values);
    }
  }
  return [...touched];
}

function touchInsert(touched: Set<string>, table: Table, values: ReadonlyMap<string, Value>): void {
  const names = namesOfTable(table);
  touched.add(names.inserted);
  for (const { name, equality } of table.columns.values()) {
    const value = values.get(name);
    // NULL equals nothing, so no reader is waiting for it.
    if (equality !== undefined && value !== null) touched.add(names.gains(name, value));
  }
}

function touchDelete(touched: Set<string>, table: Table, key: Key): void {
  const names = namesOfTable(table);
  const row = names.row(key);
  touched.add(names.deleted).add(row).add(names.rowDeleted(row));
}

function touchUpdate(
  touched: Set<string>,
  table: Table,
  key: Key,
  values: ReadonlyMap<string, Value>,
): void {
  const names = namesOfTable(table);
  const row = names.row(key);
  touched.add(row);
  let moves = false;
  for (const [column, value] of values) {
    const position = table.key?.indexOf(column) ?? -1;
    if (position >= 0 && value !== undefined && value === key?.[position]) continue;
    moves ||= position >= 0 || table.partitionedBy.includes(column);
    touched.add(names.updated(column)).add(names.rowUpdated(row, column));
    const isComparable = table.columns.get(column)?.equality !== undefined;
    if (isComparable && value !== null) touched.add(names.gains(column, value));
  }
  // Readers know a row by its key, and may read one partition: to them it is another row now.
  if (moves) {
    touchDelete(touched, table, key);
    touchInsert(touched, table, values);
  }
}
