import { expect, test } from '@jest/globals';
import * as parser from 'libpg-query';
import { Understandings } from '../../../src/pg/driver/understandings.js';

await parser.loadModule();

function setUp() {
  const parsed = [];
  const parseSync = (text) => (parsed.push(text), parser.parseSync(text));
  const understandings = new Understandings({ ...parser, parseSync });
  const of = (text, searchPath = ['public']) =>
    understandings.of(text, understandings.scope(undefined, { searchPath }));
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
