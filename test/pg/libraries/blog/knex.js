export async function open({ url, load, size }) {
  const { knex } = await load('knex');
  const database = knex({ client: 'pg', connection: url, pool: { min: 0, max: size } });
  const callsOn = (db) => ({
    one: (table, column, value) => db(table).where(column, value).first(),
    nameOf: (id) => db('users').where({ id }).first('id', 'name'),
    all: (table, column, value) => db(table).where(column, value).orderBy('id'),
    any: (table, column, values) => db(table).whereIn(column, values).orderBy('id'),
    page: (table, column, value) =>
      db(table).where(column, value).orderBy('id', 'desc').limit(2).offset(1),
    count: (table, column, value) => db(table).where(column, value).count(),
    withPosts: (id) =>
      db('users').leftJoin('posts', 'posts.user_id', 'users.id').where('users.id', id),
    withAuthor: (id) =>
      db('posts').join('users', 'users.id', 'posts.user_id').where('posts.id', id).first(),
    insert: (table, row) => db(table).insert(row),
    update: (table, id, column, value) => db(table).where({ id }).update(column, value),
    remove: (table, id) => db(table).where({ id }).delete(),
    upsert: (email, name) => db('users').insert({ email, name }).onConflict('email').merge(),
  });
  return {
    ...callsOn(database),
    transaction: (work) => database.transaction((tx) => work(callsOn(tx))),
    close: () => database.destroy(),
  };
}
