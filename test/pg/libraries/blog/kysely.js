import { openSql } from './postgres-js.js';

async function dialectOf({ library, url, load, size }) {
  if (library === 'kysely') {
    const [{ PostgresDialect }, { Pool }] = [await load('kysely'), await load('pg')];
    return new PostgresDialect({ pool: new Pool({ connectionString: url, max: size }) });
  }
  const { PostgresJSDialect } = await load('kysely-postgres-js');
  return new PostgresJSDialect({ postgres: await openSql({ library, url, load, size }) });
}

export async function open({ load, ...settings }) {
  const { Kysely } = await load('kysely');
  const { jsonArrayFrom, jsonObjectFrom } = await load('kysely/helpers/postgres');
  const kysely = new Kysely({ dialect: await dialectOf({ load, ...settings }) });
  const callsOn = (db) => {
    const from = (table, column, value, operator = '=') =>
      db.selectFrom(table).where(column, operator, value);
    const related = (eb, table, ours, theirs) =>
      eb.selectFrom(table).selectAll().whereRef(ours, '=', theirs);
    return {
      one: (...condition) =>
        from(...condition)
          .selectAll()
          .executeTakeFirst(),
      nameOf: (id) => from('users', 'id', id).select(['id', 'name']).executeTakeFirst(),
      all: (...condition) =>
        from(...condition)
          .selectAll()
          .orderBy('id')
          .execute(),
      any: (...condition) =>
        from(...condition, 'in')
          .selectAll()
          .orderBy('id')
          .execute(),
      page: (...condition) =>
        from(...condition)
          .selectAll()
          .orderBy('id', 'desc')
          .limit(2)
          .offset(1)
          .execute(),
      count: (...condition) =>
        from(...condition)
          .select(db.fn.countAll().as('count'))
          .execute(),
      withPosts: (id) =>
        from('users', 'id', id)
          .selectAll()
          .select((eb) =>
            jsonArrayFrom(related(eb, 'posts', 'posts.user_id', 'users.id')).as('posts'),
          )
          .executeTakeFirst(),
      withAuthor: (id) =>
        from('posts', 'id', id)
          .selectAll()
          .select((eb) =>
            jsonObjectFrom(related(eb, 'users', 'users.id', 'posts.user_id')).as('author'),
          )
          .executeTakeFirst(),
      insert: (table, row) => db.insertInto(table).values(row).execute(),
      update: (table, id, column, value) =>
        db.updateTable(table).set(column, value).where('id', '=', id).execute(),
      remove: (table, id) => db.deleteFrom(table).where('id', '=', id).execute(),
      upsert: (email, name) =>
        db
          .insertInto('users')
          .values({ email, name })
          .onConflict((conflict) => conflict.column('email').doUpdateSet({ name }))
          .execute(),
    };
  };
  return {
    ...callsOn(kysely),
    transaction: (work) => kysely.transaction().execute((tx) => work(callsOn(tx))),
    close: () => kysely.destroy(),
  };
}
