import { describe, expect, test } from '@jest/globals';
import { ANN, DIALECTS, POSTS } from './dialects.js';
import { dependenciesOf, sent, statementsOf, survives, touchedBy } from './support.js';

function expectFate(reads, { kept, dropped }) {
  const label = (write) => JSON.stringify(write.text ? [write.text, write.parameters] : write);
  expect(kept.filter((write) => !survives(reads, write)).map(label)).toEqual([]);
  expect(dropped.filter((write) => survives(reads, write)).map(label)).toEqual([]);
}

describe.each(Object.entries(DIALECTS))('as %s words it', (_name, dialect) => {
  const { one, all, among, page, count, insert, upsert, update, remove, family, familyPage } =
    dialect;
  const newUser = insert('users', [9, 'new@x', 'new']);
  const newAnn = insert('users', [9, 'new@x', 'ann']);
  const postBy = (user) => insert('posts', [90, 'new', user]);
  const ofOtherUsers = [newUser, update('users', 2, 'name', 'z'), remove('users', 2)];
  const ofAnn = [update('users', 1, 'name', 'z'), remove('users', 1), upsert([1, 'ann@x', 'z'])];
  const ofOtherPosts = [
    postBy(2),
    remove('posts', 20),
    update('posts', 20, 'title', 'z'),
    update('posts', 20, 'user_id', 3),
  ];
  const ofHerPosts = [
    postBy(1),
    remove('posts', 11),
    update('posts', 10, 'title', 'z'),
    update('posts', 10, 'user_id', 3),
    update('posts', 20, 'user_id', 1),
    remove('users', 1),
  ];

  test('a read survives writes of other tables, and of columns that it does not mention', () => {
    expectFate(count('users', 'name', 'ann'), {
      kept: [postBy(1), remove('posts', 10), update('users', 1, 'email', 'z')],
      dropped: [update('users', 1, 'name', 'z'), remove('users', 1)],
    });
  });

  test.each([
    ['id', 1],
    ['email', 'ann@x'],
  ])('a row by %s survives writes of other rows', (column, value) => {
    expectFate(one('users', column, value, [ANN]), {
      kept: [...ofOtherUsers, update('users', 2, 'email', 'z'), upsert([2, 'bob@x', 'z'])],
      dropped: [...ofAnn, update('users', 1, 'email', 'z'), update('users', 1, 'id', 7)],
    });
  });

  test('a missing row survives inserts with another value', () => {
    expectFate(one('users', 'email', 'eve@x', []), {
      kept: ofOtherUsers,
      dropped: [insert('users', [9, 'eve@x', 'eve']), update('users', 2, 'email', 'eve@x')],
    });
    expect(survives(one('users', 'id', 9, []), newUser)).toBe(false);
  });

  test('the rows with a value survive writes of rows that do not get it', () => {
    const fate = { kept: [...ofOtherPosts, remove('users', 2)], dropped: ofHerPosts };
    expectFate(all('posts', 'user_id', 1, POSTS), fate);
    expectFate(among('posts', 'user_id', [1, 4], POSTS), {
      ...fate,
      dropped: [...ofHerPosts, postBy(4)],
    });
  });

  test('a page and a count survive inserts with another value', () => {
    const fate = {
      kept: [postBy(2)],
      dropped: [postBy(1), remove('posts', 5), update('posts', 5, 'user_id', 2)],
    };
    expectFate(page('posts', 'user_id', 1, POSTS), fate);
    expectFate(count('posts', 'user_id', 1), fate);
    if (familyPage === undefined) return;
    expectFate(familyPage, {
      kept: [newUser, ...ofOtherPosts],
      dropped: [newAnn, ...ofHerPosts, remove('users', 2)],
    });
  });

  test('a row with its children survives writes of rows that do not join it', () => {
    expectFate(family, {
      kept: [...ofOtherUsers, ...ofOtherPosts],
      dropped: [...ofAnn, ...ofHerPosts],
    });
  });
});

test.each([
  [
    'an inner join',
    'SELECT p.id, u.id, u.name FROM posts p JOIN users u ON u.id = p.user_id',
    [10, 1, 'ann'],
  ],
  [
    'an outer join',
    'SELECT p.id, u.id, u.name FROM posts p LEFT JOIN users u ON u.id = p.user_id',
    [10, 1, 'ann'],
  ],
  [
    'a subquery',
    'SELECT id, (SELECT to_json(o) FROM (SELECT id, name FROM users WHERE id = p.user_id) o) FROM posts p',
    [10, { id: 1, name: 'ann' }],
  ],
  [
    'a lateral join',
    `SELECT p.id, u.data FROM posts p LEFT JOIN LATERAL (SELECT json_build_array(u.id, u.name) AS data
      FROM (SELECT * FROM users WHERE id = p.user_id LIMIT 1) u) u ON true`,
    [10, [1, 'ann']],
  ],
])('a row with its parent, by %s, survives writes of other rows', (_name, text, row) => {
  expectFate(sent(`${text} WHERE p.id = 10`, [], [row]), {
    kept: [
      "INSERT INTO users (name) VALUES ('z')",
      "UPDATE users SET name = 'z' WHERE id = 2",
      'UPDATE posts SET user_id = 1 WHERE id = 20',
      "UPDATE users SET email = 'z' WHERE id = 1",
    ],
    dropped: [
      "UPDATE users SET name = 'z' WHERE id = 1",
      'UPDATE posts SET user_id = 2 WHERE id = 10',
    ],
  });
  // The delete of a user cascades to posts that are known only by this column.
  const withKey = sent(
    `${text.replace('SELECT', 'SELECT p.user_id,')} WHERE p.id = 10`,
    [],
    [[1, ...row]],
  );
  expectFate(withKey, {
    kept: ['DELETE FROM users WHERE id = 2'],
    dropped: ['DELETE FROM users WHERE id = 1'],
  });
});

test('a first page survives writes of rows after it, unless they change the order', () => {
  expectFate(sent('SELECT * FROM users ORDER BY email LIMIT 1', [], [ANN]), {
    kept: ['DELETE FROM users WHERE id = 2', "UPDATE users SET name = 'z' WHERE id = 2"],
    dropped: ["UPDATE users SET email = 'a' WHERE id = 2", 'INSERT INTO users DEFAULT VALUES'],
  });
});

test('merged rows that an offset skips still count, also without an order', () => {
  const read = sent('SELECT DISTINCT id, name FROM users OFFSET 1', [], [[1, 'ann']]);
  expectFate(read, {
    kept: ["UPDATE users SET email = 'z'"],
    dropped: ['DELETE FROM users WHERE id = 2'],
  });
});

test('the condition of a MERGE picks only the rows that match', () => {
  const merge = (when) => `MERGE INTO users USING (SELECT) s ON id = 2 WHEN ${when} THEN DELETE`;
  expectFate(sent('SELECT * FROM users WHERE id = 1', [], [ANN]), {
    kept: [merge('MATCHED')],
    dropped: [merge('NOT MATCHED BY SOURCE')],
  });
});

test('a key of two columns is compared as a whole, and a count of one survives deletes with another', () => {
  expectFate(sent('SELECT * FROM likes WHERE user_id = 1 AND post_id = 2', [], []), {
    kept: ['INSERT INTO likes VALUES (1, 3), (2, 2)'],
    dropped: ['INSERT INTO likes VALUES (1, 2)', 'UPDATE likes SET post_id = 2 WHERE post_id = 3'],
  });
  expectFate(sent('SELECT count(*) FROM likes WHERE post_id = 2', [], [[1]]), {
    kept: ['DELETE FROM likes WHERE (user_id, post_id) IN ((1, 3), (2, 4))'],
    dropped: [
      'DELETE FROM likes WHERE user_id = 1 AND post_id = 2',
      'DELETE FROM likes WHERE user_id = 1',
    ],
  });
});

test('a write of no row touches nothing, unless it is inside WITH', () => {
  expect(touchedBy(sent('DELETE FROM users', [], []))).toEqual([]);
  const inside = sent(
    'WITH d AS (DELETE FROM posts WHERE user_id = $1 RETURNING id) SELECT FROM d LIMIT 0',
    [1],
    [],
  );
  expect(survives(sent('SELECT * FROM posts WHERE id = 10', [], [POSTS[0]]), inside)).toBe(false);
});

test('several rows that one update sets by CASE are known by their keys', () => {
  const flush = `update "users" set "name" = case when ("id" = 7) then 'a' when ("id" = 8) then 'b' else "name" end
    where "id" in (7, 8) returning "id"`;
  const user = (id) => sent('SELECT * FROM users WHERE id = $1', [id], [[id, 'e', 'n']]);
  expect([1, 7, 8].map((id) => survives(user(id), sent(flush, [], [[7], [8]])))).toEqual([
    true,
    false,
    false,
  ]);
});

test('a function that is made, called and dropped in pg_temp counts as its body', () => {
  const text = `CREATE OR REPLACE FUNCTION pg_temp.testfunc(OUT response "users", OUT caught text) RETURNS RECORD AS
    $func_1$ BEGIN INSERT INTO "users" ("id","email","name") VALUES (DEFAULT,'é@x','f') RETURNING * INTO response;
    EXCEPTION WHEN unique_violation THEN GET STACKED DIAGNOSTICS caught = PG_EXCEPTION_DETAIL; END $func_1$ LANGUAGE plpgsql;
    SELECT (testfunc.response)."id", testfunc.caught FROM pg_temp.testfunc(); DROP FUNCTION IF EXISTS pg_temp.testfunc();`;
  const missing = (email) => sent('SELECT * FROM users WHERE email = $1', [email], []);
  expect([survives(missing('é@x'), text), survives(missing('e@x'), text)]).toEqual([false, true]);
  expect(statementsOf(text).map(({ warning, changesSchema }) => warning ?? changesSchema)).toEqual([
    false,
    false,
    false,
  ]);
});

test('a value may be any other if it is not sent as plain text, or its parameter may have another type', () => {
  const missing = sent('SELECT * FROM users WHERE email = $1', ['eve@x'], []);
  const insert = 'INSERT INTO users (email, name) VALUES ($1, $2)';
  expectFate(missing, {
    kept: [
      sent(insert, ['z', 'eve@x']),
      sent(insert, [null, 'z']),
      sent('INSERT INTO users (email, name) VALUES ($1, $1)', ['z']),
    ],
    dropped: [
      sent(insert, [Buffer.from('z'), 'z']),
      sent(insert, ['\ud800', 'z']),
      sent(insert, []),
      sent('INSERT INTO users (id, email) VALUES ($1::int, $1)', ['01']),
      "INSERT INTO users (email) VALUES ('\\145ve@x')",
    ],
  });
});

test('rows that are missing or of another width are not trusted', () => {
  const read = sent('SELECT * FROM users WHERE name = $1', ['ann'], [ANN]);
  const write = "UPDATE users SET email = 'z' WHERE id = 2";
  const outcomes = [
    read.outcome,
    undefined,
    { rowCount: 2, rows: read.outcome.rows },
    { rowCount: 1, rows: [['1']] },
  ];
  expect(outcomes.map((outcome) => survives({ ...read, outcome }, write))).toEqual([
    true,
    false,
    false,
    false,
  ]);
});

test('a column that the catalog lacks makes a write touch everything, and a read of * its table', () => {
  const writes = ['UPDATE users SET age = 1 WHERE id = 1', 'INSERT INTO users (age) VALUES (1)'];
  expect(writes.map((text) => touchedBy(sent(text)))).toEqual([['@'], ['@']]);
  const wider = sent('SELECT * FROM users WHERE id = 1', [], [[...ANN, 30]]);
  expectFate(wider, { kept: ['DELETE FROM posts'], dropped: ['DELETE FROM users WHERE id = 2'] });
});

test('very many rows make few names, and still only of their columns', () => {
  const ids = Array.from({ length: 5000 }, (_, i) => i);
  const read = sent(
    'SELECT id, name FROM users WHERE id = ANY($1)',
    [ids],
    ids.map((id) => [id, 'n']),
  );
  const rename = sent("UPDATE users SET name = 'z' WHERE id = ANY($1)", [ids]);
  const bulk = sent(`INSERT INTO posts (user_id) VALUES ${ids.slice(3000).map(() => '(2)')}`);
  expect(
    Math.max(dependenciesOf(read).length, touchedBy(rename).length, touchedBy(bulk).length),
  ).toBeLessThan(20);
  expectFate(read, { kept: ["UPDATE users SET email = 'z'"], dropped: [rename] });
  expect(survives(sent('SELECT count(*) FROM users WHERE email > $1', ['a']), rename)).toBe(true);
  const posts = (user) => sent('SELECT * FROM posts WHERE user_id = $1', [user], []);
  expect([survives(posts(1), bulk), survives(posts(2), bulk)]).toEqual([true, false]);
});

test('no name holds a value, and a description gives the condition', () => {
  const read = sent('SELECT * FROM users WHERE email = $1', ['secret'], []);
  const names = [
    ...dependenciesOf(read),
    ...touchedBy(sent("UPDATE users SET email = 'secret' WHERE id = 123456")),
  ];
  expect(names.join()).not.toMatch(/secret|123456/);
  const [statement] = statementsOf(
    'SELECT * FROM users u JOIN posts ON user_id = u.id WHERE u.id IN (1, 2)',
  );
  expect(statement.dependencies([]).map((use) => use.describe())).toEqual([
    'public.users where id in (1, 2)',
    'public.posts where user_id in (1, 2)',
  ]);
});
