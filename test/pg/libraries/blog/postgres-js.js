// postgres.js as it is. It prepares each statement once on each connection.
export async function openSql({ library, url, load, size }) {
  const loaded = await load(library.endsWith('4') ? 'postgres4' : 'postgres');
  return (loaded.default ?? loaded)(url, { max: size, onnotice() {} });
}

export async function open(settings) {
  const root = await openSql(settings);
  const callsOn = (sql) => {
    const where = (table, column, value) => sql`FROM ${sql(table)} WHERE ${sql(column)} = ${value}`;
    return {
      one: async (...condition) => (await sql`SELECT * ${where(...condition)}`)[0],
      nameOf: async (id) => (await sql`SELECT id, name ${where('users', 'id', id)}`)[0],
      all: (...condition) => sql`SELECT * ${where(...condition)} ORDER BY id`,
      any: (table, column, values) =>
        sql`SELECT * FROM ${sql(table)} WHERE ${sql(column)} IN ${sql(values)} ORDER BY id`,
      page: (...condition) =>
        sql`SELECT * ${where(...condition)} ORDER BY id DESC LIMIT ${2} OFFSET ${1}`,
      count: (...condition) => sql`SELECT count(*) ${where(...condition)}`,
      withPosts: (id) =>
        sql`SELECT * FROM users u LEFT JOIN posts p ON p.user_id = u.id WHERE u.id = ${id}`,
      withAuthor: (id) =>
        sql`SELECT * FROM posts p JOIN users u ON u.id = p.user_id WHERE p.id = ${id}`,
      insert: (table, row) => sql`INSERT INTO ${sql(table)} ${sql(row)}`,
      update: (table, id, column, value) =>
        sql`UPDATE ${sql(table)} SET ${sql({ [column]: value })} WHERE id = ${id}`,
      remove: (table, id) => sql`DELETE ${where(table, 'id', id)}`,
      upsert: (email, name) =>
        sql`INSERT INTO users ${sql({ email, name })} ON CONFLICT (email) DO UPDATE SET name = excluded.name`,
    };
  };
  return {
    ...callsOn(root),
    preparesItself: true,
    transaction: (work) => root.begin((sql) => work(callsOn(sql))),
    close: () => root.end(),
  };
}
