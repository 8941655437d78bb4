/*
 * The names that reads depend on and writes touch. A write is described as a list of row changes,
 * and `namesOf` turns those into every name that a reader of those rows could depend on.
 */
import { DATABASE, GROUP_END, hashOf } from '../adapter-api.js';
import type { Table } from './catalog/catalog.js';
import { looksAlike, type Value } from './catalog/values.js';

/** Touched with `DATABASE` by a schema change, so that other instances reload the catalog. */
export const SCHEMA = `${DATABASE}schema`;
/** Touched by every write. A read that cannot be analyzed depends on it. */
export const ANY_WRITE = `${DATABASE}write`;

/** What is read from one database depends on this, and a write of unknown tables there touches it. It has the form of a table's group. */
export function scopeName(oid: string): string {
  return `${DATABASE}${oid}${GROUP_END}`;
}

/** Beyond this many changes to one table at once, invalidating the whole table is cheaper. */
export const MAX_CHANGES = 1000;

/** The canonical values of the `table.key` columns, in order. Undefined for unknown rows. */
export type RowKey = readonly string[] | undefined;

/** Values as `canonical` returns them, by column name. */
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
  /** Other column values that the rows are known to have had before the change. */
  readonly old?: ColumnValues;
}

/** Joins values into one string. PostgreSQL text cannot contain the separator, NUL. */
export function joined(values: readonly string[]): string {
  return values.length === 1 ? (values[0] as string) : values.join('\0');
}

/** The names of one table. Odd column names can make two collide, which only costs a miss. */
export class TableNames {
  readonly group: string;
  /** Touched when any row may have changed. Every reader depends on this or on `group`. */
  readonly emptied: string;
  readonly inserted: string;
  readonly deleted: string;
  private readonly rowPrefix: string;

  constructor(table: Table) {
    this.group = `${DATABASE}${table.id}${GROUP_END}`;
    this.emptied = `${this.group}!`;
    this.inserted = `${this.group}+`;
    this.deleted = `${this.group}-`;
    this.rowPrefix = `${this.group}#`;
  }

  /** Touched when the column is updated in any row. */
  updated(column: string): string {
    return `${this.group}~${column}`;
  }

  /**
   * Touched when an insert or update gives a row this value (undefined: an unknown value).
   * @param column - One column, or the `joined` columns of a unique key with `joined` values.
   */
  gains(column: string, value: string | undefined): string {
    return `${this.group}+${column}=${value === undefined ? '?' : hashOf(value)}`;
  }

  /** Touched when a row with this value (undefined: an unknown value) is deleted. */
  loses(column: string, value: string | undefined): string {
    return `${this.group}-${column}=${value === undefined ? '?' : hashOf(value)}`;
  }

  /** Touched when the row with this `joined` key (undefined: unknown) is updated or deleted. */
  row(key: string | undefined): string {
    return this.rowPrefix + (key === undefined ? '?' : hashOf(key));
  }

  /** Like `row`, for rows known only by a selector column. Undefined stands for any value. */
  rowsBy(selector: string, value: string | undefined): string {
    return `${this.group}#${selector}=${value === undefined ? '*' : hashOf(value)}`;
  }

  /** Touched with `row(undefined)`, for each column: the rows had this value in it (undefined: unknown). */
  rowsWith(column: string, value: string | undefined): string {
    return `${this.group}%${column}=${value === undefined ? '?' : hashOf(value)}`;
  }
}

/** Added to a name from `row`, `rowsBy` or `rowsWith`, which the same write always touches too. */
export const DELETED = '-';
export const updatedIn = (column: string): string => `~${column}`;

const namesByTable = new WeakMap<Table, TableNames>();

export function namesOfTable(table: Table): TableNames {
  let names = namesByTable.get(table);
  if (names === undefined) namesByTable.set(table, (names = new TableNames(table)));
  return names;
}

/** The names that these changes touch. Empty if there are no changes. */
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

/** Names that every reader of the same tables depends on, and that hold no column and no hash. */
export function coarsenNames(names: readonly string[]): string[] {
  const coarse = new Set<string>();
  for (const name of names) {
    const group = name.slice(0, name.indexOf(GROUP_END) + 1);
    if (group === '') coarse.add(name === SCHEMA || name === ANY_WRITE ? name : DATABASE);
    else coarse.add(group).add(`${group}!`);
  }
  return coarse.size > 2 * MAX_CHANGES ? [DATABASE, ANY_WRITE, SCHEMA] : [...coarse];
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
    // NULL equals nothing, so no reader's condition can match it.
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

/**
 * The names that identify these rows: by key, else by their one known selector, else by all that is known of
 * them. Rows that are selected by two values are few, so neither alone should drop its other readers.
 */
function rowNames({ table, key, old }: ExistingRows): string[] {
  const names = namesOfTable(table);
  if (key !== undefined) return [names.row(joined(key))];
  const valueOf = (column: string): string | undefined => old?.get(column) ?? undefined;
  const [selector, second] = table.selectors.filter((column) => valueOf(column) !== undefined);
  if (selector !== undefined && second === undefined)
    return [names.rowsBy(selector, valueOf(selector)), names.rowsBy(selector, undefined)];
  const comparable = [...table.columns.values()].filter(({ equality }) => equality !== undefined);
  return [
    names.row(undefined),
    ...comparable.map(({ name }) => names.rowsWith(name, valueOf(name))),
  ];
}

function oldValue({ table, key, old }: ExistingRows, column: string): Value {
  return key?.[table.key?.indexOf(column) ?? -1] ?? old?.get(column);
}

function touchDelete(touched: Set<string>, rows: ExistingRows): void {
  const names = namesOfTable(rows.table);
  touched.add(names.deleted);
  for (const row of rowNames(rows)) touched.add(row).add(row + DELETED);
  for (const { name, equality } of rows.table.columns.values()) {
    const value = oldValue(rows, name);
    if (equality !== undefined && value !== null) touched.add(names.loses(name, value));
  }
}

function touchUpdate(touched: Set<string>, rows: ExistingRows, values: ColumnValues): void {
  const { table } = rows;
  const names = namesOfTable(table);
  const changed: string[] = [];
  let moves = false;
  for (const [column, value] of values) {
    const differs = value === undefined || value !== oldValue(rows, column);
    if (differs || !looksAlike(table.columns.get(column)?.equality)) changed.push(column);
    // Readers identify a row by its key and may read one partition, so a move is a delete and insert.
    moves ||= differs && (table.key?.includes(column) || table.partitionedBy.includes(column));
  }
  const newValue = (column: string): Value =>
    values.has(column) ? values.get(column) : oldValue(rows, column);
  for (const row of rowNames(rows)) {
    touched.add(row);
    for (const column of changed) touched.add(row + updatedIn(column));
  }
  for (const column of changed) touched.add(names.updated(column));
  if (moves) {
    touchDelete(touched, rows);
    touched.add(names.inserted);
  }
  touchGains(touched, table, moves ? table.columns.keys() : changed, newValue);
}
