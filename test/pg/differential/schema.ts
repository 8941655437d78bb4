/* Makes up a schema: a few small tables that refer to each other, and what can be hung on them. */
import { literal, TYPES } from './types.js';

const KEY_TYPES = [
  'int',
  'int',
  'int',
  'int',
  'int',
  'int',
  'big',
  'uuid',
  'text',
  'short',
  'citext',
];
export const RARE_KEY_TYPES = 'int int int text day numeric numeric rounded padded stamp'.split(
  ' ',
);
const ANY_TYPE = Object.keys(TYPES).filter((type) => type !== 'json' && !TYPES[type].isRare);
const ACTIONS = ['CASCADE', 'CASCADE', 'SET NULL', 'SET DEFAULT', 'NO ACTION'];

export function generateSchema(random, keyTypes = KEY_TYPES) {
  const statements = [`CREATE TYPE mood AS ENUM ('sad', 'fine', 'glad')`];
  const tables = [];
  for (let i = 0; i < 3; i++)
    tables.push(createTable(random, `t${i}`, random.pick(keyTypes), tables, statements));
  const schema = { tables, relations: [...tables], writable: [...tables], later: [], statements };
  for (const table of tables) schema.relations.push(...table.parts);
  for (const table of tables) schema.writable.push(...table.parts);
  addRoutines(random, schema);
  for (let i = random.int(0, 5); i > 0; i--) addAutomatism(random, schema, `auto${i}`);
  addViews(random, schema);
  return schema;
}

function createTable(random, name, type, earlier, statements) {
  const picked = random.pick([['id'], ['id'], ['id'], ['id'], ['id'], ['id', 'a'], []]);
  const key = type === 'stamp' ? ['id', 'a'] : picked;
  const layout = random.pick([
    '',
    '',
    '',
    '',
    '',
    '',
    '',
    'partitioned',
    'partitioned',
    'inherited',
  ]);
  const parent = random.pick([...earlier, ...earlier, { name, type, key, layout }]);
  const columns = [
    { name: 'id', type },
    { name: 'ref', type: parent.type },
    { name: 'u', type: random.pick(['int', 'text', 'uuid', 'citext']) },
    { name: 'a', type: 'int' },
    { name: 'b', type: 'int' },
    { name: 's', type: random.pick(ANY_TYPE) },
  ];
  const parts = columns.map((column) => `${column.name} ${TYPES[column.type].sql}`);
  if (type === 'int' && random.chance(0.4)) parts[0] += ' DEFAULT next_id()';
  if (random.chance(0.5)) parts[1] += ` DEFAULT ${literal(TYPES[parent.type].values[0])}`;
  if (random.chance(0.5)) parts[4] += ` DEFAULT ${random.pick(['2', '1 + 2'])}`;
  if (random.chance(0.3)) {
    columns.push({ name: 'g', type: 'int', isGenerated: true } as never);
    parts.push('g int GENERATED ALWAYS AS ((a + b) % 3 + 1) STORED');
  }
  const uniques = key.length > 0 ? [key] : [];
  if (key.length > 0) parts.push(`PRIMARY KEY (${key})`);
  if (layout !== 'partitioned' && random.chance(0.7)) {
    uniques.push(random.pick([['u'], ['u'], ['u'], ['ref', 'b']]));
    parts.push(`UNIQUE (${uniques.at(-1)})`);
  }
  if (parent.key.length === 1 && parent.layout !== 'inherited' && random.chance(0.6)) {
    const [onDelete, onUpdate] = [random.pick(ACTIONS), random.pick(ACTIONS)];
    parts.push(
      `FOREIGN KEY (ref) REFERENCES ${parent.name} ON DELETE ${onDelete} ON UPDATE ${onUpdate}`,
    );
  }
  const table = { name, type, key, layout, columns, uniques, parent: parent.name, parts: [] };
  if (earlier.length === 0) {
    statements.push(`CREATE SEQUENCE ids MAXVALUE 7 CYCLE`);
    statements.push(
      `CREATE FUNCTION next_id() RETURNS int LANGUAGE sql AS $$ SELECT nextval('ids')::int $$`,
    );
  }
  const partitioning = ` PARTITION BY HASH (${key.at(-1) ?? 'a'})`;
  statements.push(`CREATE TABLE ${name} (${parts})${layout === 'partitioned' ? partitioning : ''}`);
  if (layout === 'partitioned') {
    for (const n of [0, 1]) {
      statements.push(
        `CREATE TABLE ${name}_${n} PARTITION OF ${name} FOR VALUES WITH (MODULUS 2, REMAINDER ${n})`,
      );
      table.parts.push({ ...table, name: `${name}_${n}` });
    }
  } else if (layout === 'inherited') {
    statements.push(`CREATE TABLE ${name}_child () INHERITS (${name})`);
    table.parts.push({ ...table, name: `${name}_child`, uniques: [] });
  } else if (!uniques.some(([column]) => column === 'u') && random.chance(0.5)) {
    statements.push(`CREATE UNIQUE INDEX ON ${name} (u) WHERE a = 1`);
  }
  return table;
}

function addRoutines(random, { tables, statements }) {
  const [one, two] = [random.pick(tables).name, random.pick(tables).name];
  statements.push(
    `CREATE FUNCTION tally(n int) RETURNS int STABLE LANGUAGE sql ${random.pick([
      `AS $$ SELECT count(*)::int FROM ${one} WHERE a = $1 $$`,
      `RETURN (SELECT sum(b)::int FROM ${one} WHERE a = n)`,
    ])}`,
    `CREATE FUNCTION peak(a int) RETURNS int STABLE LANGUAGE plpgsql AS $$ ${random.pick([
      `DECLARE m int; BEGIN m := (SELECT max(t.b) FROM ${two} t WHERE t.a = 1); RETURN m; END`,
      `#variable_conflict use_variable\nBEGIN RETURN (SELECT max(b) FROM ${two} WHERE a = 1); END`,
      `DECLARE m int; BEGIN EXECUTE 'SELECT max(b) FROM ' || '${two}' INTO m; RETURN m; END`,
    ])} $$`,
    `CREATE FUNCTION bump(n int) RETURNS int LANGUAGE plpgsql AS $$ BEGIN ${random.pick([
      `UPDATE ${one} SET b = b % 6 + 1 WHERE a = n;`,
      `UPDATE ${one} SET b = 3 WHERE a = $1;`,
      `EXECUTE format('UPDATE %I SET b = b %% 6 + 1', '${one}');`,
    ])} RETURN n; END $$`,
  );
}

/** A trigger or a rule. One that writes another table writes a later one, so that it ends. */
function addAutomatism(random, { tables, later }, name) {
  const index = random.int(0, 1);
  const table = random.pick([tables[index], ...tables[index].parts]).name;
  const other = tables[random.int(index + 1, 2)];
  const bump = `UPDATE ${other.name} SET b = b % 6 + 1 WHERE a = ${random.int(1, 3)}`;
  const effect = random.pick([bump, bump, `DELETE FROM ${other.name} WHERE b = 1`]);
  const event = random.pick(['INSERT', 'UPDATE', 'UPDATE OF a', 'DELETE']);
  const trigger = (when, each, body) => [
    `CREATE FUNCTION ${name}() RETURNS trigger LANGUAGE plpgsql AS $$ DECLARE r record; BEGIN ${body}; END $$`,
    `CREATE TRIGGER ${name} ${when} ON ${table} FOR EACH ${each} EXECUTE FUNCTION ${name}()`,
  ];
  const alteration = random.pick([
    'NEW.b := coalesce(NEW.b, 0) % 6 + 1; RETURN NEW',
    'SELECT NEW.a % 6 + 1 INTO NEW.b; RETURN NEW',
    'r := NEW; r.b := coalesce(r.b, 0) % 6 + 1; RETURN r',
    'r := NEW; r.b := coalesce(r.b, 0) % 6 + 1; NEW := r; RETURN NEW',
  ]);
  later.push(
    ...random.oneOf(
      [
        4,
        () =>
          trigger(
            random.pick(['BEFORE INSERT OR UPDATE', 'BEFORE UPDATE OF a']),
            'ROW',
            alteration,
          ),
      ],
      [2, () => trigger(`AFTER ${event}`, 'ROW', `${effect}; RETURN NULL`)],
      [1, () => trigger(`AFTER ${event} OR TRUNCATE`, 'STATEMENT', `${effect}; RETURN NULL`)],
      [1, () => trigger('BEFORE DELETE', 'ROW', `${effect}; RETURN NULL`)],
      [
        1,
        () => [
          `CREATE RULE ${name} AS ON DELETE TO ${table} DO ${random.pick(['ALSO', 'INSTEAD'])} ${effect}`,
        ],
      ],
      [
        1,
        () => [`CREATE RULE ${name} AS ON UPDATE TO ${table} WHERE OLD.a < 4 DO INSTEAD ${effect}`],
      ],
    ),
  );
}

function addViews(random, { tables, relations, writable, statements }) {
  const [base, other] = [random.pick(tables), random.pick(tables)];
  const columns = base.columns.filter(({ name }) => name !== 'g');
  // Its `a` is the table's `b`.
  const swapped = { ...base, name: 'swapped', columns, uniques: [] };
  statements.push(
    `CREATE VIEW swapped AS SELECT id, ref, u, b AS a, a AS b, s FROM ${base.name} WHERE b <> 6`,
  );
  const ints = [
    { name: 'a', type: 'int' },
    { name: 'b', type: 'int' },
  ];
  const kind = random.pick(['VIEW', 'MATERIALIZED VIEW']);
  statements.push(
    `CREATE ${kind} totals AS SELECT a, count(*)::int AS b FROM ${other.name} GROUP BY a`,
  );
  statements.push(`CREATE VIEW paired AS SELECT x.id, x.ref, x.a, y.b FROM ${base.name} x
    LEFT JOIN ${other.name} y ON y.a = x.b`);
  statements.push(`CREATE FUNCTION unpair() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN UPDATE ${other.name} SET b = NEW.b WHERE a = OLD.a; RETURN NULL; END $$`);
  statements.push(
    'CREATE TRIGGER unpair INSTEAD OF UPDATE ON paired FOR EACH ROW EXECUTE FUNCTION unpair()',
  );
  const paired = {
    name: 'paired',
    key: [],
    uniques: [],
    columns: [...columns.slice(0, 2), ...ints],
  };
  relations.push(swapped, paired, { name: 'totals', key: [], uniques: [], columns: ints });
  writable.push(swapped, paired);
}
