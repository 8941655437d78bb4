import type { Equality, Table } from '../catalog/catalog.js';
import { canonical, type Value } from '../catalog/values.js';
import type { Key, RowChange } from '../names.js';
import { type Field, type Layout, type Row, tuplesOf, UNCHANGED } from './pgoutput.js';

/** Says of the log's rows of one table or partition what a watched statement would have said. */
export class RowReader {
  private readonly equalities: readonly (Equality | undefined)[];
  private readonly wanted: readonly boolean[];
  /** Where the primary key's columns are, if the log tells what they were before a change. */
  private readonly keyAt: readonly number[] | undefined;
  /** Generated columns, and those that the publication leaves out. Any update may change them. */
  private readonly unsent: readonly string[];

  constructor(
    private readonly layout: Layout,
    readonly table: Table,
  ) {
    const names = layout.columns.map(({ name }) => name);
    this.equalities = names.map((name) => table.columns.get(name)?.equality);
    this.wanted = this.equalities.map((equality) => equality !== undefined);
    const keyAt = table.key?.map((name) => names.indexOf(name));
    this.keyAt = keyAt?.every((at) => layout.columns[at]?.inIdentity) ? keyAt : undefined;
    this.unsent = [...table.columns.keys()].filter((name) => !names.includes(name));
  }

  read(row: Row): RowChange {
    const { table } = this;
    const { before, after = [] } = tuplesOf(row, this.wanted);
    if (row.kind === 'insert') return { kind: 'insert', table, values: this.valuesOf(after) };
    // An update brings no old row if it left the replica identity as it was.
    const key = this.keyOf(before ?? after);
    if (row.kind === 'delete') return { kind: 'delete', table, key };
    const values = this.valuesOf(after, before);
    for (const name of this.unsent) values.set(name, undefined);
    return { kind: 'update', table, key, values };
  }

  private keyOf(fields: readonly Field[]): Key {
    const key = this.keyAt?.map((at) => this.valueOf(fields[at], at));
    return key?.every((value) => typeof value === 'string') ? key : undefined;
  }

  /** Leaves out what is known to be as it was `before`. */
  private valuesOf(after: readonly Field[], before?: readonly Field[]): Map<string, Value> {
    const values = new Map<string, Value>();
    this.layout.columns.forEach(({ name, inIdentity }, at) => {
      const field = after[at];
      const isSame = inIdentity && field !== undefined && field === before?.[at];
      if (field !== UNCHANGED && !isSame) values.set(name, this.valueOf(field, at));
    });
    return values;
  }

  private valueOf(field: Field, at: number): Value {
    return field === UNCHANGED ? undefined : canonical(this.equalities[at], field);
  }
}
