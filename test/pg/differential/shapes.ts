/* Queries in which a rule nearly applies. Chance alone would seldom put them together. */
import { columnsOf, link, predicate } from './conditions.js';
import { TYPES, Values } from './types.js';

export function generateShape(random, schema) {
  const values = new Values(random);
  const [x, y, z] = ['x', 'y', 'z'].map((alias) => {
    const table = random.pick(random.chance(0.9) ? schema.tables : schema.relations);
    const columns = columnsOf(table, alias);
    const hasKey = table.key.length > 0 && table.layout !== 'inherited' && table.name !== 'swapped';
    const key = hasKey ? table.key.map((name) => `${alias}.${name}`).join() : `${alias}.a`;
    const is = () => predicate({ random, values }, columns);
    return {
      table,
      columns,
      key,
      is,
      from: `${table.name} ${alias}`,
      order: hasKey ? key : `${alias}::text`,
    };
  });
  const on = (added, present) => link(random, added.columns, present.columns);
  const n = (max = 4) => values.exactly(random.int(1, max));
  const cut = () => `LIMIT ${n(3)}${random.pick(['', '', ' OFFSET 1', ' OFFSET 2'])}`;
  const maybe = (sql) => random.pick(['', sql]);
  const join = () => random.pick(['JOIN', 'LEFT JOIN', 'LEFT JOIN']);
  const top = (it) => `(SELECT * FROM ${it.from} ORDER BY b, ${it.order} ${cut()})`;
  const list = (item) => `json_agg(${item} ORDER BY ${item}::text)`;
  const some = `${x.key}, ${random.pick(['x.a', 'x.b', 'x.ref', 'x.a, x.ref'])}`;
  const { type } = x.columns[0];
  // A group of equal values that look different shows whichever the server meets first.
  const isLoose = x.columns.slice(0, 2).some((column) => TYPES[column.type].isLoose);
  const exactId = TYPES[y.columns[0].type].isLoose ? 'y.id::text COLLATE "C"' : 'y.id';
  const partner = random.pick(['y.id = x.a', on(y, x)]);

  const shapes = [
    `SELECT ${some} FROM ${x.from} WHERE x.a = ${n()} ORDER BY ${maybe('x.b, ')}${x.order} ${cut()}`,
    `SELECT * FROM ${x.from} WHERE x.${random.pick(['a', 'b'])} = ${values.of('int')}`,
    `SELECT ${some} FROM ${x.from} WHERE x.s = ${values.of(x.columns.at(5)?.type ?? 'int')}`,
    `SELECT ${maybe(`${x.key}, `)}x.b FROM ${x.from} WHERE x.id IN (${values.of(type)}, ${values.of(type)})`,
    `SELECT x.id, x.b FROM ${random.pick(x.table.parts ?? [])?.name ?? x.table.name} x`,
    `SELECT ${some} FROM ${x.from} WHERE x.id::${random.pick(['citext', 'varchar(1)'])} = 'a'`,
    `SELECT ${some} FROM ${x.from} WHERE x.a = ALL (${values.exactly('{}')})`,
    `SELECT ${some} FROM ${x.from} LEFT JOIN ${y.from} ON ${on(y, x)} ORDER BY ${x.order} ${cut()}`,
    `SELECT ${some}, ${y.key} FROM ${x.from} LEFT JOIN ${y.from} ON ${partner} ${maybe(`WHERE ${x.is()}`)}`,
    `SELECT ${some}, ${y.key} FROM ${x.from} LEFT JOIN ${y.from} ON ${partner} WHERE y.b IS NULL`,
    `SELECT ${some}, ${y.key} FROM ${x.from} LEFT JOIN ${y.from} ON y.id = x.a WHERE y.b > 1`,
    `SELECT ${some}, ${y.key} FROM ${x.from} LEFT JOIN ${y.from} ON ${on(y, x)} AND x.b = ${n()}`,
    `SELECT ${some}, ${y.key} FROM ${x.from} JOIN ${y.from} ON ${partner} ${maybe(`WHERE ${x.is()}`)}`,
    `SELECT ${some}, ${y.key} FROM ${x.from} FULL JOIN ${y.from} ON y.a = x.b AND y.b = ${n()}`,
    `SELECT ${some}, ${y.key}, sum(y.b) OVER () FROM ${x.from} LEFT JOIN ${y.from} ON y.id = x.a ORDER BY ${x.order}, ${y.order === 'y.id' ? 1 : y.order} LIMIT 1`,
    `SELECT id, x.b FROM ${x.from} FULL JOIN ${y.from} USING (id) WHERE id = ${n(6)}`,
    `SELECT ${some} FROM ${top(x)} x WHERE x.a ${random.pick(['=', '>'])} ${n(3)}`,
    `SELECT ${some} FROM ${top(x)} x JOIN ${y.from} ON y.a = x.a`,
    `SELECT ${some} FROM ${y.from} LEFT JOIN ${top(x)} x ON y.a = x.a`,
    `SELECT ${some} FROM ${top(x)} x ORDER BY x.a, ${x.order} LIMIT 1`,
    `SELECT ${some}, (SELECT count(*) FROM ${top(y)} y WHERE y.a > 0) FROM ${x.from} WHERE x.a = ${n()} LIMIT 99`,
    `SELECT * FROM (SELECT ${x.key}, x.b, count(*) OVER () FROM ${x.from}) x WHERE x.b = ${n()}`,
    `SELECT ${some}, count(*) OVER () FROM ${x.from} ORDER BY ${x.order} LIMIT 2`,
    `SELECT ${x.key}, generate_series(3, x.b) FROM ${x.from}`,
    `SELECT ${x.key} FROM ${x.from} LEFT JOIN ${y.from} ON y.a = x.a GROUP BY ${x.key} HAVING max(x.b) > 2`,
    `SELECT x.a, ${list(`json_build_array(${x.key})`)} FROM ${x.from} GROUP BY x.a ${random.pick(['HAVING count(*) = 1', 'ORDER BY count(*), 1 LIMIT 1', 'ORDER BY 1 LIMIT 1'])}`,
    `SELECT ${isLoose ? 'x.a, x.b' : some} FROM ${x.from} GROUP BY GROUPING SETS ((x.id), (x.a), (x.b), (x.ref))`,
    `SELECT count(*) FROM ${random.pick([`(SELECT DISTINCT x.b FROM ${x.from}) x`, `(SELECT 1 FROM ${x.from} GROUP BY x.b) x`, `${x.from} FULL JOIN ${y.from} ON y.a = x.b, ${z.from} WHERE z.a = 1`])}`,
    `SELECT ${list(`json_build_array(${x.key})`)} FILTER (WHERE x.b > 2) FROM ${x.from}`,
    `SELECT ${list('x.id')}, json_agg(x.a ORDER BY x.a DESC), sum(x.b) FROM ${x.from}`,
    `SELECT ${some}, (SELECT ${list(`json_build_array(${y.key}, y.b)`)} FROM ${y.from} WHERE ${partner}) FROM ${x.from} WHERE ${x.is()}`,
    `SELECT (SELECT x.id WHERE x.a > 2), (SELECT x.a WHERE x.a > 2), x.b FROM ${x.from}`,
    `SELECT ${x.key}, y.b FROM ${x.from}, LATERAL (SELECT DISTINCT y.id, y.a, y.b FROM ${y.from} WHERE y.a = x.a) y`,
    `SELECT * FROM (SELECT DISTINCT ${x.key} FROM ${x.from} WHERE x.id = ${values.of(type)}) x`,
    `SELECT ${some} FROM ${x.from} WHERE x.${random.pick(['id', 'a'])} ${random.pick(['IN', 'IN', '> ANY'])} (SELECT y.${random.pick(['id', 'a'])} FROM ${random.pick([x, y]).table.name} y WHERE y.${random.pick(['a', 'b'])} = ${n()})`,
    `SELECT ${some} FROM ${x.from} WHERE x.a IN (SELECT y.a FROM ${x.table.name} y WHERE y.b = ${n()})`,
    `SELECT ${some} FROM ${x.from} WHERE x.id IN (SELECT y.id FROM ${y.from} WHERE y.b = ${n()})`,
    `SELECT ${some} FROM ${x.from} WHERE ${maybe('NOT ')}EXISTS (SELECT FROM ${y.from} WHERE y.a = x.a AND y.b > 2)`,
    `SELECT ${some}, ${y.key}, y.b, ${z.key} FROM ${x.from} ${join()} ${y.from} ON ${partner} ${join()} ${z.from} ON z.id = y.b WHERE ${x.is()}`,
    `SELECT y.id, y.a, ${x.key} FROM ${x.from} LEFT JOIN (SELECT DISTINCT ${exactId} id, y.a FROM ${y.from}) y ON y.a = x.b WHERE ${x.is()}`,
    `SELECT ${some}, ${random.pick(['tally', 'peak'])}(${n(2)}) FROM ${x.from} WHERE x.a = ${n()}`,
    `WITH RECURSIVE r AS (SELECT x.a, x.b FROM ${x.from} WHERE x.a = ${n()} UNION SELECT y.a, y.b FROM r JOIN ${y.from} ON y.a = r.b) SELECT a FROM r`,
  ];
  const sql = random.pick(shapes);
  return { ...values.finish(sql), isSorted: / ORDER BY [^()]*$/.test(sql) };
}
