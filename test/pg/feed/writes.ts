/* Outside writes, each with the reads that it `changes` and those that it `spares`. */
import { expect, test } from '@jest/globals';
import { ASH, BIRCH, renameAsh, startApp } from './app.js';
import { PUBLISH_ALL, USERS } from './server.js';

const where = (table, condition) => `SELECT * FROM ${table} WHERE ${condition} ORDER BY 1`;
export const user = (condition) => where('users', condition);
const doc = (condition) => where('docs', condition);
const sale = (condition) => where('sales', condition);

const DOCS = `
  CREATE TABLE docs (id int PRIMARY KEY, title text, body text, n int, twice int GENERATED ALWAYS AS (2 * n) STORED);
  ALTER TABLE docs ALTER body SET STORAGE EXTERNAL;
  INSERT INTO docs VALUES (1, 'a', repeat('x', 5000), 1), (2, 'b', 'short', 10);`;
const LONG_BODY = `body = '${'x'.repeat(5000)}'`;
const SALES = `
  CREATE TABLE sales (id int, year int, total int, PRIMARY KEY (id, year)) PARTITION BY LIST (year);
  CREATE TABLE sales_1 PARTITION OF sales FOR VALUES IN (1);
  CREATE TABLE sales_2 (total int, year int NOT NULL, id int NOT NULL);
  ALTER TABLE sales ATTACH PARTITION sales_2 FOR VALUES IN (2);
  INSERT INTO sales VALUES (1, 1, 10), (2, 2, 20), (3, 2, 30);`;
const ALL_SALES = sale('true');
const VIA_ROOT = 'ALTER PUBLICATION cache SET (publish_via_partition_root = true);';

export const COMMON_WRITES = {
  'an insert': {
    write: `INSERT INTO users VALUES (4, 'dogwood', 2)`,
    changes: [user('team = 2'), user('id = 4'), 'SELECT count(*) FROM users'],
    spares: [ASH, user('team = 1'), user('id = 5')],
  },
  'an update': {
    write: 'UPDATE users SET team = 3 WHERE id = 1',
    changes: [ASH, user('team = 1'), user('team = 3')],
    spares: [BIRCH, user('team = 2')],
  },
  'a delete, which carries only the key,': {
    write: 'DELETE FROM users WHERE id = 1',
    changes: [
      ASH,
      user('team = 1'),
      user(`name = 'ash'`),
      'SELECT count(*) FROM users WHERE team = 1',
    ],
    spares: [BIRCH, user('team = 2')],
  },
  'a change of the primary key': {
    write: 'UPDATE users SET id = 9 WHERE id = 1',
    changes: [ASH, user('id = 9'), user('team = 1')],
    spares: [BIRCH, user('team = 2')],
  },
  'an update that leaves out a TOASTed column': {
    schema: DOCS,
    write: `UPDATE docs SET title = 'c' WHERE id = 1`,
    changes: [doc('id = 1'), doc(LONG_BODY)],
    spares: [doc('id = 2'), 'SELECT body FROM docs ORDER BY id'],
  },
  'an update that leaves out a generated column': {
    schema: DOCS,
    write: 'UPDATE docs SET n = 3 WHERE id = 1',
    changes: ['SELECT twice FROM docs WHERE id = 1', doc('twice = 6'), doc('twice = 2')],
    spares: [doc('id = 2')],
  },
  'a transaction of many rows': {
    schema: DOCS,
    write: `UPDATE docs SET n = 0 WHERE id = 1;
      INSERT INTO users SELECT i, 'x', 9 FROM generate_series(10, 3000) i;
      INSERT INTO docs VALUES (3, 'c', '', 4)`,
    changes: [user('id = 3000'), doc('id = 1'), doc('id = 3')],
    spares: [doc('id = 2')],
  },
  'a truncated partition, of which the log says nothing,': {
    schema: SALES + VIA_ROOT,
    write: 'TRUNCATE sales_1',
    changes: [ALL_SALES],
    spares: [ASH],
  },
  'a detached partition': {
    schema: SALES,
    write: 'ALTER TABLE sales DETACH PARTITION sales_1',
    changes: [ALL_SALES],
  },
  'an altered column type': {
    write: 'ALTER TABLE users ALTER team TYPE text',
    changes: [ASH],
  },
};

export const RARE_WRITES = {
  'a change of the primary key under another replica identity': {
    schema: `ALTER TABLE users ALTER name SET NOT NULL; CREATE UNIQUE INDEX names ON users (name);
      ALTER TABLE users REPLICA IDENTITY USING INDEX names;`,
    write: 'UPDATE users SET id = 9 WHERE id = 1; DELETE FROM users WHERE id = 2',
    changes: [ASH, BIRCH, user('id = 9')],
  },
  'an update under a full replica identity': {
    schema: 'ALTER TABLE users REPLICA IDENTITY FULL;',
    write: renameAsh('aspen'),
    changes: [ASH, user(`name = 'aspen'`)],
    spares: [BIRCH, 'SELECT team FROM users ORDER BY id'],
  },
  'a write of a table with no primary key': {
    schema: `CREATE TABLE tags (tag text); ALTER TABLE tags REPLICA IDENTITY FULL;
      INSERT INTO tags VALUES ('a'), ('b');`,
    write: `UPDATE tags SET tag = 'c' WHERE tag = 'a'; DELETE FROM tags WHERE tag = 'b'`,
    changes: ['a', 'b', 'c'].map((tag) => where('tags', `tag = '${tag}'`)),
    spares: [ASH],
  },
  'a change of key that leaves out a TOASTed column': {
    schema: DOCS,
    write: 'UPDATE docs SET id = 3 WHERE id = 1',
    changes: [doc('id = 3'), doc(LONG_BODY)],
  },
  'a value too long for a name': {
    schema: DOCS,
    write: `INSERT INTO docs VALUES (3, 'c', repeat('x', 5000), 0)`,
    changes: [doc(LONG_BODY)],
    spares: [doc('id = 2')],
  },
  'an insert that leaves out a generated column': {
    schema: DOCS,
    write: `INSERT INTO docs VALUES (3, 'c', '', 4)`,
    changes: [doc('twice = 8')],
  },
  'a value that JavaScript would round or trim': {
    schema: 'CREATE TABLE odd (id bigint PRIMARY KEY, word text);',
    write: `INSERT INTO odd VALUES (9007199254740993, U&'\\FEFF\\00E9')`,
    changes: [where('odd', 'id = 9007199254740993'), where('odd', `word = '\uFEFF\u00E9'`)],
    spares: [where('odd', 'id = 9007199254740992')],
  },
  'a cascade and a trigger': {
    schema: `CREATE TABLE posts (id int PRIMARY KEY, author int REFERENCES users ON DELETE CASCADE);
      INSERT INTO posts VALUES (1, 1), (2, 2);
      CREATE FUNCTION hidden() RETURNS trigger LANGUAGE plpgsql AS
        $$ BEGIN EXECUTE 'UPDATE us' || 'ers SET team = 7 WHERE id = 3'; RETURN NULL; END $$;
      CREATE TRIGGER hidden AFTER DELETE ON posts EXECUTE FUNCTION hidden();`,
    write: 'DELETE FROM users WHERE id = 1',
    changes: [where('posts', 'id = 1'), user('id = 3')],
    spares: [where('posts', 'id = 2'), BIRCH],
  },
  'a truncation': {
    schema: DOCS,
    write: 'TRUNCATE users',
    changes: [ASH],
    spares: [doc('id = 1')],
  },
  'a row of a partition with its columns in another order': {
    schema: SALES,
    write: 'UPDATE sales_2 SET total = 0 WHERE id = 2',
    changes: [sale('id = 2 AND year = 2'), where('sales_2', 'id = 2')],
    spares: [sale('id = 3 AND year = 2')],
  },
  'a row that moves to another partition, published by the root,': {
    schema: SALES + VIA_ROOT,
    write: 'UPDATE sales SET year = 1 WHERE id = 2',
    changes: [sale('year = 1'), sale('year = 2'), where('sales_1', 'true')],
    spares: [sale('id = 3 AND year = 2')],
  },
  'a truncated partition': {
    schema: SALES,
    write: 'TRUNCATE sales_1',
    changes: [ALL_SALES],
    spares: [ASH],
  },
  'a row of a partition that is newer than the catalog': {
    schema: SALES,
    write:
      'CREATE TABLE sales_3 PARTITION OF sales FOR VALUES IN (3); INSERT INTO sales VALUES (4, 3, 0)',
    changes: [ALL_SALES],
  },
  'a row of a child table': {
    schema: 'CREATE TABLE guests (PRIMARY KEY (id)) INHERITS (users);',
    write: `INSERT INTO guests VALUES (1, 'alder', 1)`,
    changes: [ASH],
  },
  'a rewrite that keeps the type': {
    write: 'ALTER TABLE users ALTER team TYPE int USING team + 1',
    changes: [ASH],
  },
};

export function testWrites(db, writes) {
  test.each(Object.entries(writes))(
    '%s reaches the entries that it changes',
    async (_, { schema = '', write, changes, spares = [] }) => {
      await db.run(PUBLISH_ALL, USERS + schema);
      const app = await startApp(db);
      await app.warm(...changes, ...spares);
      const before = await Promise.all(changes.map((text) => app.read(text)));
      await db.run(write);
      await app.registry.sync();
      for (const text of spares) expect([text, await app.isHit(text)]).toEqual([text, true]);
      for (const [i, text] of changes.entries()) expect(await db.run(text)).not.toEqual(before[i]);
      await app.expectFresh(...changes, ...spares);
      expect([app.errors, app.warnings]).toEqual([[], []]);
    },
  );
}
