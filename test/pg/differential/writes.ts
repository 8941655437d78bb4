/* Makes up statements that write. Some break a constraint, which is a case like any other. */
import { columnsOf, link, pickColumn, predicate } from './conditions.js';
import { Values } from './types.js';

export function generateInsert(random, table) {
  const writer = new WriteWriter(random, undefined, table);
  return writer.values.finish(writer.insert(1, 1));
}

export function generateWrite(random, schema) {
  const table = random.pick(random.chance(0.85) ? schema.tables : schema.writable);
  const writer = new WriteWriter(random, schema, table);
  const plain = () =>
    random.oneOf(
      [30, () => writer.insert(random.pick([1, 1, 1, 2]), 0.85)],
      [10, () => writer.upsert()],
      [36, () => writer.update()],
      [14, () => writer.delete()],
    );
  const text = random.oneOf(
    [85, () => plain() + writer.returning()],
    [
      3,
      () =>
        `WITH w AS (${plain()} RETURNING 1) ${random.pick(['SELECT 1 WHERE false', 'SELECT count(*) FROM w'])}`,
    ],
    [2, () => `WITH w AS (${plain()}) UPDATE t0 SET b = 1 WHERE a = 9`],
    [4, () => writer.joined()],
    [4, () => writer.merge()],
    [1, () => writer.selected()],
    [2, () => `SELECT bump(${writer.values.of('int')})`],
    [2, () => writer.inlined((inner) => `DO $$ BEGIN ${inner.update()}; END $$`)],
    [
      2,
      () =>
        writer.inlined(
          (inner) =>
            `BEGIN; ${inner.update()}; ${inner.delete()}; ${random.pick(['COMMIT', 'ROLLBACK'])}`,
        ),
    ],
    [0.6, () => `TRUNCATE ${table.name}${random.pick(['', ' CASCADE'])}`],
    [1, () => 'REFRESH MATERIALIZED VIEW totals'],
    [0.1, () => `ALTER TABLE ${table.name} ALTER b SET DEFAULT 5`],
  );
  return writer.values.finish(text);
}

class WriteWriter {
  readonly values;
  private readonly columns;
  private readonly settable;

  constructor(
    readonly random,
    private readonly schema,
    private readonly table,
    mayBind = true,
  ) {
    this.values = new Values(random, mayBind);
    this.columns = columnsOf(table, 'w');
    this.settable = this.columns.filter(({ isGenerated }) => !isGenerated);
  }

  inlined(write) {
    return write(new WriteWriter(this.random, this.schema, this.table, false));
  }

  private value({ name, type }) {
    const isOptional = !this.table.key.includes(name);
    if (this.random.chance(0.04)) return 'DEFAULT';
    return isOptional && this.random.chance(name === 'u' ? 0.4 : 0.1)
      ? 'NULL'
      : this.values.of(type);
  }

  insert(rows, share) {
    const columns = this.settable.filter(({ name }) => name === 'a' || this.random.chance(share));
    const row = () => `(${columns.map((column) => this.value(column))})`;
    const names = columns.map(({ name }) => name);
    return `INSERT INTO ${this.table.name} AS w (${names}) VALUES ${this.random.times(rows, rows, row)}`;
  }

  upsert() {
    const { random } = this;
    const insert = this.insert(random.pick([1, 1, 2]), 0.9);
    const key = random.pick(this.table.uniques);
    if (key === undefined || random.chance(0.15)) return `${insert} ON CONFLICT DO NOTHING`;
    const copied = random.some(this.settable, 0.3).map(({ name }) => `${name} = excluded.${name}`);
    const set = copied.length > 0 && random.chance(0.7) ? copied : this.assignments();
    return `${insert} ON CONFLICT (${key}) DO UPDATE SET ${set}`;
  }

  private assignments() {
    const { random } = this;
    const others = this.settable.filter(({ name }) => name !== 'id' || random.chance(0.5));
    const columns = new Set(random.times(1, random.pick([1, 1, 2]), () => random.pick(others)));
    return [...columns].map((column: { name; type; sql }) => {
      const isComputed = column.type === 'int' && random.chance(0.15);
      return `${column.name} = ${isComputed ? `${column.sql} % 6 + 1` : this.value(column)}`;
    });
  }

  private where() {
    const { random, columns } = this;
    const equal = (names) =>
      columns
        .filter(({ name }) => names.includes(name))
        .map(({ sql, type }) => `${sql} = ${this.values.of(type)}`)
        .join(' AND ');
    return random.oneOf(
      [7, () => equal(this.table.key)],
      [2, () => equal([pickColumn(random, columns).name])],
      [1, () => `${predicate(this, columns)} AND ${predicate(this, columns)}`],
      [0.5, () => predicate(this, columns)],
    );
  }

  update() {
    return `UPDATE ${this.table.name} w SET ${this.assignments()} WHERE ${this.where()}`;
  }

  delete() {
    return `DELETE FROM ${this.table.name} w WHERE ${this.where()}`;
  }

  returning() {
    const some = this.random.some(this.columns, 0.4).map(({ sql }) => sql);
    const list = this.random.pick(['', '', '', '*', 'w.id', some.join()]);
    return list && ` RETURNING ${list}`;
  }

  joined() {
    const { random } = this;
    const other = random.pick(this.schema.tables);
    const columns = columnsOf(other, 'o');
    const where = `WHERE ${link(random, columns, this.columns)} AND ${predicate(this, columns)}`;
    const returning = random.pick(['', ' RETURNING o.id, o.a']);
    return random.chance(0.7)
      ? `UPDATE ${this.table.name} w SET b = o.a FROM ${other.name} o ${where}${returning}`
      : `DELETE FROM ${this.table.name} w USING ${other.name} o ${where}${returning}`;
  }

  merge() {
    const { random } = this;
    const on = this.where();
    const matched = random.chance(0.7) ? `UPDATE SET ${this.assignments()}` : 'DELETE';
    const insert = `INSERT (${this.settable.map(({ name }) => name)}) VALUES (${this.settable.map((it) => this.value(it))})`;
    const rest = random.chance(0.3)
      ? ' WHEN NOT MATCHED BY SOURCE AND w.a = 2 THEN UPDATE SET b = 4'
      : '';
    return `MERGE INTO ${this.table.name} w USING (SELECT 1) o ON ${on} WHEN MATCHED THEN ${matched} WHEN NOT MATCHED THEN ${insert}${rest}`;
  }

  selected() {
    const { name } = this.table;
    const id = this.values.of(this.columns[0].type);
    return `INSERT INTO ${name} (id, ref, a, b) SELECT ${id}, ref, b, a FROM ${name} ORDER BY a, b, ref LIMIT 1`;
  }
}
