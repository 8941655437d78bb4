import type { Equality, Table } from '../catalog/catalog.js';
import { canonical, type Value } from '../catalog/values.js';
import { type ColumnValues, joined, type RowChange, type RowKey } from '../names.js';
import {
  type Imprint,
  type Layout,
  type RowMessage,
  tuplesOf,
  type TupleValue,
  UNCHANGED,
} from './pgoutput.js';
import type { RowHistory } from './row-history.js';

interface ColumnPosition {
  readonly name: string;
  readonly at: number;
  readonly equality: Equality | undefined;
}

/** Turns the logged rows of one table or partition into `RowChange`s, as a statement yields. */
export class RowReader {
  private readonly all: readonly ColumnPosition[];
  /** The replica identity: the columns whose old values the log carries. */
  private readonly identity: readonly ColumnPosition[];
  private readonly wanted: readonly boolean[];
  /** Generated columns, and those that the publication leaves out. Any update may change them. */
  private readonly unsent: readonly string[];
  private readonly hasUniqueKey: boolean;
  private era: string;

  constructor(
    { columns }: Layout,
    readonly table: Table,
    private readonly history: RowHistory,
  ) {
    this.era = history.newEra();
    this.hasUniqueKey = table.uniqueKeys.some((key) => joined(key) === joined(table.key ?? []));
    this.all = columns.map(({ name }, at) => ({
      name,
      at,
      equality: table.columns.get(name)?.equality,
    }));
    this.identity = this.all.filter(({ at }) => columns[at]?.inIdentity);
    this.wanted = this.all.map(({ equality }) => equality !== undefined);
    const sent = new Set(columns.map(({ name }) => name));
    this.unsent = [...table.columns.keys()].filter((name) => !sent.has(name));
  }

  /** A change of the table's rows was not read, so what is known of them no longer holds. */
  skip(): void {
    this.era = this.history.newEra();
  }

  read(row: RowMessage): RowChange {
    const { table } = this;
    const { before, after = [], imprints } = tuplesOf(row, this.wanted);
    const values = valuesOf(after, row.kind === 'delete' ? [] : this.all);
    if (row.kind === 'insert')
      return (this.forget(keyOf(table, values)), { kind: 'insert', table, values });
    // An update brings no old row if it left the replica identity as it was.
    const old = valuesOf(before ?? after, this.identity);
    const key = keyOf(table, old);
    if (row.kind === 'delete') return (this.forget(key), { kind: 'delete', table, key, old });
    const areSame = this.compare(key, keyOf(table, new Map([...old, ...values])), imprints);
    for (const { name, at } of this.all) {
      if (!areSame[at] || !values.has(name)) continue;
      old.set(name, values.get(name));
      values.delete(name);
    }
    for (const name of this.unsent) values.set(name, undefined);
    return { kind: 'update', table, key, old, values };
  }

  /** For each column, whether an update is sure to have left it as it was. */
  private compare(before: RowKey, after: RowKey, imprints: readonly Imprint[]): readonly boolean[] {
    if (this.hasUniqueKey && before && after && joined(before) === joined(after))
      return this.history.update(this.era + joined(before), imprints);
    this.forget(before);
    this.forget(after);
    return [];
  }

  private forget(key: RowKey): void {
    if (key === undefined) this.skip();
    else this.history.forget(this.era + joined(key));
  }
}

function valuesOf(
  fields: readonly TupleValue[],
  positions: readonly ColumnPosition[],
): Map<string, Value> {
  const values = new Map<string, Value>();
  for (const { name, at, equality } of positions) {
    const field = fields[at];
    if (field !== UNCHANGED) values.set(name, canonical(equality, field));
  }
  return values;
}

function keyOf(table: Table, old: ColumnValues): RowKey {
  const key = table.key?.map((name) => old.get(name));
  return key?.every((value) => typeof value === 'string') ? key : undefined;
}
