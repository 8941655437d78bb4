// An answer from memory is what the server would give, in the way that the server would give it.
import { once } from 'node:events';
import { describe, expect, jest, test } from '@jest/globals';
import pg from 'pg';
import QueryStream from 'pg-query-stream';
import { afterTest } from '../../support/harness.js';
import { asStranger, NAME, openRegistry, RENAME, USERS, useServer } from '../support.js';
import { setUpQueries, trips } from './support.js';

const server = useServer();
const THINGS = `${USERS};
  CREATE TABLE things (id int PRIMARY KEY, at timestamptz, doc jsonb, bytes bytea, list int[], big int8);
  INSERT INTO things VALUES (1, '2020-01-01', '{"a": [1]}', '\\x00ff', '{1,2}', 9007199254740993),
    (2, NULL, NULL, NULL, NULL, NULL)`;
const ALL = 'SELECT *, id FROM things WHERE id >= $1 ORDER BY 1';
const whole = ({ command, rowCount, oid, rows, fields }) => ({
  command,
  rowCount,
  oid,
  rows,
  fields,
});

const WAYS = {
  'a text and values': (client) => client.query(ALL, [1]),
  'a text alone': (client) => client.query(ALL.replace('$1', '1')),
  'no rows': (client) => client.query(ALL, [3]),
  'no columns': (client) => client.query('SELECT FROM things'),
  'rows as arrays': (client) => client.query({ text: ALL, values: [1], rowMode: 'array' }),
  'binary rows': (client) => client.query({ text: NAME, values: [1], binary: true }),
  'a name': (client) => client.query({ name: 'all', text: ALL, values: [1] }),
  'a callback': (client) =>
    new Promise((done) => client.query(ALL, [1], (_, result) => done(result))),
  events: async (client) => {
    const rows = [];
    const query = client.query(new pg.Query(ALL, [1])).on('row', (row) => rows.push(row));
    const [result] = await once(query, 'end');
    return { ...result, rows };
  },
  'objects as parameters': (client) =>
    client.query('SELECT id FROM things WHERE at = $1 AND doc = $2 AND bytes = $3 AND list = $4', [
      new Date('2020-01-01Z'),
      { a: [1] },
      Buffer.from([0, 255]),
      [1, 2],
    ]),
};

describe.each([false, true])('pipeline: %s', (pipeline) => {
  test.each(Object.entries(WAYS))('a repeat with %s is a hit, and the same', async (_, send) => {
    const { registry, open } = await setUpQueries(server, { schema: THINGS });
    const client = await open({ pipeline });
    const expected = whole(await send(client));
    const ask = async () =>
      expect(whole(await registry.cachedQueries(() => send(client)))).toStrictEqual(expected);
    expect([await trips(ask), await trips(ask), await trips(ask)]).toEqual([1, 0, 0]);
  });

  test('hits keep their order among the statements of a busy connection', async () => {
    const { registry, open, name } = await setUpQueries(server);
    const client = await open({ pipeline });
    await Promise.all([name(client, 1), name(client, 2)]);
    const order = [];
    const send = (text, ...values) =>
      client.query(text, values, (_, { rows }) => order.push(rows[0]?.name ?? 'write'));
    await registry.cachedQueries(async () => {
      [1, 2].forEach((id) => send(NAME, id));
      send(RENAME, 1, 'x');
      [1, 2].forEach((id) => send(NAME, id));
      expect(order).toEqual([]);
      await client.query('SELECT 1');
    });
    expect(order).toEqual(['a', 'b', 'write', 'x', 'b']);
  });
});

test('nothing that a caller does to its result reaches the next', async () => {
  const { ask, client } = await setUpQueries(server, { schema: THINGS });
  const expected = whole(await client.query(ALL, [1]));
  for (let i = 0; i < 3; i++) {
    const result = await ask(ALL, [1]);
    expect(whole(result)).toStrictEqual(expected);
    const [row] = result.rows;
    [row.doc.a[0], row.bytes[0], result.fields[0].name] = [7, 7, 'changed'];
    row.at.setTime(0);
    result.rows.pop();
    result.fields.pop();
  }
});

test("each caller's own parsers run, and their errors are that caller's", async () => {
  const { ask, open, name } = await setUpQueries(server);
  const parsing = (parse) => open({ types: { getTypeParser: () => parse } });
  const [loud, failing] = [await parsing((text) => `${text}!`), await parsing(JSON.parse)];
  await name();
  const work = async () => {
    expect((await ask(NAME, [1], loud)).rows).toEqual([{ id: '1!', name: 'a!' }]);
    await expect(ask(NAME, [1], failing)).rejects.toThrow('JSON');
    expect(await name()).toBe('a');
  };
  expect(await trips(work)).toBe(0);
});

test('parameters that differ on the wire are different questions', async () => {
  const { ask } = await setUpQueries(server);
  const text = 'SELECT $1::text AS a, $2::text AS b FROM users WHERE id = 1';
  const pairs = [
    ['a', 'b'],
    ['ab', ''],
    ['', 'ab'],
    [null, 'n'],
    ['n', null],
    ['1:a', ''],
    ['null', 'n'],
    ['x'.repeat(300), 'a'],
    ['x'.repeat(300), 'b'],
  ];
  for (const [a, b] of [...pairs, ...pairs])
    expect((await ask(text, [a, b])).rows).toEqual([{ a, b }]);
  const bytes = 'SELECT $1::bytea::text AS a FROM users WHERE id = 1';
  expect((await ask(bytes, ['\\x41'])).rows).toEqual([{ a: '\\x41' }]);
  expect((await ask(bytes, [Buffer.from('\\x41')])).rows).toEqual([{ a: '\\x5c783431' }]);
});

test('the types that a caller gives its parameters are part of the question', async () => {
  const { ask } = await setUpQueries(server);
  const typed = (oid) => ({
    text: 'SELECT $1 / 2 AS half FROM users WHERE id = 1',
    values: [3],
    types: Object.assign([oid], { getTypeParser: () => String }),
  });
  expect([(await ask(typed(23))).rows, (await ask(typed(701))).rows]).toEqual([
    [{ half: '1' }],
    [{ half: '1.5' }],
  ]);
});

test('a parameter is converted once, and one that cannot be fails as it would', async () => {
  const { ask, name } = await setUpQueries(server);
  const toPostgres = jest.fn(() => 1);
  for (let i = 0; i < 2; i++) await ask(NAME, [{ toPostgres }]);
  expect(toPostgres).toHaveBeenCalledTimes(2);
  await expect(ask(NAME, [{ id: 1n }])).rejects.toThrow('BigInt');
  await expect(ask(NAME, 'no array')).rejects.toThrow('must be an array');
  expect(await name()).toBe('a');
});

test('a named statement is prepared on each connection before it is answered there', async () => {
  const { ask, open, name, client } = await setUpQueries(server);
  const other = await open();
  await name();
  await ask({ name: 'one', text: NAME, values: [1] }, undefined, other);
  expect((await other.query({ name: 'one', values: [2] })).rows).toEqual([{ id: 2, name: 'b' }]);
  expect(await trips(() => ask({ name: 'one', values: [1] }, undefined, other))).toBe(0);
  await client.query({ name: 'one', text: 'SELECT 1' });
  await expect(ask({ name: 'one', text: NAME, values: [1] })).rejects.toThrow('must be unique');
});

test('a run of hits lets the event loop turn', async () => {
  const { registry, client, name } = await setUpQueries(server);
  await name();
  let hasTurned = false;
  const run = async () => {
    setTimeout(() => (hasTurned = true), 1);
    while (!hasTurned) await client.query(NAME, [1]);
  };
  expect(await trips(() => registry.cachedQueries(run))).toBe(0);
});

test("hits arrive under Jest's fake timers", async () => {
  const { name } = await setUpQueries(server);
  await name();
  jest.useFakeTimers();
  afterTest(() => jest.useRealTimers());
  expect(
    await trips(async () => {
      for (let i = 0; i < 500; i++) await name();
    }),
  ).toBe(0);
});

test.each([
  ['error', new Error('lost')],
  ['notification', { channel: 'c' }],
])(
  'a hit that is under way comes before an event `%s` of its connection',
  async (event, message) => {
    const { registry, client, name } = await setUpQueries(server);
    await name();
    const heard = [];
    client.on(event, () => heard.push(event));
    registry.cachedQueries(() => {
      client.query(NAME, [1], (_, { rows }) => heard.push(rows[0].name));
      client.connection.emit(event, message);
    });
    expect(heard).toEqual(['a', event]);
  },
);

test('a cursor, a stream and a subclass of Query go to the server', async () => {
  const { registry, client, name } = await setUpQueries(server);
  await name();
  class Own extends pg.Query {}
  const ways = [
    () => client.query(new QueryStream(NAME, [1])).toArray(),
    () => client.query({ text: NAME, values: [1], rows: 10 }),
    () => once(client.query(new Own(NAME, [1])), 'end'),
  ];
  await asStranger(client.connectionParameters, "UPDATE users SET name = 'behind' WHERE id = 1");
  for (const way of ways)
    expect(JSON.stringify(await registry.cachedQueries(way))).toContain('behind');
});

test('an answer that came with a notice is not kept', async () => {
  const schema = `${USERS}; CREATE FUNCTION loud(n int) RETURNS int LANGUAGE plpgsql STABLE
    AS $$ BEGIN RAISE NOTICE 'hi'; RETURN n; END $$`;
  const { isCached } = await setUpQueries(server, { schema });
  expect(await isCached('SELECT loud(id) FROM users')).toBe(false);
});

test('an error is never kept, and concurrent misses each go to the server', async () => {
  const { ask, pool, name } = await setUpQueries(server);
  const divide = () => expect(ask('SELECT 1 / (id - 2) FROM users')).rejects.toThrow('division');
  expect([await trips(divide), await trips(divide)]).toEqual([1, 1]);
  await Promise.all([1, 2, 3].map(() => pool.query('SELECT pg_sleep(0.01)')));
  expect(await trips(() => Promise.all([1, 2, 3].map(() => name(pool))))).toBe(3);
});

test("a registry keeps nothing of another's answers", async () => {
  const other = openRegistry();
  const { registry, client, name } = await setUpQueries(server);
  await other.registry.sync();
  await name();
  const inBoth = () => other.registry.cachedQueries(() => name());
  expect(await trips(inBoth)).toBe(0);
  registry.clearAllCaches();
  expect(await trips(() => other.registry.cachedQueries(() => client.query(NAME, [1])))).toBe(1);
});

test('if the cache fails, the statement goes to the server', async () => {
  const { registry, name, errors } = await setUpQueries(server);
  await name();
  jest
    .spyOn(registry.calls.queries('').answers.slots, 'get')
    .mockImplementation(() => JSON.parse(''));
  expect([await name(), await name(), errors.length]).toEqual(['a', 'a', 1]);
});

test('a connection that has been silent pings the server with a hit, and stays in step', async () => {
  const { client, name, url } = await setUpQueries(server);
  const first = await name();
  await asStranger(url, "UPDATE users SET name = 'unseen' WHERE id = 1");
  const later = jest.spyOn(performance, 'now').mockReturnValue(performance.now() + 6000);
  afterTest(() => later.mockRestore());
  let results;
  const count = await trips(async () => {
    results = await Promise.all([name(), name(), client.query(NAME, [1])]);
  });
  expect([count, results[0], results[1], results[2].rows]).toEqual([
    2,
    first,
    first,
    [{ id: 1, name: 'unseen' }],
  ]);
});

test("a client's listeners do not run in the cover of the hit that raises their event", async () => {
  const { client, name, registry, url } = await setUpQueries(server);
  await name();
  await asStranger(url, "UPDATE users SET name = 'unseen' WHERE id = 1");
  const heard = new Promise((resolve) =>
    client.once('drain', () => resolve(client.query(NAME, [1]))),
  );
  const { rows } = await registry.cachedQueries(() => client.query(NAME, [1]).then(() => heard));
  expect(rows).toEqual([{ id: 1, name: 'unseen' }]);
});

test('a statement that never repeats has only a sample kept, and hits again once it does', async () => {
  const { ask, registry, isCached } = await setUpQueries(server);
  const line = () => registry.getReport().queries[0];
  let id = 10;
  // The slower the server, the more are kept before that.
  while (!line()?.notStored.length) for (let i = 0; i < 200; i++) await ask(NAME, [id++]);
  expect(line().notStored).toMatchObject([{ reason: expect.stringContaining('only a sample') }]);
  expect(String(registry.getReport())).toContain('the parameter $1 had');
  for (let i = 0; i < 50; i++) expect((await ask(NAME, [1])).rows).toEqual([{ id: 1, name: 'a' }]);
  expect(await isCached(NAME, [2])).toBe(true);
});
