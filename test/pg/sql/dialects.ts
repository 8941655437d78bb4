/*
 * How each library words its everyday calls. User 1 is ann, with the posts 10 and 11.
 * A read is given its rows, and a write the row that it returns.
 */
import { sent } from './support.js';

const USER = ['id', 'email', 'name'];
const POST = ['id', 'title', 'user_id'];
export const ANN = [1, 'ann@x', 'ann'];
export const POSTS = [
  [10, 'first', 1],
  [11, 'second', 1],
];
const JOINED = POSTS.map((post) => [...ANN, ...post]);
const OBJECTS = POSTS.map(([id, title, user_id]) => ({ id, title, user_id }));
const COLUMNS = { users: USER, posts: POST };

const each = (table, write) => COLUMNS[table].map(write).join(', ');
const quoted = (value) => (typeof value === 'string' ? `'${value}'` : value);
const placeholders = (values, from = 1) => values.map((_, i) => `$${from + i}`).join(', ');

/** The text has its values in it. */
const inlined = ({ text, parameters, outcome }) => ({
  text: text.replace(/\$(\d+)/g, (_, n) => quoted(parameters[n - 1])),
  parameters: [],
  outcome,
});

function writes({ returning = (_table) => '', id = '', where = (key) => `"id" = ${key}` } = {}) {
  const result = (table, row) => {
    const clause = returning(table);
    return clause === '' ? undefined : [row.slice(0, clause.split(',').length)];
  };
  const insert = (table, row, conflict = '') => {
    const [columns, values] = [COLUMNS[table].slice(id ? 0 : 1), row.slice(1)];
    const text = `INSERT INTO "${table}" (${columns.map((name) => `"${name}"`)})
      VALUES (${id}${placeholders(values)}) ${conflict} ${returning(table)}`;
    return sent(text, values, result(table, row));
  };
  return {
    insert,
    upsert: (row) =>
      insert(
        'users',
        row,
        `ON CONFLICT ("email") DO UPDATE SET "email" = EXCLUDED."email", "name" = EXCLUDED."name"`,
      ),
    update: (table, key, column, value) =>
      sent(`UPDATE "${table}" SET "${column}" = $1 WHERE ${where('$2')}`, [value, key]),
    remove: (table, key) => sent(`DELETE FROM "${table}" WHERE ${where('$1')}`, [key]),
  };
}

/** @param select - Gives the text up to the value of the condition. */
function reads(select, { one = '', all = '', more = [] } = {}) {
  return {
    one: (table, column, value, rows) =>
      sent(`${select(table, column)} = $1${one}`, [value, ...more], rows),
    all: (table, column, value, rows) =>
      sent(`${select(table, column)} = $1${all}`, [value, '0'], rows),
    among: (table, column, values, rows) =>
      sent(`${select(table, column)} IN (${placeholders(values)})`, values, rows),
    page: (table, column, value, rows) =>
      sent(`${select(table, column)} = $1 ORDER BY 1 LIMIT $2 OFFSET $3`, [value, 2, 2], rows),
    count: (table, column, value) =>
      sent(`select count(*) as "c" from "${table}" where "${column}" = $1`, [value], [[2]]),
  };
}

const star = (table, column) => `select * from "${table}" where "${column}"`;
const aliased = (table) => each(table, (name) => `"${table}_"."${name}" AS "${table}_${name}"`);
const joinedFrom = `FROM "users" "users_" LEFT JOIN "posts" "posts_" ON "posts_"."user_id"="users_"."id"`;
const typeormJoin = (where) =>
  `SELECT ${aliased('users')}, ${aliased('posts')} ${joinedFrom} WHERE ${where}`;
const typeormIds = (column, tail) =>
  `SELECT DISTINCT "d"."users_id" AS "ids_users_id" FROM (${typeormJoin(`(("users_"."${column}" = $1))`)}) "d"
    ORDER BY "users_id" ASC ${tail}`;

function typeorm(where) {
  const second = (column, value) =>
    sent(
      typeormJoin(`( (("users_"."${column}" = $1)) ) AND ( "users_"."id" IN (1) )`),
      [value],
      JOINED,
    );
  return {
    ...reads(
      (table, column) =>
        `SELECT ${aliased(table)} FROM "${table}" "${table}_" WHERE "${table}_"."${column}"`,
      { one: ' LIMIT 1' },
    ),
    ...writes({ returning: () => 'RETURNING "id"', where }),
    family: [sent(typeormIds('id', 'LIMIT 1'), [1], [[1]]), second('id', 1)],
    familyPage: [
      sent(typeormIds('name', 'LIMIT 1 OFFSET 1'), ['ann'], [[1]]),
      second('name', 'ann'),
      sent(
        `SELECT COUNT(DISTINCT("users_"."id")) AS "cnt" ${joinedFrom} WHERE (("users_"."name" = $1))`,
        ['ann'],
        [[2]],
      ),
    ],
  };
}

function inlining(dialect, keeps = []) {
  const wrap = ([name, call]) => [
    name,
    keeps.includes(name) ? call : (...args) => inlined(call(...args)),
  ];
  return Object.fromEntries(Object.entries(dialect).map(wrap));
}

const inSchema = (table) => each(table, (name) => `"public"."${table}"."${name}"`);
const prismaReads = reads(
  (table, column) =>
    `SELECT ${inSchema(table)} FROM "public"."${table}" WHERE "public"."${table}"."${column}"`,
  { one: ' AND 1=1 LIMIT $2 OFFSET $3', all: ' OFFSET $2', more: ['1', '0'] },
);
const prisma = {
  ...prismaReads,
  ...writes({
    returning: (table) => `RETURNING ${inSchema(table)}`,
    where: (key) => `("id" = ${key} AND 1=1)`,
  }),
  count: (table, column, value) =>
    sent(
      `SELECT COUNT(*) AS "_count$_all" FROM (SELECT "public"."${table}"."id" FROM "public"."${table}"
        WHERE "public"."${table}"."${column}" = $1 OFFSET $2) AS "sub"`,
      [value, '0'],
      [[2]],
    ),
  family: [prismaReads.one('users', 'id', 1, [ANN]), prismaReads.all('posts', 'user_id', 1, POSTS)],
};

const mikroJoin = `select "u0".*, ${each('posts', (name) => `"p1"."${name}" as "p1__${name}"`)} from "users" as "u0"
  left join "posts" as "p1" on "u0"."id" = "p1"."user_id"`;
const plainJoin = sent(
  'select * from users u left join posts p on p.user_id=u.id where u.id=$1',
  [1],
  JOINED,
);
const listed = (table, column) =>
  `select ${each(table, (name) => `"${name}"`)} from "${table}" where "${table}"."${column}"`;

export const DIALECTS = {
  pg: {
    ...reads(star),
    ...writes({ returning: () => 'returning id' }),
    among: (table, column, values, rows) =>
      sent(`${star(table, column)} = ANY($1)`, [`{${values.map((it) => `"${it}"`)}}`], rows),
    family: plainJoin,
  },
  Knex: { ...reads(star, { one: ' limit $2', more: [1] }), ...writes(), family: plainJoin },
  Kysely: {
    ...reads(star),
    ...writes(),
    family: sent(
      `select *, (select coalesce(json_agg(agg), '[]') from (select * from "posts"
        where "posts"."user_id" = "users"."id") as agg) as "posts" from "users" where "id" = $1`,
      [1],
      [[...ANN, OBJECTS]],
    ),
  },
  Drizzle: {
    ...reads(listed, { one: ' limit $2', more: [1] }),
    ...writes({ id: 'default, ' }),
    family: sent(
      `select ${each('users', (name) => `"users"."${name}"`)}, "up"."data" as "posts" from "users" "users"
        left join lateral (select coalesce(json_agg(json_build_array(${each('posts', (name) => `"up"."${name}"`)})),
        '[]'::json) as "data" from (select *, row_number() over (order by "up"."title") from "posts" "up"
        where "up"."user_id" = "users"."id" order by "up"."title") "up") "up" on true where "users"."id" = $1 limit $2`,
      [1, 1],
      [[...ANN, POSTS]],
    ),
  },
  'TypeORM 1': typeorm(undefined),
  'TypeORM 0.3': typeorm((key) => `"id" IN (${key})`),
  Prisma: prisma,
  'Prisma with joins': {
    ...prisma,
    family: sent(
      `SELECT ${each('users', (name) => `"t0"."${name}"`)}, "up"."data" AS "posts" FROM "public"."users" AS "t0"
        LEFT JOIN LATERAL (SELECT COALESCE(JSONB_AGG("data"), '[]') AS "data" FROM (SELECT "t3"."data" FROM
        (SELECT JSONB_BUILD_OBJECT(${each('posts', (name) => `'${name}', "t2"."${name}"`)}) AS "data" FROM
        (SELECT "t1".* FROM "public"."posts" AS "t1" WHERE "t0"."id" = "t1"."user_id" /* root */) AS "t2") AS "t3")
        AS "t4") AS "up" ON true WHERE ("t0"."id" = $1 AND 1=1) LIMIT $2`,
      [1, '1'],
      [[...ANN, OBJECTS]],
    ),
  },
  Sequelize: {
    ...inlining(
      {
        ...reads(listed),
        ...writes({
          id: 'DEFAULT, ',
          returning: (table) => `RETURNING ${each(table, (name) => `"${name}"`)}`,
        }),
      },
      ['insert', 'upsert', 'update'],
    ),
    family: sent(typeormJoin('"users_"."id" = 1'), [], JOINED),
    familyPage: sent(
      `SELECT "User".*, ${aliased('posts')} FROM (SELECT "id", "email", "name" FROM "users" AS "User"
        WHERE "name" = 'ann' ORDER BY "User"."id" LIMIT 1 OFFSET 1) AS "User"
        LEFT OUTER JOIN "posts" AS "posts_" ON "User"."id" = "posts_"."user_id" ORDER BY "User"."id";`,
      [],
      JOINED,
    ),
  },
  MikroORM: {
    ...inlining({
      ...reads((table, column) => `select "u0".* from "${table}" as "u0" where "u0"."${column}"`, {
        one: ' limit 1',
      }),
      ...writes({ returning: () => 'returning "id"', where: (key) => `"id" in (${key})` }),
    }),
    family: sent(`${mikroJoin} where "u0"."id" = 1`, [], JOINED),
    familyPage: sent(
      `${mikroJoin} where "u0"."id" in (select "u0"."id" from (select "u0"."id" from "users" as "u0"
        left join "posts" as "p1" on "u0"."id" = "p1"."user_id" where "u0"."name" = 'ann' group by "u0"."id"
        order by min("u0"."id") asc limit 1 offset 1) as "u0") order by "u0"."id" asc`,
      [],
      JOINED,
    ),
  },
};
