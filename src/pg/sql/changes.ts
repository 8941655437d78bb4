/* Turns a statement's writes into row changes, using its parameters and its result. */
import { NONE } from '../../adapter-api.js';
import type { Table } from '../catalog/catalog.js';
import { assigned, canonical, type Value } from '../catalog/values.js';
import { type ColumnValues, MAX_CHANGES, type RowChange } from '../names.js';
import type { Findings, TableWrite, WrittenRows } from './model/findings.js';
import { combinations, valueOf, valuesOf } from './model/operands.js';
import { type ResultRows, rowsIn } from './reads/result.js';
import type { Parameters, StatementResult } from './statement.js';

/** What is known of some rows: their new values, and the possible old values of each column. */
interface KnownRows {
  readonly values: ColumnValues;
  readonly old: ReadonlyMap<string, ReadonlySet<string>>;
}

/** An upsert produces two changes per row. */
const MAX_ROWS = MAX_CHANGES / 2;

export function changesOf(
  findings: Findings,
  parameters: Parameters,
  outcome: StatementResult | undefined,
): RowChange[] {
  const result = rowsIn(outcome, findings.result);
  const changes: RowChange[] = [];
  for (const write of findings.writes) {
    const hasChanged = !(write.isCounted && outcome?.rowCount === 0);
    if (hasChanged) changes.push(...changesBy(write, parameters, result));
  }
  return changes;
}

function changesBy(
  write: TableWrite,
  parameters: Parameters,
  result: ResultRows | undefined,
): RowChange[] {
  const { kind, table } = write;
  if (kind === 'anything') return [{ kind, table }];
  const rows = result && result.length <= MAX_ROWS ? result : undefined;
  const cascaded = rows && write.oldInResult && oldValuesIn(rows, write);
  const stated = write.rows.map((each) => evaluate(table, each, parameters, cascaded));
  const returned = rows && write.returned?.size ? returnedIn(rows, write) : NONE;
  const changes =
    kind === 'insert' ? inserts(table, stated, returned) : others(write, stated, returned);
  if (changes !== undefined && changes.length <= MAX_ROWS) return changes;
  // Too many rows to name individually, but the changed columns are still known.
  return [{ kind, table, key: undefined, values: blurred(stated) }];
}

function returnedIn(result: ResultRows, { table, returned }: TableWrite): ColumnValues[] {
  const places = [...(returned ?? [])];
  return result.map(
    (row) =>
      new Map(places.map(([c, i]) => [c, canonical(table.columns.get(c)?.equality, row[i])])),
  );
}

/** The values that the rows of a cascade pointed at, as `RETURNING` has given them. */
function oldValuesIn(result: ResultRows, write: TableWrite): KnownRows['old'] {
  const old = new Map<string, ReadonlySet<string>>();
  for (const [name, place] of write.oldInResult ?? []) {
    const { equality } = write.table.columns.get(name) ?? {};
    const values = new Set(result.map((row) => canonical(equality, row[place])));
    values.delete(null);
    if (values.size > 0 && !values.has(undefined)) old.set(name, values as Set<string>);
  }
  return old;
}

function evaluate(
  table: Table,
  rows: WrittenRows,
  parameters: Parameters,
  known: KnownRows['old'] | undefined,
): KnownRows {
  const stored = (name: string, value: Value): Value => {
    const column = table.columns.get(name);
    return column && assigned(column, value);
  };
  const values = new Map<string, Value>();
  for (const [name, operand] of rows.values)
    values.set(name, stored(name, valueOf(operand, parameters)));
  const old = new Map<string, ReadonlySet<string>>();
  for (const [name, operands] of rows.old) {
    const set = valuesOf(operands, parameters);
    // An upsert's NULL can meet another under NULLS NOT DISTINCT, so an empty set says nothing.
    if (set?.size && [...set].every((value) => stored(name, value) === value)) old.set(name, set);
  }
  known?.forEach((set, name) => old.set(name, set));
  return { values, old };
}

/** The values that all these rows share. A column in which they differ is unknown. */
function blurred(stated: readonly KnownRows[]): ColumnValues {
  const common = new Map(stated[0]?.values);
  for (const [column, value] of common) {
    if (stated.some(({ values }) => values.get(column) !== value)) common.set(column, undefined);
  }
  return common;
}

function inserts(
  table: Table,
  stated: readonly KnownRows[],
  returned: readonly ColumnValues[],
): RowChange[] {
  const insert = (values: Iterable<readonly [string, Value]>): RowChange => ({
    kind: 'insert',
    table,
    values: new Map(values),
  });
  const [first] = returned;
  if (first === undefined) return stated.map(({ values }) => insert(values));
  if (stated.length === 1) return returned.map((row) => insert([...blurred(stated), ...row]));
  // Returned rows cannot be matched to stated ones. Names are per column, so each side can supply
  // its own columns and leave the rest NULL, as long as no unique key is split between the two.
  const own = new Set(first.keys());
  const isSplit = (key: readonly string[]): boolean => new Set(key.map((c) => own.has(c))).size > 1;
  if (table.uniqueKeys.some(isSplit)) own.clear();
  const part = (values: ColumnValues, isReturned: boolean): RowChange =>
    insert(
      [...table.columns.keys()].map((c) => [c, own.has(c) === isReturned ? values.get(c) : null]),
    );
  return [
    ...stated.map(({ values }) => part(values, false)),
    ...returned.map((row) => part(row, true)),
  ];
}

function others(
  write: TableWrite,
  stated: readonly KnownRows[],
  returned: readonly ColumnValues[],
): RowChange[] | undefined {
  const [only] = stated.length === 1 ? stated : [];
  const common: KnownRows = only ?? { values: blurred(stated), old: new Map() };
  const returnedRows = returned.map((row): KnownRows => {
    const [values, old] = [new Map(common.values), new Map(common.old)];
    for (const [column, value] of row) {
      // `RETURNING` gives the new value of an assigned column, and the old value of any other.
      if (values.has(column)) values.set(column, value);
      else if (typeof value === 'string') old.set(column, new Set([value]));
    }
    return { values, old };
  });
  const hasKey = ({ old }: KnownRows): boolean =>
    write.table.key?.every((column) => old.get(column)?.size === 1) ?? false;
  const isBetter =
    returnedRows.length > 0 &&
    (returnedRows.every(hasKey) || (only !== undefined && returnedRows.length === 1));
  const changes: RowChange[] = [];
  for (const rows of isBetter ? returnedRows : stated) {
    const found = expand(write, rows);
    if (found === undefined) return undefined;
    changes.push(...found);
  }
  return changes;
}

/** One change for each key, or else for each value of a selector. */
function expand({ kind, table }: TableWrite, { values, old }: KnownRows): RowChange[] | undefined {
  const hasKey = table.key?.every((column) => old.has(column)) ?? false;
  const by =
    (hasKey ? table.key : table.selectors.filter((column) => old.has(column)).slice(0, 1)) ?? [];
  const sets = by.map((column) => old.get(column));
  return combinations(sets, MAX_ROWS)?.map((picked) => {
    const certain = new Map<string, Value>();
    for (const [column, set] of old)
      if (set.size === 1) certain.set(column, set.values().next().value);
    by.forEach((column, i) => certain.set(column, picked[i]));
    const key = hasKey ? picked : undefined;
    return { kind: kind === 'update' ? kind : 'delete', table, key, old: certain, values };
  });
}
