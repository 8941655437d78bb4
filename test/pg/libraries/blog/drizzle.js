import { openSql } from './postgres-js.js';

export async function open({ library, url, load, size }) {
  const client = library !== 'drizzle' && (await openSql({ library, url, load, size }));
  const { desc, eq, inArray, relations } = await load('drizzle-orm');
  const { integer, pgTable, serial, text, timestamp } = await load('drizzle-orm/pg-core');
  const { drizzle } = await load(`drizzle-orm/${client ? 'postgres-js' : 'node-postgres'}`);
  const id = () => serial().primaryKey();
  const users = pgTable('users', { id: id(), email: text(), name: text(), bio: text() });
  const posts = pgTable('posts', {
    id: id(),
    user_id: integer(),
    title: text(),
    updated_at: timestamp({ withTimezone: true }).defaultNow(),
  });
  const schema = {
    users,
    posts,
    comments: pgTable('comments', { id: id(), post_id: integer(), body: text() }),
    ofUsers: relations(users, ({ many }) => ({ posts: many(posts) })),
    ofPosts: relations(posts, ({ one }) => ({
      author: one(users, { fields: [posts.user_id], references: [users.id] }),
    })),
  };
  const database = drizzle(
    client ? { client, schema } : { connection: { connectionString: url, max: size }, schema },
  );
  const is = (table, column, value) => eq(schema[table][column], value);
  const callsOn = (db) => {
    const select = (table, condition) => db.select().from(schema[table]).where(condition);
    return {
      one: (table, column, value) => db.query[table].findFirst({ where: is(table, column, value) }),
      nameOf: (id) =>
        db.select({ id: users.id, name: users.name }).from(users).where(eq(users.id, id)),
      all: (table, column, value) =>
        select(table, is(table, column, value)).orderBy(schema[table].id),
      any: (table, column, values) =>
        select(table, inArray(schema[table][column], values)).orderBy(schema[table].id),
      page: (table, column, value) =>
        select(table, is(table, column, value))
          .orderBy(desc(schema[table].id))
          .limit(2)
          .offset(1),
      count: (table, column, value) => db.$count(schema[table], is(table, column, value)),
      latest: () => select('posts').orderBy(desc(posts.id)).limit(10),
      withPosts: (id) =>
        db.query.users.findFirst({ where: eq(users.id, id), with: { posts: true } }),
      withAuthor: (id) =>
        db.query.posts.findFirst({ where: eq(posts.id, id), with: { author: true } }),
      insert: (table, row) => db.insert(schema[table]).values(row),
      update: (table, id, column, value) =>
        db
          .update(schema[table])
          .set({ [column]: value })
          .where(is(table, 'id', id)),
      remove: (table, id) => db.delete(schema[table]).where(is(table, 'id', id)),
      upsert: (email, name) =>
        db
          .insert(users)
          .values({ email, name })
          .onConflictDoUpdate({ target: users.email, set: { name } }),
    };
  };
  return {
    ...callsOn(database),
    transaction: (work) => database.transaction((tx) => work(callsOn(tx))),
    close: () => database.$client.end(),
  };
}
