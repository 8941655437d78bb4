/* The names that one use of a table depends on: the narrowest of four rules that applies. */
import { type Mask, maskOf, UNMASKED } from '../../../adapter-api.js';
import type { Table } from '../../catalog/catalog.js';
import { looksAlike } from '../../catalog/values.js';
import { DELETED, joined, namesOfTable, updatedIn } from '../../names.js';
import { combinations } from '../model/operands.js';
import type { RestrictedUse } from './restrictions.js';
import type { ResultValues } from './result.js';

/** An entry with too many names depends on its whole tables, which is worse than a wider rule. */
const MAX_ROWS = 800;
const MAX_VALUES = 200;
/** With more selector values than this, listing them would avoid few invalidations. */
const MAX_SELECTED = 10;
const MAX_DESCRIBED = 5;

interface Restriction {
  readonly columns: readonly string[];
  /** Each is `joined`. */
  readonly values: readonly string[];
}

/** What one use of a table depends on. */
export interface UseNames {
  /** The names of single rows. Only a write that passes `mask` concerns it. */
  readonly rows: readonly string[];
  readonly mask: Mask;
  readonly others: readonly string[];
}

export function namesOfUse(known: RestrictedUse, result: ResultValues): UseNames {
  const { use, keys, restrictions, deciding, shifts } = known;
  const { table } = use.relation;
  const names = namesOfTable(table);
  if (use.isPhysical) return { rows: [], mask: UNMASKED, others: [names.group] };
  // Include the restricted columns: an update can make a row start or stop matching.
  const columns = new Set(known.columns);
  for (const column of restrictions.keys()) columns.add(column);
  const mask = maskOfColumns(table, columns);
  const ofRows = (rows: Iterable<string>, areShown: boolean, mayStray = false): string[] => {
    const valuesOf = (column: string): ReadonlySet<string> | undefined => {
      const shown = areShown ? result.shown(use, [column]) : undefined;
      const values = shown?.values ?? restrictions.get(column);
      return values && values.size <= MAX_SELECTED ? values : undefined;
    };
    const telling = mayStray ? [] : [...byCost(known), ...table.selectors];
    return rowNames(table, rows, valuesOf, telling);
  };

  // Rule 1: no other row can replace one of these until that one is written.
  if (known.isSettled && keys && keys.size <= MAX_ROWS)
    return { rows: ofRows(keys, true), mask, others: [] };

  // Rule 2: only rows with these keys matter. Those not in the result may be inserted later.
  const isUnique = table.uniqueKeys.some((key) => joined(key) === joined(table.key ?? []));
  const byKey = isUnique && table.key && restrictionOn(table.key, known);
  if (byKey) {
    const values = byKey.values.filter((key) => !keys?.has(key));
    // Such a row may also exist with another value of a selector, and a write that selects it by that value
    // would be missed. The row cannot matter until that very column changes.
    const strays = values.length > 0 ? table.selectors.filter((it) => restrictions.has(it)) : [];
    const others = [
      ...arrivals(table, { ...byKey, values }),
      ...strays.map((selector) => names.rowsBy(selector, undefined) + updatedIn(selector)),
    ];
    return { rows: ofRows(byKey.values, false, values.length > 0), mask, others };
  }

  // Rule 3: a row outside the result matters only when it is inserted or a deciding column changes.
  // Through the restricted column, it can enter only by getting one of the values.
  const best = bestRestriction(known, true);
  if (deciding && keys && keys.size <= MAX_ROWS) {
    const watched = [...deciding].filter((column) => shifts || !best?.columns.includes(column));
    const others = [
      ...arrivals(table, best),
      ...(shifts ? departures(known) : []),
      ...watched.map((column) => names.updated(column)),
    ];
    return { rows: ofRows(keys, true), mask, others };
  }

  // Rule 4: depend on which rows meet the restriction, and on any update of these columns.
  const updates = [...columns].map((column) => names.updated(column));
  return { rows: [], mask, others: [...arrivals(table, best), ...departures(known), ...updates] };
}

/** Lets through a row's deletion, and updates of these columns. */
function maskOfColumns(table: Table, columns: ReadonlySet<string>): Mask {
  if (columns.size >= table.columns.size) return UNMASKED;
  const endings = [DELETED];
  // A change of the key's value is reported as a delete.
  for (const name of columns)
    if (!table.key?.includes(name) || !looksAlike(table.columns.get(name)?.equality))
      endings.push(updatedIn(name));
  return maskOf(endings);
}

/**
 * A write identifies rows by key, by a selector or by the values that it knows, so a read depends on all three.
 * The last kind tells of every column, and one in which these rows' values are known is enough to rule it out.
 * @param telling - The columns to try for that, the best first.
 */
function rowNames(
  table: Table,
  keys: Iterable<string>,
  valuesOf: (column: string) => ReadonlySet<string> | undefined,
  telling: readonly string[],
): string[] {
  const names = namesOfTable(table);
  const rows: string[] = [];
  for (const key of keys) rows.push(names.row(key));
  if (rows.length === 0) return rows;
  for (const selector of table.selectors) {
    for (const value of valuesOf(selector) ?? [undefined]) rows.push(names.rowsBy(selector, value));
  }
  const column = telling.find((it) => it !== joined(table.key ?? []) && valuesOf(it));
  if (column === undefined) rows.push(names.row(undefined));
  else
    for (const value of [...(valuesOf(column) ?? []), undefined])
      rows.push(names.rowsWith(column, value));
  return rows;
}

function arrivals(table: Table, restriction: Restriction | undefined): string[] {
  const names = namesOfTable(table);
  if (restriction === undefined) return [names.inserted];
  const column = joined(restriction.columns);
  return orUnknown(restriction.values).map((value) => names.gains(column, value));
}

function departures(known: RestrictedUse): string[] {
  const names = namesOfTable(known.use.relation.table);
  const restriction = bestRestriction(known, false);
  if (restriction === undefined) return [names.deleted];
  const column = joined(restriction.columns);
  return orUnknown(restriction.values).map((value) => names.loses(column, value));
}

/** Adds the unknown value, which could equal any of these. An empty list stays empty. */
function orUnknown(values: readonly string[]): (string | undefined)[] {
  return values.length === 0 ? [] : [...values, undefined];
}

function restrictionOn(
  columns: readonly string[],
  { restrictions }: RestrictedUse,
): Restriction | undefined {
  const sets = columns.map((column) => restrictions.get(column));
  const values = combinations(sets, MAX_VALUES)?.map(joined);
  return values && { columns, values };
}

/** The restricted columns, those first that match the fewest rows. A flag or an enum matches the most. */
function byCost({ use, restrictions }: RestrictedUse): string[] {
  const cost = (column: string): number => {
    const equality = use.relation.table.columns.get(column)?.equality;
    const isCategory = equality === 'boolean' || equality === 'enum';
    return (restrictions.get(column)?.size ?? 0) * (isCategory ? MAX_VALUES : 1);
  };
  return [...restrictions.keys()].sort((a, b) => cost(a) - cost(b));
}

/** Any restriction is correct. That of a unique key matches the fewest rows. */
function bestRestriction(known: RestrictedUse, mayBeComposite: boolean): Restriction | undefined {
  const { table } = known.use.relation;
  const columns = byCost(known);
  const keys = table.uniqueKeys.filter((key) => mayBeComposite || key.length === 1);
  for (const candidate of [...keys, ...columns.map((column) => [column])]) {
    const restriction = restrictionOn(candidate, known);
    if (restriction !== undefined) return restriction;
  }
  return undefined;
}

export function describeUse({ use, restrictions }: RestrictedUse): string {
  const conditions = [...restrictions].map(([column, values]) => {
    const listed = [...values].slice(0, MAX_DESCRIBED).join(', ');
    if (values.size === 1) return `${column} = ${listed}`;
    return `${column} in (${listed}${values.size > MAX_DESCRIBED ? ', …' : ''})`;
  });
  const { label } = use.relation.table;
  return conditions.length === 0 ? label : `${label} where ${conditions.join(' and ')}`;
}
