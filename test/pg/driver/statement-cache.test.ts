import { expect, test } from '@jest/globals';
import * as parser from 'libpg-query';
import { StatementCache } from '../../../src/pg/session/statement-cache.js';
import { parametersOf, templateOf } from '../../../src/pg/sql/template.js';

await parser.loadModule();

function setUp(limit = Infinity) {
  const parsed = [];
  const parseSync = (text) => (parsed.push(text), parser.parseSync(text));
  const memory = { limit, used: 0, reserve: (bytes) => (memory.used += bytes) };
  const cache = new StatementCache({ ...parser, parseSync }, memory);
  const of = (text, searchPath = ['public']) =>
    cache.analyzeSent({ text, parameters: [] }, cache.scope(undefined, { searchPath }));
  return { cache, of, parsed, memory };
}

test('a text is parsed once for each search path', () => {
  const { of, parsed } = setUp();
  for (const path of ['a', 'a', 'b', 'a', 'b']) of('TABLE a', [path]);
  expect(parsed).toHaveLength(2);
});

test('texts that come once push each other out within a quarter of the limit, but not a text that keeps coming', () => {
  const { cache, of, parsed, memory } = setUp(1_000_000);
  for (let i = 0; i < 500; i++) {
    for (const text of [`TABLE t${i}`, 'TABLE hot']) of(text);
    expect(memory.used).toBeLessThanOrEqual(250_000);
  }
  of('TABLE t0');
  expect(
    ['TABLE hot', 'TABLE t0'].map((text) => parsed.filter((it) => it === text).length),
  ).toEqual([1, 2]);
  cache.clear();
  expect(memory.used).toBe(0);
});

test.each([
  [
    "SELECT * FROM t WHERE a = 1 AND b <> 'x' LIMIT 5",
    "SELECT * FROM t WHERE a = -22 AND b <> 'it''s' LIMIT 6",
    ['-22', "it's", '6'],
  ],
  ['SELECT a FROM t WHERE a IN (1, 2)', 'SELECT a FROM t WHERE a IN (3, 4)', ['3', '4']],
  [
    "INSERT INTO t VALUES (1, 'a'), (2, lower('b'))",
    "INSERT INTO t VALUES (3, 'c'), (4, lower('d'))",
    ['3', 'c', '4', 'd'],
  ],
  [
    'UPDATE t SET a = 1.5 WHERE b BETWEEN 1 AND 2',
    'UPDATE t SET a = 2.5 WHERE b BETWEEN 3 AND 4',
    ['2.5', '3', '4'],
  ],
  ['/* a */ SELECT a FROM t -- b', "/* ' */ SELECT a /* c */ FROM t -- '", []],
])('%s shares its analysis with %s', (first, second, values) => {
  const { of, parsed } = setUp();
  const [a, b] = [of(first), of(second)];
  expect([a.analysis === b.analysis, b.parameters, parsed.length]).toEqual([true, values, 1]);
});

test.each([
  ['SELECT a, b FROM t ORDER BY 1', 'SELECT a, b FROM t ORDER BY 2'],
  ['SELECT a, b FROM t ORDER BY a, (1)', 'SELECT a, b FROM t ORDER BY a, (2)'],
  ['SELECT a, b FROM t ORDER BY - -1', 'SELECT a, b FROM t ORDER BY - -2'],
  ['SELECT DISTINCT ON (1) a, b FROM t', 'SELECT DISTINCT ON (2) a, b FROM t'],
  [
    'SELECT a FROM t WHERE a IN (SELECT b FROM u GROUP BY c, 1)',
    'SELECT a FROM t WHERE a IN (SELECT b FROM u GROUP BY c, 2)',
  ],
  ['VALUES (a, b) ORDER BY x, (1)', 'VALUES (a, b) ORDER BY x, (2)'],
  ['SELECT a::varchar(1) FROM t', 'SELECT a::varchar(2) FROM t'],
  ['SELECT a FROM t WHERE a = 1', "SELECT a FROM t WHERE a = '1'"],
  ['SELECT a FROM t WHERE a = 1', 'SELECT a FROM t WHERE a = 1.5'],
  ["SELECT json_build_object('a', a) FROM t", "SELECT json_build_object('b', a) FROM t"],
  ["SELECT set_config('a.b', 'c', false)", "SELECT set_config('a.b', 'd', false)"],
  ['SELECT 1 AS "a = 1"', 'SELECT 1 AS "a = 2"'],
  [`SELECT 1 AS "='a'"`, `SELECT 1 AS "='b'"`],
  ['SELECT a FROM t WHERE a = é1', 'SELECT a FROM t WHERE a = é2'],
  ["SET a = 'b'", "SET a = 'c'"],
  ["SELECT 1; SET a = 'b'", "SELECT 1; SET a = 'c'"],
  ["SELECT 1 -- '\n -- '", "SELECT 1 -- '\n; DELETE FROM t -- '"],
  ["SELECT 1 /* ' */ /* ' */", "SELECT 1 /* ' */; DELETE FROM t /* ' */"],
  ["SELECT 1 /* /* */ = ' */ -- '", "SELECT 1 /* /* */ = ' */; DELETE FROM t -- '"],
  ["SELECT $$='$$, $$'$$", "SELECT $$='$$; DELETE FROM t RETURNING $$'$$"],
  ["SELECT E'\\'', E'\\''", "SELECT E'\\''; DELETE FROM t RETURNING E'\\''"],
])('%s does not share it with %s', (first, second) => {
  const { of } = setUp();
  expect(of(first).analysis).not.toBe(of(second).analysis);
});

test('a text whose template does not parse is analyzed as it is', () => {
  const { analysis, parameters } = setUp().of("SELECT a FROM t WHERE a = 'one'\n'two'");
  expect([analysis.onlySelects, parameters]).toEqual([true, []]);
});

test("a template's values come after the statement's own parameters", () => {
  const template = templateOf("SELECT a FROM t WHERE a = 'x' AND b = $2 AND c = $1");
  expect([template.text.replace(/\s+/g, ' '), parametersOf(template, [1, 2])]).toEqual([
    'SELECT a FROM t WHERE a = $3 AND b = $2 AND c = $1',
    [1, 2, 'x'],
  ]);
});
