export async function open({ url, load, size }) {
  const { Pool } = await load('pg');
  const pool = new Pool({ connectionString: url, max: size });
  const callsOn = (client) => {
    const rows = async (text, ...values) => (await client.query(text, values)).rows;
    const where = (table, column) => `FROM ${table} WHERE ${column} = $1`;
    const one = async (table, column, value) =>
      (await rows(`SELECT * ${where(table, column)}`, value))[0];
    return {
      one,
      nameOf: async (id) => (await rows(`SELECT id, name ${where('users', 'id')}`, id))[0],
      all: (table, column, value) => rows(`SELECT * ${where(table, column)} ORDER BY id`, value),
      any: (table, column, values) =>
        rows(`SELECT * FROM ${table} WHERE ${column} = ANY($1) ORDER BY id`, values),
      page: (table, column, value) =>
        rows(`SELECT * ${where(table, column)} ORDER BY id DESC LIMIT $2 OFFSET $3`, value, 2, 1),
      count: (table, column, value) => rows(`SELECT count(*) ${where(table, column)}`, value),
      withPosts: (id) =>
        rows('SELECT * FROM users u LEFT JOIN posts p ON p.user_id = u.id WHERE u.id = $1', id),
      withAuthor: (id) =>
        rows('SELECT * FROM posts p JOIN users u ON u.id = p.user_id WHERE p.id = $1', id),
      insert(table, row) {
        const marks = Object.keys(row).map((_, i) => `$${i + 1}`);
        const text = `INSERT INTO ${table} (${Object.keys(row)}) VALUES (${marks})`;
        return rows(text, ...Object.values(row));
      },
      update: (table, id, column, value) =>
        rows(`UPDATE ${table} SET ${column} = $1 WHERE id = $2`, value, id),
      remove: (table, id) => rows(`DELETE ${where(table, 'id')}`, id),
      upsert: (email, name) =>
        rows(
          'INSERT INTO users (email, name) VALUES ($1, $2) ON CONFLICT (email) DO UPDATE SET name = excluded.name',
          email,
          name,
        ),
    };
  };
  return {
    ...callsOn(pool),
    async transaction(work) {
      const client = await pool.connect();
      try {
        await client.query('BEGIN');
        const result = await work(callsOn(client));
        await client.query('COMMIT');
        return result;
      } catch (error) {
        await client.query('ROLLBACK');
        throw error;
      } finally {
        client.release();
      }
    },
    close: () => pool.end(),
  };
}
