/*
 * For negative seeds: reads that nearly match a row, writes that are aimed at such rows, and calls whose reads
 * are easy to overlook. Chance alone would seldom bring these together.
 */
import { literal, TYPES } from './types.js';

export function routinesFor({ tables: [one, two] }) {
  return [
    `CREATE FUNCTION feeling() RETURNS mood STABLE LANGUAGE plpgsql AS $$ DECLARE m mood :=
      (SELECT (enum_range(NULL::mood))[count(*) % 3 + 1] FROM ${one.name} WHERE a < 4); BEGIN RETURN m; END $$`,
    `CREATE FUNCTION echo(n int DEFAULT tally(2)) RETURNS int IMMUTABLE LANGUAGE sql AS $$ SELECT n $$`,
    `CREATE FUNCTION peers(r ${one.name}) RETURNS int STABLE LANGUAGE sql
      AS $$ SELECT count(*)::int FROM ${two.name} WHERE a = r.a $$`,
  ];
}

const valueFor = (random, { type }) => literal(random.pick(TYPES[type].values));
const equals = (random, alias, column) => `${alias}.${column.name} = ${valueFor(random, column)}`;

/** A value with a cast that may cut or round it. */
function castValue(random, { type }) {
  if (type === 'text')
    return `'${random.pick(['a', 'ab', 'bc'])}'::${random.pick(['varchar(1)', 'letter'])}`;
  const isNumber = type === 'numeric' || type === 'rounded';
  return isNumber && `${random.pick([1, 1.2, 1.6, 2.5])}::${random.pick(['numeric(1)', 'whole'])}`;
}

/** The rows of a table, by a condition on the parent that they point at. */
function filteredByParent(random, tables, table) {
  const parent = tables.find(({ name }) => name === table.parent);
  const by = equals(random, 'p', parent.columns[random.pick([0, 2, 2, 2, 3])]);
  const select = `SELECT x.id, x.ref, x.b FROM ${table.name} x`;
  const join = `${select} LEFT JOIN ${parent.name} p ON p.id = x.ref`;
  return random.pick([
    `${join} WHERE ${by} AND p.id IS NOT NULL`,
    `${join} WHERE ${by} OR p.id IS NULL`,
    `${join} LEFT JOIN ${parent.name} q ON q.a = x.a WHERE ${by.replace('p.', 'q.')}`,
    `${select} WHERE x.ref IN (SELECT p.id FROM ${parent.name} p WHERE ${by})`,
  ]);
}

export function generateNearRead(random, { tables }) {
  const table = random.pick(tables);
  const [id, ...others] = table.columns.slice(0, 5);
  const columns = new Set([id, ...random.times(1, 2, () => random.pick([others[0], ...others]))]);
  const wanted = [...columns].map((column) => ({ column, value: valueFor(random, column) }));
  const where = wanted.map(({ column, value }) => `x.${column.name} = ${value}`).join(' AND ');
  const from = `FROM ${table.name} x WHERE`;
  const row = `ROW(${random.int(1, 4)}, NULL::int)`;
  const text = random.pick([
    `SELECT * ${from} ${where}`,
    `SELECT x.id, x.b ${from} ${where}`,
    `SELECT EXISTS (SELECT ${from} ${where})`,
    `SELECT count(*) ${from} ${where.replace(/= ('[^']*'|\w+)/g, 'IN ($1, $1)')}`,
    `SELECT x.id, x.a ${from} ${random.pick([`(x.a, x.b) = ANY (ARRAY[${row}])`, `ROW((x.a, x.b)) = ROW(${row})`])}`,
    `SELECT x.id, x.ref, x.b ${from} ${equals(random, 'x', random.pick(others))}`,
    `SELECT x.id, x.a ${from} ${equals(random, 'x', random.pick([id, table.columns[3]]))}`,
    `SELECT x.id, x.ref ${from} x.id = ${castValue(random, id) || valueFor(random, id)}`,
    ...random.times(2, 2, () => filteredByParent(random, tables, table)),
    random.pick([
      `SELECT feeling() ${from} x.a = 1`,
      `SELECT echo() ${from} x.a = 1`,
      `SELECT (x).peers FROM ${tables[0].name} x WHERE x.a < 3`,
    ]),
  ]);
  return { text, values: [], near: { name: table.name, wanted } };
}

export function generateAimedWrite(random, { tables }, reads) {
  const { name, wanted } = random.pick(reads.filter(({ near }) => near)).near;
  const table = tables.find((it) => it.name === name);
  const { column, value } = random.pick(wanted.slice(1));
  const [id, ref, ...others] = table.columns.slice(0, 5);
  const where = (...columns) =>
    `WHERE ${columns.map((it) => equals(random, 'w', it)).join(' AND ')}`;
  const update = `UPDATE ${table.name} w SET`;
  const key = valueFor(random, id);
  const parent = tables.find(({ name }) => name === table.parent);
  const ofParent = `${where(parent.columns[random.pick([2, 3])])} RETURNING id`;
  const text = random.oneOf(
    // Gives the rows that have another value in one column the value that a read asks for.
    [
      8,
      () =>
        `${update} ${random.chance(0.2) ? 'b = NULL' : `${column.name} = ${value}`} ${where(column)}`,
    ],
    [
      2,
      () =>
        `${update} b = ${random.int(1, 6)} ${where(...random.some([ref, ...others], 0.4), others[1])}`,
    ],
    [1, () => `DELETE FROM ${table.name} w ${where(ref, random.pick(others))}`],
    // These may set a key to an equal value that looks different.
    [2, () => `${update} id = ${key} ${where(id)}`],
    [
      2,
      () =>
        table.key.length === 1 &&
        `INSERT INTO ${table.name} (id) VALUES (${key}) ON CONFLICT (id) DO UPDATE SET id = excluded.id`,
    ],
    [
      3,
      () =>
        `INSERT INTO ${table.name} (id, ref, a) VALUES (${key}, ${valueFor(random, ref)}, ${random.int(1, 4)})`,
    ],
    [1, () => `DELETE FROM ${parent.name} w ${ofParent}`],
    [
      2,
      () => `UPDATE ${parent.name} w SET id = ${valueFor(random, parent.columns[0])} ${ofParent}`,
    ],
  );
  return { text, values: [] };
}

/** Frees a key of a parent table, and gives it to another row. Nearly every key is taken otherwise. */
export function generateKeyMove(random, { tables }) {
  const { parent } = random.pick(tables);
  const key = valueFor(random, tables.find(({ name }) => name === parent).columns[0]);
  const other = `SELECT id FROM ${parent} ORDER BY id OFFSET ${random.int(0, 2)} LIMIT 1`;
  const move = `UPDATE ${parent} SET id = ${key} WHERE id = (${other}) RETURNING id`;
  return { text: `DELETE FROM ${parent} WHERE id = ${key}; ${move}`, values: [] };
}
