/*
 * The names that reads depend on and writes touch. A write says what became of which rows, and one
 * function turns that into every name that a reader of those rows may have chosen.
 */
import { DATABASE, GROUP_END } from '../core/ports/cache-database.js';
import type { Table } from './catalog/catalog.js';
import type { Value } from './catalog/values.js';

/** Touched along with `DATABASE` by a change of schema, so that other instances read the catalog. */
export const SCHEMA = `${DATABASE}schema`;
/** Touched by every write. A read that is not understood depends on it. */
export const ANY_WRITE = `${DATABASE}write`;

/** Beyond this many changes of one table at once, a name for each costs more than it saves. */
export const MAX_CHANGES = 1000;

/** The canonical texts of `table.key`, in its order. Undefined for rows that are not known. */
export type RowKey = readonly string[] | undefined;

/** By column name, from `canonical`. */
export type ColumnValues = ReadonlyMap<string, Value>;

export type RowChange =
  /** A column that is left out is unknown. */
  | { readonly kind: 'insert'; readonly table: Table; readonly values: ColumnValues }
  /** The key is the old one. A column that is left out is unchanged. */
  | (ExistingRows & { readonly kind: 'update'; readonly values: ColumnValues })
  | (ExistingRows & { readonly kind: 'delete' })
  | { readonly kind: 'anything'; readonly table: Table };

interface ExistingRows {
  readonly table: Table;
  readonly key: RowKey;
  /** What else is known of them before the change. */
  readonly old?: ColumnValues;
}

/**
 * 52 bits from two multiplicative lanes. A collision costs only a miss, and a digest from
 * `node:crypto` would hide no more, since whoever can guess a value can hash it too.
 */
function hash(text: string): string {
  let a = 0x2545f491;
  let b = text.length;
  for (let i = 0; i < text.length; i++) {
    a = Math.imul(a ^ text.charCodeAt(i), 0x9e3779b1);
    a ^= a >>> 15;
    b = Math.imul(b + a, 0x85ebca6b);
    b ^= b >>> 13;
  }
  return ((a + b) >>> 6).toString(36) + (Math.imul(b, 0xc2b2ae35) >>> 6).toString(36);
}

/** Several values as one. No text of PostgreSQL's holds a NUL. */
export function joined(values: readonly string[]): string {
  return values.join('\0');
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

  /**
   * Some row comes to have this value, or one that is not known.
   * @param column - Or the `joined` columns of a unique key, with their `joined` values.
   */
  gains(column: string, value: string | undefined): string {
    return `${this.group}+${column}=${value === undefined ? '?' : hash(value)}`;
  }

  /** A row with this value, or one that is not known, is deleted. */
  loses(column: string, value: string | undefined): string {
    return `${this.group}-${column}=${value === undefined ? '?' : hash(value)}`;
  }

  /** The row with this `joined` key is updated or deleted, or rows of which nothing is known. */
  row(key: string | undefined): string {
    return `${this.group}#${key === undefined ? '?' : hash(key)}`;
  }

  /** Like `row`, for rows that are known only by a selector: with this value, or with any one. */
  rowsBy(selector: string, value: string | undefined): string {
    return `${this.group}#${selector}=${value === undefined ? '*' : hash(value)}`;
  }

  /** @param row - From `row` or `rowsBy`. */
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
      touchDelete(touched, change);
    } else {
      touchUpdate(touched, change, change.values);
    }
  }
  return [...touched];
}

function touchInsert(touched: Set<string>, table: Table, values: ColumnValues): void {
  touched.add(namesOfTable(table).inserted);
  touchGains(touched, table, table.columns.keys(), (column) => values.get(column));
}

function touchGains(
  touched: Set<string>,
  table: Table,
  columns: Iterable<string>,
  valueOf: (column: string) => Value,
): void {
  const names = namesOfTable(table);
  const set = [...columns];
  for (const column of set) {
    const value = valueOf(column);
    // NULL equals nothing, so no reader is waiting for it.
    if (value === null || table.columns.get(column)?.equality === undefined) continue;
    touched.add(names.gains(column, value));
  }
  for (const key of table.uniqueKeys) {
    if (key.length === 1 || !key.some((column) => set.includes(column))) continue;
    const values = key.map(valueOf);
    if (values.includes(null)) continue;
    const isKnown = values.every((value) => typeof value === 'string');
    touched.add(names.gains(joined(key), isKnown ? joined(values) : undefined));
  }
}

/** The names under which readers of these rows know them. */
function rowNames({ table, key, old }: ExistingRows): string[] {
  const names = namesOfTable(table);
  if (key !== undefined) return [names.row(joined(key))];
  for (const selector of table.selectors) {
    const value = old?.get(selector);
    if (typeof value !== 'string') continue;
    return [names.rowsBy(selector, value), names.rowsBy(selector, undefined)];
  }
  return [names.row(undefined)];
}

function oldValue({ table, key, old }: ExistingRows, column: string): Value {
  return key?.[table.key?.indexOf(column) ?? -1] ?? old?.get(column);
}

function touchDelete(touched: Set<string>, rows: ExistingRows): void {
  const names = namesOfTable(rows.table);
  touched.add(names.deleted);
  for (const row of rowNames(rows)) touched.add(row).add(names.rowDeleted(row));
  for (const { name, equality } of rows.table.columns.values()) {
    const value = oldValue(rows, name);
    if (equality !== undefined && value !== null) touched.add(names.loses(name, value));
  }
}

function touchUpdate(touched: Set<string>, rows: ExistingRows, values: ColumnValues): void {
  const { table } = rows;
  const names = namesOfTable(table);
  const changed: string[] = [];
  for (const [column, value] of values) {
    if (value === undefined || value !== oldValue(rows, column)) changed.push(column);
  }
  const newValue = (column: string): Value =>
    values.has(column) ? values.get(column) : oldValue(rows, column);
  for (const row of rowNames(rows)) {
    touched.add(row);
    for (const column of changed) touched.add(names.rowUpdated(row, column));
  }
  for (const column of changed) touched.add(names.updated(column));
  // Readers know a row by its key, and may read one partition: to them it is another row now.
  const moves = changed.some((c) => table.key?.includes(c) || table.partitionedBy.includes(c));
  if (moves) {
    touchDelete(touched, rows);
    touched.add(names.inserted);
  }
  touchGains(touched, table, moves ? table.columns.keys() : changed, newValue);
}
