/* Conditions over columns, each of which is `{ sql, name, type }`. */

const LIKELY = ['id', 'id', 'id', 'ref', 'ref', 'u', 'a', 'a', 'b', 's'];

export function columnsOf(relation, alias) {
  const prefix = alias ? `${alias}.` : '';
  return relation.columns.map((column) => ({ ...column, sql: prefix + column.name, alias }));
}

export function pickColumn(random, columns) {
  const name = random.pick(LIKELY);
  const plain = columns.filter(({ type }) => type !== 'json');
  const named = plain.filter((column) => column.name === name);
  return random.pick(named.length > 0 ? named : plain);
}

export function predicate({ random, values }, columns) {
  const column = pickColumn(random, columns);
  if (column === undefined) return 'true';
  const { sql, type } = column;
  const second = pickColumn(random, columns);
  const equals = (it) => `${it.sql} = ${values.of(it.type)}`;
  const list = () => random.times(1, 3, () => values.of(type));
  const pair = () => `(${values.of(type)}, ${values.of(second.type)})`;
  return random.oneOf(
    [24, () => equals(column)],
    [1, () => `${values.of(type)} = ${sql}`],
    [5, () => `${sql} IN (${list()})`],
    [2, () => `${sql} = ANY (${values.array(type)})`],
    [1, () => `${sql} = ALL (${values.array(type)})`],
    [1, () => `(${sql}, ${second.sql}) IN (${random.times(1, 2, pair)})`],
    [3, () => `(${equals(column)} OR ${equals(random.pick([column, second]))})`],
    [1, () => `NOT (${equals(column)})`],
    [1, () => `${sql} NOT IN (${list()})`],
    [3, () => `${sql} ${random.pick(['>', '<=', '<>', 'IS DISTINCT FROM'])} ${values.of(type)}`],
    [3, () => `${sql} IS ${random.pick(['', 'NOT '])}NULL`],
    [1, () => type === second.type && `${sql} = ${second.sql}`],
    [1, () => type === 'text' && `${sql}::${random.pick(['citext', 'varchar(1)', 'text'])} = 'a'`],
  );
}

/** An equation of a new column with one that is there already, mostly along a foreign key. */
export function link(random, added, present) {
  const pairs = added
    .flatMap((a) => present.map((b) => [a, b]))
    .filter(([a, b]) => isComparable(a, b));
  const wanted = random.pick([
    'id ref',
    'id ref',
    'id ref',
    'ref id',
    'ref id',
    'ref id',
    'id id',
    'id a',
    'a a',
    'u u',
    '',
  ]);
  const liked = pairs.filter(([a, b]) => `${a.name} ${b.name}` === wanted);
  const pair = random.pick(liked.length > 0 ? liked : pairs);
  if (pair === undefined) return 'true';
  return (random.chance(0.5) ? pair : pair.toReversed()).map(({ sql }) => sql).join(' = ');
}

function isComparable(a, b) {
  const family = (type) =>
    ({ big: 'int', numeric: 'int', rounded: 'int', short: 'text', padded: 'text', folded: 'text' })[
      type
    ] ?? type;
  return a.type !== 'json' && family(a.type) === family(b.type);
}
