import { expect, test } from '@jest/globals';
import { parseSearchPath } from '../../../src/pg/sql/search-path.js';
import { analyze } from '../../../src/pg/sql/analyze.js';
import { BLOG, parser, statementsOf, warningOf } from './support.js';

const set = (name, value, local = false) => ({ kind: 'set', name, value, local });
const controlsOf = (text, parameters = []) =>
  statementsOf(text).flatMap((it) => it.controls(parameters));

test.each([
  ['START TRANSACTION', { kind: 'begin', isolation: undefined }],
  ['begin isolation level repeatable read', { kind: 'begin', isolation: 'repeatable read' }],
  ['BEGIN ISOLATION LEVEL READ UNCOMMITTED', { kind: 'begin', isolation: 'read committed' }],
  ['END', { kind: 'commit', chain: false }],
  ['ROLLBACK AND CHAIN', { kind: 'rollback', chain: true }],
  ['SAVEPOINT "8267-sp-1";', { kind: 'savepoint', name: '8267-sp-1' }],
  ['rollback to "a"', { kind: 'rollback to', name: 'a' }],
  ['RELEASE SAVEPOINT A', { kind: 'release', name: 'a' }],
  ["PREPARE TRANSACTION 'x'", { kind: 'prepare transaction' }],
  ["COMMIT PREPARED 'x'", { kind: 'commit prepared' }],
  ["ROLLBACK PREPARED 'x'", { kind: 'rollback prepared' }],
  ['SET client_min_messages TO warning', set('client_min_messages', 'warning')],
  ["SET TIME ZONE INTERVAL '+00:00' HOUR TO MINUTE", set('timezone', undefined)],
  [`SET LOCAL search_path = a, 'B, "c'`, set('search_path', '"a", "B, ""c"', true)],
  ['SET search_path FROM CURRENT', set('search_path', undefined)],
  ['SET ROLE NONE', set('role', 'none')],
  ['RESET SESSION AUTHORIZATION', set('session_authorization', null)],
  [
    'SET TRANSACTION ISOLATION LEVEL SERIALIZABLE',
    set('transaction_isolation', 'serializable', true),
  ],
  ["SET TRANSACTION SNAPSHOT '1-1'", set('transaction_snapshot', '1-1', true)],
  [
    'SET SESSION CHARACTERISTICS AS TRANSACTION ISOLATION LEVEL SERIALIZABLE',
    set('default_transaction_isolation', 'serializable'),
  ],
  ["SELECT set_config('Role', $1, true)", set('role', 'ann', true)],
  ["SELECT set_config($1, 'x', false)", set('ann', 'x')],
  ["SELECT set_config('role', $1, false) WHERE false", set('role', undefined)],
  ["SELECT set_config(name, 'x', false) FROM users", set(undefined, undefined)],
  ['DO $$ BEGIN IF false THEN SET ROLE a; END IF; END $$', set('role', undefined)],
  ['RESET ALL', { kind: 'reset all' }],
  ['DISCARD ALL', { kind: 'discard all' }],
  ['CREATE TEMP TABLE t (a int)', { kind: 'temporary', name: 't', isPlain: true }],
  ['SELECT 1 INTO pg_temp.t', { kind: 'temporary', name: 't', isPlain: true }],
  ['CREATE TEMP VIEW t AS TABLE users', { kind: 'temporary', name: 't', isPlain: false }],
  ['PREPARE p AS SELECT 1', { kind: 'prepare', name: 'p', text: 'PREPARE p AS SELECT 1' }],
  ['DEALLOCATE ALL', { kind: 'deallocate', name: undefined }],
])('%s tells what it does to the connection', (text, control) => {
  expect(controlsOf(text, ['ann'])).toEqual([control]);
});

test('a search path is split as the server splits it', () => {
  expect(parseSearchPath('"$user", Public,"B, ""c"', 'ann')).toEqual(['ann', 'public', 'B, "c']);
  expect(parseSearchPath('"$user", public', undefined)).toBeUndefined();
});

test('only a text that neither writes nor controls only reads', () => {
  const onlyReads = (text) => analyze(text, parser, BLOG, { searchPath: ['public'] }).onlyReads;
  expect(
    ['', ' ; ', 'TABLE users', 'SELECT version(); NOTIFY a'].filter((it) => !onlyReads(it)),
  ).toEqual([]);
  expect(
    ['BEGIN', 'SELECT 1; DELETE FROM users', 'SELECT unknown()', 'SELEC'].filter(onlyReads),
  ).toEqual([]);
});

test('without a catalog a read is not cached, and only what may write touches everything', () => {
  const [read, write, call] = analyze(
    'SELECT count(*) FROM a; DELETE FROM a; SELECT f()',
    parser,
    undefined,
    {
      searchPath: undefined,
    },
  ).statements;
  expect([read.writes, read.obstacles]).toEqual([
    false,
    [expect.objectContaining({ liftedBy: 'none', isQuiet: true })],
  ]);
  expect([write.touched([]), call.touched([])]).toEqual([['@'], ['@']]);
});

test.each([
  ['does not parse', "SELEC 'secret'"],
  ['has a NUL', "SELECT 'secret\0'"],
  [
    'expands without bound, and calls an unknown function,',
    `WITH c0 AS (SELECT 'secret'), ${Array.from({ length: 30 }, (_, i) => `c${i + 1} AS (SELECT FROM c${i} a, c${i} b)`)} SELECT unknown() FROM c30`,
  ],
])('a text that %s touches everything, with a warning that quotes nothing', (_name, text) => {
  const [statement] = statementsOf(text);
  expect(statement.touched([])).toContain('@');
  expect(warningOf(statement)).toMatch(
    /^A statement counts as writing every table, because [a-z ]+\. [A-Z][a-z ,-]+\.$/,
  );
  expect(warningOf(statement)).not.toContain('secret');
});

test('EXECUTE counts as what was prepared, or as everything', () => {
  const prepared = new Map([['p', 'PREPARE p (int) AS DELETE FROM posts WHERE id = $1']]);
  const touched = (session) => statementsOf('EXECUTE p (1)', BLOG, session)[0].touched([]);
  expect(touched({ prepared })).toEqual(statementsOf('DELETE FROM posts')[0].touched([]));
  expect(touched({})).toEqual(['@']);
});

test('a temporary table is never cached, and a write of one counts for the table that it may hide', () => {
  const session = {
    temporary: new Map([
      ['users', true],
      ['t', true],
      ['v', false],
    ]),
  };
  const of = (text) => statementsOf(text, BLOG, session)[0];
  expect(of('TABLE users').obstacles).toEqual([
    expect.objectContaining({
      liftedBy: 'none',
      cause: 'it reads a temporary table',
      remedy: expect.stringMatching(/^Take the cache off/),
    }),
  ]);
  expect(of('TABLE public.users').obstacles).toEqual([]);
  expect(of('DELETE FROM users').touched([])).toEqual(of('DELETE FROM public.users').touched([]));
  expect(
    [
      'DELETE FROM t',
      'DROP TABLE t',
      'CREATE TEMP TABLE n (LIKE public.users INCLUDING ALL)',
      'CREATE INDEX ON t (a)',
      'DELETE FROM v',
    ].map((it) => of(it).touched([])),
  ).toEqual([[], [], [], [], ['@']]);
  expect(of('DROP TABLE users').changesSchema).toBe(true);
});
