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
    random.pick([
      `SELECT feeling() ${from} x.a = 1`,
      `SELECT echo() ${from} x.a = 1`,
      `SELECT (x).peers FROM ${tables[0].name} x WHERE x.a < 3`,
    ]),
  ]);
  return { text, values: [], near: { table: table.name, wanted } };
}

/** Gives the rows that have another value in one column the value that a read asks for. */
export function generateAimedWrite(random, reads) {
  const { table, wanted } = random.pick(reads.filter(({ near }) => near)).near;
  const { column, value } = random.pick(wanted.slice(1));
  const set = random.chance(0.2) ? 'b = NULL' : `${column.name} = ${value}`;
  const text = `UPDATE ${table} SET ${set} WHERE ${column.name} = ${valueFor(random, column)}`;
  return { text, values: [] };
}
