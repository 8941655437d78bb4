// What the report and the memory bound make of a watched database.
import { expect, test } from '@jest/globals';
import { redact } from '../../src/pg/sql/redact.js';
import { runProgram } from '../support/program.js';
import { setUpQueries } from './queries/support.js';
import { RENAME, USERS, useServer } from './support.js';

const server = useServer();

test('the report names the statements that read and that invalidate, without their values', async () => {
  const { registry, pool, nameOf, name, ask } = await setUpQueries(server);
  for (const write of [
    [RENAME, [1, 'secret']],
    ["UPDATE users /* secret */ SET name = 'secret 2' WHERE id = 1"],
  ]) {
    for (let i = 0; i < 3; i++) await Promise.all([nameOf(1), name()]);
    await pool.query(...write);
  }
  for (const id of [77, 78]) await ask(`SELECT name FROM users WHERE id = ${id} FOR UPDATE`);
  const report = registry.getReport();
  const counts = {
    calls: 6,
    hits: 4,
    invalidatedBy: [{ write: 'UPDATE users SET name = ? WHERE id = ?', count: 2 }],
  };
  expect(report.methods).toMatchObject([{ name: 'Read', ...counts }]);
  expect(report.queries).toMatchObject([
    { name: 'SELECT id, name FROM users WHERE id = ?', ...counts },
    {
      name: 'SELECT name FROM users WHERE id = ? FOR UPDATE',
      calls: 2,
      notStored: [
        { reason: expect.stringMatching(/lock/), remedy: expect.stringMatching(/\w/), count: 2 },
      ],
    },
  ]);
  expect(JSON.stringify({ ...report, memory: 0 })).not.toMatch(/secret|= 7/);
});

test('`setMode` reaches cached queries', async () => {
  const { registry, isCached } = await setUpQueries(server);
  const seen = [];
  for (const mode of ['on', 'shadow', 'off', 'on']) {
    registry.setMode(mode);
    seen.push([await isCached(), registry.getReport().queries[0].bytes > 0]);
  }
  expect(seen).toEqual([
    [true, true],
    [false, true],
    [false, false],
    [true, true],
  ]);
});

test('results and answers share one bound', async () => {
  const { registry, cache, name } = await setUpQueries(server, { maxMemory: '50kb' });
  await name();
  for (let key = 0; key < 20; key++)
    await cache.getOrLoad(key, async () => 'x'.repeat(5000), { ttl: '1m' });
  expect(registry.getReport().queries).toMatchObject([{ bytes: 0, removed: { evicted: 1 } }]);
});

test('the estimate is within half and twice the truth, with the names that an entry depends on', async () => {
  const args = [await server.createDatabase()];
  const ratios = Object.entries(await runProgram('watched-estimates', { args }));
  expect(ratios).toHaveLength(6);
  expect(ratios.filter(([, ratio]) => !(ratio >= 0.5 && ratio <= 2))).toEqual([]);
}, 180_000);

test("a bundle without the parser's .wasm file runs uncached, and says what to write", async () => {
  const args = [await server.createDatabase(USERS)];
  const bundling = { packages: 'bundle', format: 'cjs' };
  expect(await runProgram('bundled', { args, bundling })).toEqual({
    names: ['a', 'new'],
    messages: [expect.stringContaining('`--external:libpg-query`')],
    health: { status: 'down', reason: expect.stringContaining('.wasm') },
  });
});

test.each([
  ["SELECT 'it''s', E'a\\'b', 1.5e3, 0x1F, .5, TRUE, $1", 'SELECT ?'],
  ['SELECT $$a $ b$$ AS a, $x$ $$ $x$ AS "col 1", t1.a$2', 'SELECT ? AS a, ? AS "col 1", t1.a$2'],
  ['SELECT a -- secret\n FROM /* secret */ t', 'SELECT a FROM t'],
  ['SELECT a /* one /* two */ secret */ FROM t', 'SELECT a ?'],
  ["SELECT 'a\\' || 'secret'", 'SELECT ?'],
  ["SELECT 'unended secret", 'SELECT ?'],
  ['INSERT INTO t VALUES (1, -2), (3, 4), (5, 6)', 'INSERT INTO t VALUES (?)'],
  ['SELECT FROM t WHERE id IN ($1::int, $2::int, $3)', 'SELECT FROM t WHERE id IN (?)'],
])('%j is shown as %j', (text, shown) => {
  expect(redact(text)).toBe(shown);
});

test('a long statement is shown by its start, its tables and its end', () => {
  const columns = Array.from({ length: 200 }, (_, i) => `c${i}`).join(', ');
  expect(redact(`SELECT ${columns} FROM users WHERE id = 1`)).toMatch(
    /^SELECT c0, .{100,120} … FROM users WHERE id = \?$/,
  );
  expect(redact(`UPDATE t SET (${columns}) = x WHERE last`)).toMatch(
    /^UPDATE .{380,400}WHERE last$/,
  );
});
