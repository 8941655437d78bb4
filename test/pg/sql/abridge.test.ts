import { expect, test } from '@jest/globals';
import { abridge } from '../../../src/pg/sql/abridge.js';
import { sent, statementsOf, survives, warningOf } from './support.js';

const many = (item, separator = ', ', length = 20_000) =>
  Array.from({ length }, (_, i) => item(i)).join(separator);
const USERS = sent('SELECT * FROM users WHERE id = 19999', [], []);
const LIKES = sent('SELECT * FROM likes', [], []);
const rows = (last = '') =>
  `INSERT INTO users VALUES ${many((i) => `(${i}, 'a''${i}', NULL)`)}${last}`;

test.each([
  ['constants', rows()],
  ['a comment first, and a semicolon last', `/* a /* b */ ' */ -- '\n${rows(';')}`],
  ['parameters', `INSERT INTO users VALUES ${many((i) => `($${2 * i + 1}, $${2 * i + 2}::text)`)}`],
  [
    'escapes and dollar quotes',
    `INSERT INTO users VALUES ${many((i) => `(-${i}.5, E'\\',(\\\\', $a$')$$,$a$)`)}`,
  ],
  ['a list', `DELETE FROM "users" WHERE id IN (${many(String)}) RETURNING id`],
  ['an array', `DELETE FROM users WHERE id = ANY (ARRAY[${many(String)}])`],
  ['alternatives', `UPDATE users SET name = '' WHERE ${many((i) => `(id = ${i})`, ' OR ')}`],
  ['one long text', `UPDATE users SET name = '${'x'.repeat(1_000_000)}'`],
])('a very long write with %s drops its table, and no other', (_, text) => {
  expect(abridge(text).length).toBeLessThan(10_000);
  expect([survives(USERS, text), survives(LIKES, text)]).toEqual([false, true]);
});

test('a row that names more than the others is kept', () => {
  const text = rows(', (1, (SELECT count(*) FROM likes), nextval(1)), (2, true, false)');
  expect(abridge(text)).toMatch(/NULL\), \(1, \(SELECT count\(\*\) FROM likes\), nextval\(1\)\)/);
  expect(abridge(`SELECT ${many(String)}, likes, 1 FROM users, likes, posts`)).toMatch(
    /users, likes, posts$/,
  );
});

test('a very long read is not cached, and drops nothing', () => {
  const [statement] = statementsOf(many((i) => `SELECT ${i} FROM users`, ' UNION ALL '));
  expect([statement.writes, statement.obstacles]).toEqual([
    false,
    [expect.objectContaining({ liftedBy: 'none' })],
  ]);
});

test('a long text of few tokens is followed as it is', () => {
  const text = `SELECT ${many((i) => `"users"."name" AS "${'alias'.repeat(10)}${i}"`, ', ', 1000)} FROM users`;
  expect([abridge(text), statementsOf(text)[0].obstacles]).toEqual([text, []]);
});

test.each([
  ['several statements', many((i) => `DELETE FROM users WHERE id = ${i}`, '; ')],
  ['settings', `SELECT ${many((i) => `set_config('app.n', '${i}', false)`)}`],
  ['an open quote', `${rows()} '`],
  ['an open name', `${rows()} "`],
  ['an open comment', `${rows()} /*`],
  ['a stray bracket', `${rows()})`],
  ['too many shapes', `SELECT ${many((i) => `c${i}`)} FROM users`],
  ['too many characters', rows(' '.repeat(4_000_000))],
])('a very long text with %s drops everything, and says what to do', (_, text) => {
  expect([survives(LIKES, text), warningOf(statementsOf(text)[0])]).toEqual([
    false,
    expect.stringContaining('in parts'),
  ]);
});

test('a very long array is a value that is not known', () => {
  const ids = `{${many((i) => i + 100_000)}}`;
  const write = sent('DELETE FROM users WHERE id = ANY ($1)', [ids]);
  expect(survives(sent('SELECT * FROM users WHERE id = 1', [], [[1, 'a', 'b']]), write)).toBe(
    false,
  );
  const [read] = statementsOf('SELECT * FROM users WHERE id = ANY ($1)');
  expect([read.obstaclesWith([ids]), read.obstaclesWith([ids.repeat(4)])]).toEqual([
    [],
    [expect.objectContaining({ liftedBy: 'ttl' })],
  ]);
});
