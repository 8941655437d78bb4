// A blog's tables. Each file beside this one gives the same calls on them, in one library's idiom.
export const SCHEMA = `
  CREATE TABLE users (id serial PRIMARY KEY, email text NOT NULL UNIQUE, name text NOT NULL, bio text);
  CREATE TABLE posts (
    id serial PRIMARY KEY,
    user_id int NOT NULL REFERENCES users,
    title text NOT NULL,
    updated_at timestamptz NOT NULL DEFAULT now()
  );
  CREATE TABLE comments (
    id serial PRIMARY KEY,
    post_id int NOT NULL REFERENCES posts ON DELETE CASCADE,
    body text NOT NULL
  );
  CREATE INDEX ON posts (user_id);
  CREATE INDEX ON comments (post_id);
  CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql
    AS 'BEGIN NEW.updated_at = now(); RETURN NEW; END';
  CREATE TRIGGER stamp BEFORE UPDATE ON posts FOR EACH ROW EXECUTE FUNCTION stamp()`;

/** Posts go round the authors, and comments round the posts. */
export const rowsOf = ({ users, authors = users, posts, comments }) => `
  TRUNCATE users, posts, comments RESTART IDENTITY;
  INSERT INTO users (email, name) SELECT 'u' || i || '@x', 'n' || i FROM generate_series(1, ${users}) i;
  INSERT INTO posts (user_id, title)
    SELECT 1 + (i - 1) % ${authors}, 't' || i FROM generate_series(1, ${posts}) i;
  INSERT INTO comments (post_id, body)
    SELECT 1 + (i - 1) % ${posts}, 'b' || i FROM generate_series(1, ${comments}) i`;

export const LIBRARIES = {
  pg: './pg.js',
  typeorm: './typeorm.js',
  typeorm03: './typeorm.js',
  prisma: './prisma.js',
  drizzle: './drizzle.js',
  kysely: './kysely.js',
  knex: './knex.js',
  sequelize: './sequelize.js',
  'mikro-orm': './mikro-orm.js',
  'postgres.js': './postgres-js.js',
  'postgres.js 4': './postgres-js.js',
  'drizzle on postgres.js': './drizzle.js',
  'kysely on postgres.js': './kysely.js',
};

/** `load` gives a package by its name, through `require` or `import`. */
export async function openBlog(library, url, { load = importPackage, size = 2, ...more } = {}) {
  const { open } = await import(LIBRARIES[library]);
  return open({ library, url, load, size, ...more });
}

export async function importPackage(name) {
  const namespace = await import(name);
  return { ...namespace.default, ...namespace };
}
