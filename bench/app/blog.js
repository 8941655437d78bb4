// A blog's tables, and its reads and writes on each driver.
export const ROWS = { users: 20_000, posts: 60_000, comments: 200_000 };

export const SCHEMA = `
  CREATE TABLE users (id serial PRIMARY KEY, name text NOT NULL, email text NOT NULL UNIQUE, bio text NOT NULL,
    created_at timestamptz NOT NULL DEFAULT '2026-01-01');
  CREATE TABLE posts (id serial PRIMARY KEY, user_id int NOT NULL REFERENCES users, title text NOT NULL,
    body text NOT NULL, created_at timestamptz NOT NULL DEFAULT '2026-01-01');
  CREATE TABLE comments (id serial PRIMARY KEY, post_id int NOT NULL REFERENCES posts,
    user_id int NOT NULL REFERENCES users, body text NOT NULL, created_at timestamptz NOT NULL DEFAULT '2026-01-01');
  INSERT INTO users (name, email, bio)
    SELECT 'User ' || i, i || '@example.com', repeat('bio ', 20) FROM generate_series(1, ${ROWS.users}) i;
  INSERT INTO posts (user_id, title, body)
    SELECT 1 + i % ${ROWS.users}, 'Post ' || i, repeat('text ', 100) FROM generate_series(1, ${ROWS.posts}) i;
  INSERT INTO comments (post_id, user_id, body)
    SELECT 1 + i % ${ROWS.posts}, 1 + i * 7 % ${ROWS.users}, repeat('word ', 20) FROM generate_series(1, ${ROWS.comments}) i;
  CREATE INDEX ON posts (user_id);
  CREATE INDEX ON comments (post_id, id);
  ANALYZE`;

const PAGE = 20;

async function onTypeorm(url) {
  const { DataSource, EntitySchema } = await import('typeorm');
  const [text, id] = [{ type: 'text' }, { type: 'int', primary: true, generated: true }];
  const createdAt = { type: 'timestamptz', name: 'created_at', insert: false };
  const userId = { type: 'int', name: 'user_id' };
  const author = { type: 'many-to-one', target: 'User', joinColumn: { name: 'user_id' } };
  const entity = (target, tableName, columns, relations) =>
    new EntitySchema({
      name: target.name,
      target,
      tableName,
      columns: { id, ...columns, createdAt },
      relations,
    });
  const postId = { type: 'int', name: 'post_id' };
  const entities = [
    entity(class User {}, 'users', { name: text, email: text, bio: text }),
    entity(class Post {}, 'posts', { userId, title: text, body: text }, { author }),
    entity(class Comment {}, 'comments', { postId, userId, body: text }, { author }),
  ];
  const source = await new DataSource({ type: 'postgres', url, entities }).initialize();
  const [users, posts, comments] = entities.map((it) => source.getRepository(it));
  const newest = { order: { id: 'DESC' }, take: PAGE };
  return {
    user: (id) => users.findOneBy({ id }),
    post: (id) => posts.findOne({ where: { id }, relations: { author: true } }),
    comments: (postId) =>
      comments.find({ where: { postId }, relations: { author: true }, ...newest }),
    postsBy: (userId, page) =>
      posts.findAndCount({ where: { userId }, ...newest, skip: PAGE * (page - 1) }),
    addComment: (comment) => comments.save(comments.create(comment)),
    addPost: (post) => posts.save(posts.create(post)),
    editPost: (id, fields) => posts.update(id, fields),
    editUser: (id, fields) => users.update(id, fields),
  };
}

async function onKysely(url) {
  const { CamelCasePlugin, Kysely } = await import('kysely');
  const { PostgresJSDialect } = await import('kysely-postgres-js');
  const { default: postgres } = await import('postgres');
  const dialect = new PostgresJSDialect({ postgres: postgres(url) });
  const db = new Kysely({ dialect, plugins: [new CamelCasePlugin()] });
  const withAuthor = (table) =>
    db
      .selectFrom(table)
      .innerJoin('users', 'users.id', `${table}.userId`)
      .selectAll(table)
      .select(['users.name as authorName', 'users.bio as authorBio']);
  const newest = (query, table) => query.orderBy(`${table}.id`, 'desc').limit(PAGE);
  const add = (table) => (row) => db.insertInto(table).values(row).returning('id').execute();
  const edit = (table) => (id, fields) =>
    db.updateTable(table).set(fields).where('id', '=', id).execute();
  return {
    user: (id) => db.selectFrom('users').selectAll().where('id', '=', id).executeTakeFirst(),
    post: (id) => withAuthor('posts').where('posts.id', '=', id).executeTakeFirst(),
    comments: (id) => newest(withAuthor('comments').where('postId', '=', id), 'comments').execute(),
    async postsBy(userId, page) {
      const own = db.selectFrom('posts').where('userId', '=', userId);
      return [
        await newest(own.selectAll(), 'posts')
          .offset(PAGE * (page - 1))
          .execute(),
        await own.select(db.fn.countAll().as('count')).executeTakeFirst(),
      ];
    },
    addComment: add('comments'),
    addPost: add('posts'),
    editPost: edit('posts'),
    editUser: edit('users'),
  };
}

export const DRIVERS = { 'TypeORM on `pg`': onTypeorm, 'Kysely on postgres.js': onKysely };
