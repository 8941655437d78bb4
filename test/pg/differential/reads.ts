/*
 * Makes up queries. Each has only one right answer, apart from the order of its rows: whatever is cut
 * or listed is sorted completely, and values that are equal without being the same are never merged.
 */
import { columnsOf, link, pickColumn, predicate } from './conditions.js';
import { generateShape } from './shapes.js';
import { TYPES, Values } from './types.js';

const JOINS = [
  'JOIN',
  'JOIN',
  'LEFT JOIN',
  'LEFT JOIN',
  'LEFT JOIN',
  'LEFT JOIN',
  'RIGHT JOIN',
  'FULL JOIN',
];
const isExact = ({ type }) => !TYPES[type].isLoose;
const sqlOf = (columns) => columns.map(({ sql }) => sql).join(', ');
const sortable = (column) => (isExact(column) ? column.sql : `${column.sql}::text COLLATE "C"`);

export function generateRead(random, schema) {
  if (random.chance(0.5)) return generateShape(random, schema);
  const writer = new QueryWriter(random, schema);
  const { sql, isSorted } = writer.query(random.pick([0, 0, 1, 1, 1, 2]), []);
  const ctes = writer.ctes.length > 0 ? `WITH RECURSIVE ${writer.ctes.join(', ')} ` : '';
  return { ...writer.values.finish(ctes + sql), isSorted };
}

class QueryWriter {
  readonly values;
  readonly ctes = [];
  private aliases = 0;

  constructor(
    readonly random,
    private readonly schema,
  ) {
    this.values = new Values(random);
  }

  /** @param outer - The columns of the queries around it. */
  query(depth, outer, form = undefined) {
    const { random } = this;
    const from = this.from(depth, outer);
    const where = this.where(depth, from.columns, outer);
    const body = `FROM ${from.sql}${where.length > 0 ? ` WHERE ${where.join(' AND ')}` : ''}`;
    const chosen = this.outputs(depth, from.columns, outer);
    const exact = chosen.filter((column) => isExact(column) && !column.isComputed);
    const select = (columns, prefix, suffix, keys = undefined, sortBy = columns) =>
      this.sorted(`SELECT ${prefix}${listOf(columns)} ${body}${suffix}`, columns, keys, sortBy);
    const forms = {
      plain: () => select(chosen, '', '', from.keys, from.columns),
      list: () => {
        const list = this.list(from, chosen);
        return { sql: `SELECT ${listOf([list])} ${body}`, columns: named([list]) };
      },
      total: () => {
        const total = this.aggregate(from.columns);
        return { sql: `SELECT ${listOf([total])} ${body}`, columns: named([total]) };
      },
    };
    if (form !== undefined) return forms[form]();
    const grouped = () => {
      const groups = exact.slice(0, random.int(1, 3));
      const total = random.chance(0.4) ? this.list(from, chosen) : this.aggregate(from.columns);
      const having = random.chance(0.25) ? ` HAVING count(*) ${random.pick(['>', '='])} 1` : '';
      const by = random.chance(0.1) ? `ROLLUP (${sqlOf(groups)})` : sqlOf(groups);
      return select([...groups, total], '', ` GROUP BY ${by}${having}`);
    };
    const windowed = () => {
      const over = random.pick(['', `PARTITION BY ${pickColumn(random, from.columns)?.sql ?? 1}`]);
      const count = { sql: `(count(*) OVER (${over}))::int`, name: 'b', type: 'int' };
      return select([...chosen, count], '', '', from.keys, from.columns);
    };
    const firstOfEach = () => {
      const on = (pickColumn(random, from.columns.filter(isExact)) ?? exact[0]).sql;
      const order = ` ORDER BY ${on}, ${(from.keys?.isComplete ? from.keys : chosen).map(sortable)}`;
      return {
        sql: `SELECT DISTINCT ON (${on}) ${listOf(chosen)} ${body}${order}`,
        columns: named(chosen),
      };
    };
    const combined = () => {
      const columns = columnsOf(random.pick(this.schema.tables), 'o');
      const match = random.pick(columns.filter(({ type }) => type === exact[0].type));
      if (match === undefined) return undefined;
      const table = this.schema.tables.find((it) =>
        it.columns.some((c) => c.name === match.name && c.type === match.type),
      );
      const operator = random.pick(['UNION', 'UNION ALL', 'EXCEPT', 'INTERSECT']);
      const second = `SELECT ${match.sql} FROM ${table.name} o WHERE ${predicate(this, columnsOf(table, 'o'))}`;
      return {
        sql: `SELECT ${listOf([exact[0]])} ${body} ${operator} ${second}`,
        columns: named([exact[0]]),
      };
    };
    const mayMerge = exact.length > 0;
    return random.oneOf(
      [22, forms.plain],
      [2, forms.list],
      [2, forms.total],
      [3, () => mayMerge && select(exact, 'DISTINCT ', '')],
      [3, () => mayMerge && grouped()],
      [2, windowed],
      [1, () => mayMerge && firstOfEach()],
      [1, () => mayMerge && combined()],
    );
  }

  /** @param keys - Columns that tell the rows apart, but for copies that look the same. */
  private sorted(sql, outputs, keys, candidates) {
    const { random, values } = this;
    const columns = named(outputs);
    if (random.chance(0.6)) return { sql, columns };
    const first = random
      .some([pickColumn(random, candidates.filter(isExact))], 0.6)
      .filter(Boolean);
    const isDistinct = sql.startsWith('SELECT DISTINCT');
    const keyed =
      keys &&
      !outputs.some(
        ({ alias, isComputed }) => isComputed || !keys.some((key) => key.alias === alias),
      );
    const last = keyed || (keys && keys.isComplete) ? keys : outputs;
    const place = (column) =>
      outputs.includes(column) && isExact(column) ? outputs.indexOf(column) + 1 : undefined;
    const item = (column) =>
      place(column) && (isDistinct || column.isComputed || random.chance(0.2))
        ? random.pick([place(column), columns[place(column) - 1].name])
        : sortable(column);
    const order = [...first, ...last].map(
      (column) => `${item(column)}${random.pick(['', '', ' DESC'])}`,
    );
    const limit = random.chance(0.8)
      ? ` LIMIT ${values.exactly(random.pick([1, 1, 2, 3, 9]))}`
      : '';
    const offset = random.chance(0.4) ? ` OFFSET ${values.exactly(random.int(0, 2))}` : '';
    return { sql: `${sql} ORDER BY ${order.join(', ')}${limit}${offset}`, columns, isSorted: true };
  }

  private from(depth, outer) {
    const { random } = this;
    let from = this.item(depth, outer);
    for (
      let joins = random.pick(outer.length > 0 ? [0, 0, 0, 1] : [0, 0, 1, 1, 1, 2]);
      joins > 0;
      joins--
    ) {
      const isLateral = depth > 0 && random.chance(0.3);
      const next = isLateral ? this.item(depth, from.columns, true) : this.item(depth, outer);
      const kind = random.pick(isLateral ? JOINS.slice(0, -2) : JOINS);
      const on = [isLateral ? 'true' : link(random, next.columns, from.columns)];
      const columns = [...from.columns, ...next.columns];
      if (random.chance(0.25)) on.push(predicate(this, random.pick([columns, next.columns])));
      const mayUse =
        !from.isJoin && [from, next].every((it) => it.columns.some(({ name }) => name === 'a'));
      const isUsing = mayUse && on.length === 1 && joins === 1 && random.chance(0.12);
      if (isUsing) columns.push({ sql: 'a', name: 'a', type: 'int' });
      const sql = `${from.sql} ${kind} ${next.sql} ${isUsing ? 'USING (a)' : `ON ${on.join(' AND ')}`}`;
      // The first table's key sorts the rows completely as long as each has one partner at most.
      const isToOne =
        kind === 'LEFT JOIN' &&
        (next.isOneRow || (next.keys?.length === 1 && on[0].includes(`${next.keys[0].sql} `)));
      const all = from.keys?.isComplete && next.keys?.isComplete && [...from.keys, ...next.keys];
      const keys = isToOne
        ? from.keys
        : all && random.chance(0.6)
          ? complete(all)
          : from.keys && [...from.keys];
      from = { sql, columns, keys, isJoin: true };
    }
    return from;
  }

  private item(depth, outer, isLateral = false) {
    const { random, schema } = this;
    const alias = `x${++this.aliases}`;
    if (!isLateral && (depth === 0 || random.chance(0.7))) {
      const relation = random.pick(random.chance(0.8) ? schema.tables : schema.relations);
      const columns = columnsOf(relation, alias);
      const hasKey =
        relation.key.length > 0 && relation.layout !== 'inherited' && relation.name !== 'swapped';
      const keys = hasKey
        ? complete(columns.filter(({ name }) => relation.key.includes(name)))
        : undefined;
      return { sql: `${relation.name} ${alias}`, columns, keys, alias };
    }
    const isCte = !isLateral && random.chance(0.25);
    const form = isLateral
      ? random.pick(['list', 'list', 'total', undefined, undefined])
      : undefined;
    const query = this.query(depth - 1, isLateral ? outer : [], form);
    const columns = columnsOf(query, alias);
    if (isCte) this.ctes.push(`c${alias} AS (${query.sql})`);
    const sql = isCte
      ? `c${alias} ${alias}`
      : `${isLateral ? 'LATERAL ' : ''}(${query.sql}) ${alias}`;
    return { sql, columns, alias, isOneRow: form !== undefined };
  }

  private where(depth, columns, outer) {
    const { random } = this;
    const count = random.pick(outer.length > 0 ? [0, 0, 0, 1] : [0, 1, 1, 1, 1, 2]);
    const first = columns.filter(({ alias }) => alias === columns[0].alias);
    const parts = random.times(count, count, () =>
      predicate(this, random.pick([first, first, columns])),
    );
    if (outer.length > 0 && random.chance(0.9)) parts.push(link(random, columns, outer));
    if (outer.length > 0 && random.chance(0.1)) parts.push(predicate(this, outer));
    if (depth > 0 && random.chance(0.25)) parts.push(this.test(depth, columns));
    return parts;
  }

  /** A condition with a subquery. */
  private test(depth, columns) {
    const { random } = this;
    const not = random.pick(['', '', 'NOT ']);
    if (random.chance(0.4)) return `${not}EXISTS (${this.query(depth - 1, columns).sql})`;
    const query = this.query(depth - 1, []);
    const pairs = columns.flatMap((a) =>
      query.columns.filter((b) => a.type === b.type && a.type !== 'json').map((b) => [a, b]),
    );
    const [tested, given] =
      random.pick(random.pick([pairs, pairs.filter(([a, b]) => a.name === b.name)])) ?? [];
    if (tested === undefined) return `EXISTS (${query.sql})`;
    const operator = random.pick([`${not}IN`, `${not}IN`, 'IN', '> ANY', '= ALL']);
    return `${tested.sql} ${operator} (SELECT q.${given.name} FROM (${query.sql}) q)`;
  }

  private outputs(depth, columns, outer) {
    const { random } = this;
    const share = random.pick([0.15, 0.4, 0.4, 1]);
    const hidden = random.chance(0.25) ? columns.at(-1).alias : undefined;
    const chosen = columns.filter(
      ({ name, alias, type }) =>
        alias !== hidden && random.chance(name === 'id' || type === 'json' ? 0.85 : share),
    );
    if (chosen.length === 0) chosen.push(columns[0]);
    if (outer.length > 0 && random.chance(0.2))
      chosen.push({ ...(pickColumn(random, outer) ?? outer[0]), isComputed: true });
    if (depth > 0 && random.chance(0.35))
      chosen.push({ name: 'n', isComputed: true, ...this.nested(depth, columns) });
    const int = random.pick(columns.filter(({ type }) => type === 'int'));
    if (int !== undefined && random.chance(0.08)) {
      const sql = random.pick([
        `tally(${int.sql})`,
        `peak(${int.sql})`,
        `generate_series(3, ${int.sql})`,
      ]);
      if (!sql.startsWith('generate') || outer.length === 0)
        chosen.push({ sql, name: 'n', type: 'int', isComputed: true });
    }
    return chosen;
  }

  private nested(depth, columns) {
    const { random } = this;
    if (random.chance(0.15)) return { sql: this.test(depth, columns), type: 'bool' };
    if (random.chance(0.6)) {
      const query = this.query(depth - 1, columns, random.pick(['list', 'list', 'total']));
      return { sql: `(${query.sql})`, type: query.columns[0].type };
    }
    const query = this.query(depth - 1, columns, 'plain');
    const isCut = / LIMIT 1$/.test(query.sql);
    const one = `(SELECT to_jsonb(o) FROM (${query.sql}) o${isCut ? '' : ' ORDER BY o::text LIMIT 1'})`;
    const many = `(SELECT coalesce(json_agg(o ORDER BY o::text), '[]') FROM (${query.sql}) o)`;
    return { sql: isCut || random.chance(0.4) ? one : many, type: 'json' };
  }

  private list(from, columns) {
    const { random } = this;
    const item = random.pick([
      `json_build_array(${sqlOf(columns)})`,
      `jsonb_build_object(${columns.map(({ sql }, i) => `'k${random.chance(0.1) ? 0 : i}', ${sql}`)})`,
    ]);
    const filter = random.chance(0.15) ? ` FILTER (WHERE ${predicate(this, from.columns)})` : '';
    const list = `json_agg(${item} ORDER BY ${item}::text)${filter}`;
    return {
      sql: random.chance(0.5) ? list : `coalesce(${list}, '[]')`,
      name: 'n',
      type: 'json',
      isComputed: true,
    };
  }

  private aggregate(columns) {
    const int = this.random.pick(columns.filter(({ type }) => type === 'int'))?.sql ?? '1';
    const call = this.random.pick([
      'count(*)',
      'count(*)',
      `sum(${int})`,
      `max(${int})`,
      `count(DISTINCT ${int})`,
    ]);
    return { sql: `${call}::int`, name: 'b', type: 'int', isComputed: true };
  }
}

function complete(keys) {
  return Object.assign(keys, { isComplete: true });
}

/** The first column of each name keeps it. */
function named(columns) {
  const isFirst = (name, i) => columns.findIndex((column) => column.name === name) === i;
  return columns.map(({ name, type }, i) => ({
    name: isFirst(name, i) ? name : `${name}_${i}`,
    type,
  }));
}

function listOf(columns) {
  const names = named(columns);
  return columns.map(({ sql }, i) => `${sql} AS ${names[i].name}`).join(', ');
}
