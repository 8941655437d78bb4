import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { expect, test } from '@jest/globals';
import pg from 'pg';
import copy from 'pg-copy-streams';
import QueryStream from 'pg-query-stream';
import { connect, NAME, openPool, RENAME, setUp, USERS, useServer } from '../support.js';

const server = useServer();
const withCallback = (send) =>
  new Promise((resolve, reject) =>
    send((error, result) => (error ? reject(error) : resolve(result))),
  );

const WAYS = {
  'a text and values': (client, text, values) => client.query(text, values),
  'a config': (client, text, values) => client.query({ text, values, rowMode: 'array' }),
  'a callback': (client, text, values) => withCallback((done) => client.query(text, values, done)),
  'a named statement, later without its text': async (client, text, values) => {
    await client.query({ name: text, text, values: [0, ...values.slice(1)] });
    await client.query({ name: 'other', text: 'SELECT 1' });
    return client.query({ name: text, values });
  },
  'values that convert themselves': (client, text, values) =>
    client.query(
      text,
      values.map((value) => ({ toPostgres: () => value })),
    ),
  'type parsers that mislead': (client, text, values) =>
    client.query({ text, values, types: { getTypeParser: () => () => 3 } }),
  'binary results': (client, text, values) => client.query({ text, values, binary: true }),
  'rows in batches': (client, text, values) => client.query({ text, values, rows: 1 }),
  'a Query with events': (client, text, values) =>
    once(client.query(new pg.Query(text, values)), 'end'),
  'a stream': (client, text, values) => client.query(new QueryStream(text, values)).toArray(),
};

test('a read and a write count, in whichever way they are sent', async () => {
  const { url, cache, warnings } = await setUp(server);
  const client = await connect(url);
  for (const [way, send] of Object.entries(WAYS)) {
    await cache.getOrLoad(way, async () => (await send(client, NAME, [1]), 'loaded'));
    expect([way, cache.has(way)]).toEqual([way, true]);
    await send(client, RENAME, [1, way]);
    expect([way, cache.has(way)]).toEqual([way, false]);
  }
  expect(warnings).toEqual([]);
});

test('a write counts before its callback is called', async () => {
  const { pool, cache, nameOf } = await setUp(server);
  await nameOf(1);
  const isKept = withCallback((done) =>
    pool.query(RENAME, [1, 'x'], () => done(null, cache.has(1))),
  );
  expect(await isKept).toBe(false);
});

test('values count as they were sent, and are converted once', async () => {
  const { pool, url, nameOf } = await setUp(server);
  const client = await connect(url);
  await Promise.all([nameOf(1), nameOf(2)]);
  let conversions = 0;
  await pool.query(RENAME, [{ toPostgres: () => ++conversions }, 'x']);
  const values = [2, 'y'];
  const sent = client.query(RENAME, values);
  values[0] = 3;
  await sent;
  expect([conversions, await nameOf(1), await nameOf(2)]).toEqual([1, 'x', 'y']);
});

test('COPY counts in both directions', async () => {
  const { url, cache } = await setUp(server);
  const client = await connect(url);
  const load = () =>
    cache.getOrLoad('all', async () => {
      const chunks = await client.query(copy.to('COPY users TO STDOUT')).toArray();
      await client.query('SELECT 1');
      return chunks.join('');
    });
  await load();
  expect(cache.has('all')).toBe(true);
  await pipeline(Readable.from(['4\td\n']), client.query(copy.from('COPY users FROM STDIN')));
  expect(await load()).toContain('4\td');
});

test('each statement of a text and of a pipeline counts with its own result', async () => {
  const { url, cache, nameOf } = await setUp(server);
  const client = await connect({ connectionString: url, pipeline: true });
  await Promise.all([1, 2, 3].map((id) => nameOf(id, client)));
  await Promise.all([
    client.query(RENAME, [9, 'x']),
    client.query('SELECT 1 / 0').catch(() => {}),
    client.query(
      "UPDATE users SET name = 'x' WHERE id = 8; UPDATE users SET name = 'y' WHERE id = 2",
    ),
  ]);
  expect([1, 2, 3].map((id) => cache.has(id))).toEqual([true, false, true]);
});

test('a statement counts for its own load, however long it queued for a connection', async () => {
  const { pool, cache } = await setUp(server, { max: 1 });
  const load = (id) =>
    cache.getOrLoad(id, () =>
      withCallback((done) => pool.query('SELECT 1', () => pool.query(NAME, [id], done))).then(
        String,
      ),
    );
  await Promise.all([1, 2, 3].map(load));
  await pool.query(RENAME, [2, 'x']);
  expect([1, 2, 3].map((id) => cache.has(id))).toEqual([true, false, true]);
});

test("a statement that a query's event sends counts for that query's load", async () => {
  const { url, pool, cache } = await setUp(server);
  const client = await connect(url);
  const caller = new AsyncLocalStorage();
  const load = () =>
    withCallback((done) =>
      client
        .query(new pg.Query(NAME, [1]))
        .on('row', () => pool.query(NAME, [2], () => done(null, caller.getStore()))),
    ).then(async (found: string) => (await client.query('SELECT 1'), found));
  expect(await caller.run('me', () => cache.getOrLoad('both', load))).toBe('me');
  expect(cache.has('both')).toBe(true);
  await pool.query(RENAME, [2, 'x']);
  expect(cache.has('both')).toBe(false);
});

test('a load that swallows a failure of the database is not cached', async () => {
  const { url, pool, cache } = await setUp(server);
  const nowhere = openPool({ connectionString: server.urlOf('missing') });
  const client = await connect(url);
  const failures = [
    () => pool.query('SELECT 1 / 0'),
    () => client.query(NAME, [{ toPostgres: () => JSON.parse('{') }]),
    () => client.query({ text: NAME, values: 'no array' as never }),
    () => nowhere.query(NAME, [1]),
    () => nowhere.connect(),
  ];
  for (const [key, fail] of failures.entries()) {
    const load = () =>
      pool
        .query(NAME, [1])
        .then(fail)
        .then(String, () => 'fallback');
    expect([key, await cache.getOrLoad(key, load), cache.has(key)]).toEqual([
      key,
      'fallback',
      false,
    ]);
  }
});

test('a load that returns before its statement has finished is not cached', async () => {
  const { url, cache } = await setUp(server);
  const client = await connect(url);
  const result = { names: [] };
  let rest;
  await cache.getOrLoad('early', async () => {
    await client.query(NAME, [1]);
    rest = client.query(NAME, [2]);
    return result as never;
  });
  await rest;
  expect(cache.has('early')).toBe(false);
});

test('a load that writes or locks is not cached', async () => {
  const { pool, cache } = await setUp(server);
  for (const text of [`${NAME} FOR UPDATE`, 'UPDATE users SET name = name WHERE id = $1']) {
    await cache.getOrLoad(text, () => pool.query(text, [1]).then(String));
    expect(cache.has(text)).toBe(false);
  }
});

test('a statement that the server refuses before it runs invalidates nothing', async () => {
  const { pool, cache, nameOf, warnings } = await setUp(server);
  await nameOf(1);
  for (const text of ['UPDATE users SET', 'UPDATE users SET nothing = 1', 'DELETE FROM nowhere']) {
    await expect(pool.query(text)).rejects.toMatchObject({ code: expect.stringMatching(/^42/) });
  }
  expect([cache.has(1), warnings]).toEqual([true, []]);
});

test('a text too long to parse counts as a write of everything', async () => {
  const { pool, cache, nameOf, warnings } = await setUp(server);
  await nameOf(1);
  await pool.query(`SELECT 1 -- ${'secret'.repeat(400_000)}`);
  expect(cache.has(1)).toBe(false);
  expect(warnings).toEqual([expect.not.stringContaining('secret')]);
});

test('prepared statements and temporary tables are followed for each connection', async () => {
  const { url, cache, nameOf, isKept } = await setUp(server);
  const client = await connect(url);
  await client.query(`PREPARE rename AS ${RENAME}`);
  await Promise.all([nameOf(1), nameOf(2)]);
  await client.query("EXECUTE rename (1, 'x')");
  expect(await nameOf(1)).toBe('x');

  await client.query('DEALLOCATE rename');
  await client.query('CREATE TEMPORARY TABLE users (id int, name text)');
  await client.query("INSERT INTO users VALUES (1, 'temporary'), (3, 'temporary')");
  expect(cache.has(1)).toBe(true);
  expect(await isKept(3, client)).toBe(false);
  await client.query('DISCARD ALL');
  expect(await isKept(3, client)).toBe(true);
});

test('a write reaches a load that read too many rows to keep apart', async () => {
  const schema = `${USERS}; INSERT INTO users SELECT n, n FROM generate_series(4, 2100) n`;
  const { pool, cache } = await setUp(server, { schema });
  await cache.getOrLoad('all', async () => {
    for (let id = 1; id <= 2100; id += 100)
      await pool.query('SELECT * FROM users WHERE id BETWEEN $1 AND $1 + 99', [id]);
    return 'all';
  });
  expect(cache.explain('all').dependsOn).toContainEqual(expect.stringMatching(/^whole types/));
  await pool.query(RENAME, [1, 'x']);
  expect(cache.has('all')).toBe(false);
});

test('a result that is too large to copy is cached only if its type says what to do', async () => {
  const caches = { Shared: { clone: false }, Copied: { clone: true } };
  const { registry, pool, warnings } = await setUp(server, { caches });
  const kept = [];
  for (const type of ['Read', 'Shared', 'Copied']) {
    const cache = registry.getCache(type);
    await cache.getOrLoad(
      1,
      async () => (await pool.query('SELECT id FROM users, generate_series(1, 11000)')).rows,
    );
    kept.push(cache.has(1));
  }
  expect([kept, warnings]).toEqual([
    [false, true, true],
    [expect.stringMatching(/over 30000.*`clone: false`/)],
  ]);
});

test('a parameter with a type of its own counts as what the server makes of it', async () => {
  const { pool, cache } = await setUp(server);
  const read = () =>
    cache.getOrLoad(
      1,
      async () => (await pool.query("SELECT FROM users WHERE name = 'true'")).rowCount,
    );
  expect([await read(), cache.has(1)]).toEqual([0, true]);
  await pool.query({
    text: 'INSERT INTO users VALUES ($1, $2)',
    values: [4, 't'],
    types: [23, 16] as never,
  });
  expect(await read()).toBe(1);
});
