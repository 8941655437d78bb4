import { expect, test } from '@jest/globals';
import * as parser from 'libpg-query';
import { StatementCache } from '../../../src/pg/session/statement-cache.js';

await parser.loadModule();

function setUp() {
  const parsed = [];
  const parseSync = (text) => (parsed.push(text), parser.parseSync(text));
  const cache = new StatementCache({ ...parser, parseSync });
  const of = (text, searchPath = ['public'], isInLoad = true) =>
    cache.analyze(text, cache.scope(undefined, { searchPath }), isInLoad);
  return { of, timesParsed: (text) => parsed.filter((each) => each === text).length };
}

test('a text is parsed once for each search path', () => {
  const { of, timesParsed } = setUp();
  for (const path of ['a', 'a', 'b', 'a', 'b']) of('SELECT 1', [path]);
  expect(timesParsed('SELECT 1')).toBe(2);
});

test('texts that come once push each other out, but not a text that keeps coming', () => {
  const { of, timesParsed } = setUp();
  const long = (i) => `SELECT ${i} -- ${'x'.repeat(10_000)}`;
  for (let i = 0; i < 200; i++) for (const text of [long(i), 'SELECT 1']) of(text);
  of(long(0));
  expect([timesParsed('SELECT 1'), timesParsed(long(0))]).toEqual([1, 2]);
});

test('outside a load, a read is not parsed again for other constants, and all else is', () => {
  for (const [first, second, times] of [
    [`SELECT 1 AS "a", 'b'`, `SELECT 22 AS "a", 'it is'`, 0],
    ['SELECT 1 AS "a 1"', 'SELECT 1 AS "a 2"', 1],
    [`SELECT 1 AS "'a'"`, `SELECT 1 AS "'b'"`, 1],
    ['SELECT 1 AS a1', 'SELECT 1 AS a2', 1],
    ['SELECT 1 AS é1', 'SELECT 1 AS é2', 1],
    ["SET a = 'b'", "SET a = 'c'", 1],
    ["SELECT 1 -- '\n -- '", "SELECT 1 -- '\n; DELETE FROM t -- '", 1],
    ["SELECT 1 /* ' */ /* ' */", "SELECT 1 /* ' */; DELETE FROM t /* ' */", 1],
    ["SELECT $$'$$, $$'$$", "SELECT $$'$$; DELETE FROM t RETURNING $$'$$", 1],
    ["SELECT E'\\'', E'\\''", "SELECT E'\\''; DELETE FROM t RETURNING E'\\''", 1],
  ]) {
    const { of, timesParsed } = setUp();
    for (const text of [first, second]) of(text, [], false);
    expect([second, timesParsed(second)]).toEqual([second, times]);
    of(second, []);
    expect(timesParsed(second)).toBe(1);
  }
});
