/* Finds the values of a table use's columns in a result, including inside JSON. */
import type { Column } from '../../catalog/catalog.js';
import { canonical, type Value } from '../../catalog/values.js';
import { joined } from '../../names.js';
import { areTooLong } from '../model/operands.js';
import type { QueryScope, RowType, TableUse, Term } from '../model/terms.js';
import type { StatementResult } from '../statement.js';

/** Every element of an array. */
const EACH = Symbol('each');
type JsonStep = string | number | typeof EACH;

/** A position in the result that holds a column's value for every combination in the result. */
export interface ColumnSite {
  readonly column: Column;
  readonly place: number;
  /** The path into the JSON at that position. Undefined if the value is not inside JSON. */
  readonly steps: readonly JsonStep[] | undefined;
}

export type ColumnSites = ReadonlyMap<TableUse, readonly ColumnSite[]>;

export function findSites(result: RowType | undefined): ColumnSites {
  const sites = new Map<TableUse, ColumnSite[]>();
  function visit(
    term: Term,
    site: Omit<ColumnSite, 'column'>,
    crossed: readonly QueryScope[],
  ): void {
    const { steps } = site;
    if (term.kind === 'column') {
      // An outer column selected by a subquery appears only where that subquery has a row.
      const isOwn = crossed.every((scope) => scope.contains(term.use.scope));
      if (!isOwn || term.column.equality === undefined) return;
      // `JSON.parse` rounds a long fraction, which may then look like an integer.
      if (steps !== undefined && term.column.equality === 'numeric') return;
      sites.set(term.use, [...(sites.get(term.use) ?? []), { ...site, column: term.column }]);
    } else if (term.kind === 'scoped') {
      visit(term.term, site, [...crossed, term.scope]);
    } else if (term.kind === 'list') {
      visit(term.item, { ...site, steps: [...(steps ?? []), EACH] }, [...crossed, term.scope]);
    } else if (term.kind === 'json') {
      for (const { step, term: item } of term.items) {
        const more = step === undefined ? [] : [step];
        visit(item, { ...site, steps: [...(steps ?? []), ...more] }, crossed);
      }
    } else if (term.kind === 'row' && steps !== undefined && term.rowType.rest === undefined) {
      // Of two equal keys the last wins.
      const fields = new Map(term.rowType.fields.map((field) => [field.name, field.term]));
      if (fields.has(undefined)) return;
      for (const [name = '', item] of fields)
        visit(item, { ...site, steps: [...steps, name] }, crossed);
    }
  }
  if (result !== undefined && result.rest === undefined) {
    result.fields.forEach(({ term }, place) => visit(term, { place, steps: undefined }, []));
  }
  return sites;
}

export type ResultRows = NonNullable<StatementResult['rows']>;

/** The rows, if they are all there and have the columns that the catalog makes us expect. */
export function rowsIn(
  outcome: StatementResult | undefined,
  rowType: RowType | undefined,
): ResultRows | undefined {
  const rows = outcome?.rows;
  if (rows === undefined || rows.length !== outcome?.rowCount) return undefined;
  return rows.length === 0 || rows[0]?.length === rowType?.fields.length ? rows : undefined;
}

/** What a result shows of some columns of one use. */
export interface Shown {
  /** Their `joined` values, in each combination that has them all. */
  readonly values: ReadonlySet<string>;
  /** Some combination has NULL in their place. */
  readonly hasNull: boolean;
}

export class ResultValues {
  private documents: Map<number, unknown[]> | undefined;
  /** Several rules ask for the same column. */
  private readonly columns = new Map<ColumnSite, Shown | undefined>();

  constructor(
    private readonly sites: ColumnSites,
    private readonly rows: ResultRows | undefined,
  ) {}

  /** Undefined unless the result has these columns side by side and all their values are known. */
  shown(use: TableUse, columns: readonly string[] | undefined): Shown | undefined {
    const { rows } = this;
    const sites = this.sites.get(use) ?? [];
    const first = sites.find(({ column }) => column.name === columns?.[0]);
    if (rows === undefined || columns === undefined || first === undefined) return undefined;
    if (columns.length > 1) {
      const lists = columns.map((name) => {
        const site = sites.find((it) => it.column.name === name && areSideBySide(it, first));
        return site && this.valuesAt(site, rows);
      });
      return lists.includes(undefined) ? undefined : shownOf(zipped(lists as Value[][]));
    }
    if (!this.columns.has(first)) this.columns.set(first, shownOf(this.valuesAt(first, rows)));
    return this.columns.get(first);
  }

  private valuesAt({ column, place, steps }: ColumnSite, rows: ResultRows): Value[] {
    if (steps === undefined) return rows.map((row) => canonical(column.equality, row[place]));
    this.documents ??= new Map();
    if (!this.documents.has(place) && areTooLong(rows.map((row) => row[place]))) return [undefined];
    let found = this.documents.get(place) ?? rows.map((row) => parseJson(row[place]));
    this.documents.set(place, found);
    for (const step of steps) {
      found = found.flatMap((value): unknown[] => {
        if (step === EACH) return Array.isArray(value) ? value : value === null ? [] : [undefined];
        return [value === null ? null : (value as Record<string, unknown> | undefined)?.[step]];
      });
    }
    return found.map((value) => canonical(column.equality, jsonText(value)));
  }
}

function shownOf(found: readonly Value[]): Shown | undefined {
  const values = new Set(found);
  const hasNull = values.delete(null);
  return values.has(undefined) ? undefined : { values: values as Set<string>, hasNull };
}

/** The `joined` values at each index. They are unknown if one is, and else NULL if one is. */
function zipped(lists: readonly Value[][]): Value[] {
  return (lists[0] ?? []).map((_, i) => {
    const tuple = lists.map((list) => list[i]);
    if (tuple.includes(undefined)) return undefined;
    return tuple.includes(null) ? null : joined(tuple as string[]);
  });
}

function areSideBySide(a: ColumnSite, b: ColumnSite): boolean {
  const wayToList = ({ steps = [] }: ColumnSite): readonly JsonStep[] =>
    steps.slice(0, steps.lastIndexOf(EACH) + 1);
  const [way, other] = [wayToList(a), wayToList(b)];
  const isSameWay = way.length === other.length && way.every((step, i) => step === other[i]);
  return isSameWay && (way.length === 0 || a.place === b.place);
}

function parseJson(text: string | null | undefined): unknown {
  try {
    return JSON.parse(text ?? 'null');
  } catch {
    return undefined;
  }
}

function jsonText(value: unknown): string | null | undefined {
  if (value === null || typeof value === 'string') return value;
  // `JSON.parse` has rounded any integer beyond the safe range.
  return typeof value === 'boolean' || Number.isSafeInteger(value) ? String(value) : undefined;
}
