/*
 * Each type has few values, so that statements meet often, and has those that are equal though they
 * are written differently.
 */
const uuid = (n) => `abcdef00-0000-4000-8000-00000000000${n}`;
const upTo = (n) => Array.from({ length: n }, (_, i) => i + 1);

export const TYPES = {
  int: { sql: 'int', values: [...upTo(6), ...upTo(6), ...upTo(4), '02', ' 3'] },
  // The last two are one number to JavaScript.
  big: { sql: 'bigint', values: [...upTo(3), '9007199254740993', '9007199254740992'] },
  uuid: { sql: 'uuid', values: [...upTo(5).map(uuid), uuid(1).toUpperCase(), `{${uuid(2)}}`] },
  text: { sql: 'text', values: ['a', 'A', 'b', 'a ', 'c', 'q"\\', 'NULL'] },
  short: { sql: 'varchar(1)', values: ['a', 'a  ', 'b', 'b ', 'c', 'd', 'e'] },
  bool: { sql: 'boolean', values: [true, false, 't', 'yes', 'off'] },
  mood: { sql: 'mood', values: ['sad', 'fine', 'glad'] },
  citext: { sql: 'citext', values: ['a', 'A', 'b', 'B', 'c', 'd'], isLoose: true },
  folded: { sql: 'text COLLATE folded', values: ['a', 'A', 'b', 'B', 'c', 'd'], isLoose: true },
  padded: { sql: 'char(2)', values: ['a', 'a ', 'b', 'b ', 'c', 'd'], isLoose: true },
  numeric: { sql: 'numeric', values: [1, '1.0', 2, '2.00', 3, 4], isLoose: true },
  json: { isLoose: true },
  // Only negative seeds have these.
  day: {
    sql: 'date',
    values: [...upTo(4).map((n) => `2020-01-0${n}`), '2020-1-2', '20200103'],
    isRare: true,
  },
  rounded: {
    sql: 'numeric(2, 1)',
    values: [1, '1.0', '1.04', 1.5, '1.50', 2, '1.96'],
    isLoose: true,
    isRare: true,
  },
  stamp: {
    sql: 'timestamp',
    values: [...upTo(4).map((n) => `2020-01-0${n}`), '2020-01-01 00:00'],
    isRare: true,
  },
};

/** Made once for each database. */
export const PRELUDE = `
  CREATE SCHEMA IF NOT EXISTS shared;
  CREATE EXTENSION IF NOT EXISTS citext SCHEMA shared;
  DO $$ BEGIN CREATE DOMAIN shared.letter AS varchar(1); CREATE DOMAIN shared.whole AS numeric(1);
    EXCEPTION WHEN duplicate_object THEN END $$;
  DO $$ BEGIN
    CREATE COLLATION IF NOT EXISTS shared.folded
      (provider = icu, locale = '@colStrength=secondary', deterministic = false);
  EXCEPTION WHEN feature_not_supported THEN
    -- conda-forge builds its oldest server without ICU.
    CREATE COLLATION IF NOT EXISTS shared.folded FROM "C";
  END $$;`;

export function literal(value) {
  return typeof value === 'string' ? `'${value}'` : String(value);
}

/** Writes the values of one statement, as parameters or in its text. */
export class Values {
  private readonly list = [];
  private readonly share;

  constructor(
    private readonly random,
    mayBind = true,
  ) {
    this.share = mayBind ? random.pick([0, 1, 1, 0.5]) : 0;
  }

  /** Leaves out the parameters of what was written but not used. */
  finish(sql) {
    const numbers = [...new Set(sql.match(/\$\d+/g))] as string[];
    const text = sql.replace(/\$\d+/g, (number) => `$${numbers.indexOf(number) + 1}`);
    return { text, values: numbers.map((number) => this.list[Number(number.slice(1)) - 1]) };
  }

  of(type) {
    const sql = this.exactly(this.random.pick(TYPES[type].values));
    const cast = this.random.chance(0.06) && type !== 'folded';
    return cast ? `${sql}::${TYPES[type].sql}` : sql;
  }

  exactly(value) {
    return this.random.chance(this.share) ? `$${this.list.push(value)}` : literal(value);
  }

  array(type) {
    const values = this.random.times(0, 3, () => this.random.pick(TYPES[type].values));
    if (this.share > 0) return `$${this.list.push(values)}`;
    return `ARRAY[${values.map((value) => literal(String(value)))}]::${TYPES[type].sql.split(' ')[0]}[]`;
  }
}
