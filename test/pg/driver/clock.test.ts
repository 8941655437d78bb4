// What changes without a write: a time that may be the clock, and the answer of an API.
import { once } from 'node:events';
import { createServer, get } from 'node:http';
import { describe, expect, test } from '@jest/globals';
import { afterTest } from '../../support/harness.js';
import { setUp, useServer } from '../support.js';

const server = useServer();
const schema = `
  CREATE TABLE events (id int PRIMARY KEY, at timestamptz, day date, until_ms int8, doc jsonb, during tstzrange);
  INSERT INTO events VALUES (1, '2020-01-01 10:00:00.123456+02', current_date, 1);
  CREATE VIEW modern AS SELECT id FROM events WHERE at > '2000-01-01';
  CREATE FUNCTION since(t timestamptz) RETURNS int8 STABLE RETURN (SELECT count(*) FROM events WHERE at > t);
  CREATE FUNCTION lasting(ms int8) RETURNS int8 STABLE RETURN (SELECT count(*) FROM events WHERE until_ms > ms)`;
const OLD = new Date('2019-05-06T07:08:09.010Z');
const today = () => new Date().toISOString().slice(0, 10);
const AFTER = 'SELECT id FROM events WHERE at > $1';

async function start(options = {}) {
  const context = await setUp(server, { schema, ...options });
  const cache = context.registry.getCache('Events');
  const rows = async (text, ...values) => (await context.pool.query(text, values)).rows;
  const isKept = async (key, load) => (await cache.getOrLoad(key, load), cache.has(key));
  return { ...context, cache, rows, isKept };
}

test('a time is the clock if it is compared by order or is close to now, unless the key has it', async () => {
  const { rows, isKept, warnings, cache } = await start();
  for (const [condition, value] of [
    ['at > $1', OLD],
    ['$1 < at', 'May 6 2019'],
    ["at::date BETWEEN $1 AND $1::date + interval '7 days'", '2019-05-06'],
    ['at > to_timestamp($1)', 1557126489],
    ['at > make_date($1, 2019 / 2019, 2019 / 2019)', 2019],
    ["doc->>'at' >= $1", OLD.toISOString()],
    ['during @> $1::timestamptz', OLD],
    ['(at, at) OVERLAPS ($1::timestamptz, at)', OLD],
    ['since($1) > 0', OLD],
    ['until_ms > $1', Date.now()],
    ['until_ms > $1::int8 * 1000', Math.floor(Date.now() / 1000)],
    ['until_ms > $1', Date.now() - 30 * 86_400_000],
    ['lasting($1) > 0', Date.now() - 30 * 86_400_000],
    ['$1 < ALL (SELECT at FROM events)', OLD],
    ['day = $1', today()],
    ['day = $1', new Date().toDateString()],
    ['day = ANY ($1)', [today()]],
    ['doc @> $1', { day: today() }],
  ]) {
    const load = () => rows(`SELECT id FROM events WHERE ${condition}`, value);
    cache.clear();
    const kept = [await isKept('other', load), await isKept({ value }, load)];
    expect([condition, kept]).toEqual([condition, [false, true]]);
  }
  expect(warnings).toEqual([expect.stringMatching(/may be the clock.*`ttl` of its own\.$/)]);
});

test('a time in the text counts as the clock by the same rule as a parameter', async () => {
  const { rows, isKept } = await start();
  const load = () => rows("SELECT id FROM events WHERE at > '2019-05-06 07:08:09.010 +00:00'");
  const ofToday = () => rows(`SELECT id FROM events WHERE day = '${today()}'`);
  expect([await isKept(1, load), await isKept(OLD, load), await isKept(2, ofToday)]).toEqual([
    false,
    true,
    false,
  ]);
});

test('other values are plain', async () => {
  const { rows, isKept, warnings } = await start();
  const loads = [
    () => rows('SELECT id FROM events WHERE day = $1 AND id > $2', '2019-05-06', 0),
    () => rows('SELECT id FROM events WHERE until_ms > $1', 1234567890123),
    () => rows('SELECT id FROM events WHERE at > day'),
    () => rows('SELECT id FROM modern'),
  ];
  for (const [key, load] of loads.entries())
    expect([key, await isKept(key, load)]).toEqual([key, true]);
  expect(warnings).toEqual([]);
});

test("a time from the load's earlier rows is plain, but not one that a statement gives back", async () => {
  const { rows, isKept } = await start();
  const next = async () => rows(AFTER, (await rows('SELECT at FROM events'))[0].at);
  const echoed = () => rows('SELECT day FROM events WHERE day = $1', today());
  expect([await isKept(1, next), await isKept(2, echoed)]).toEqual([true, false]);
});

test("a row that happens to hold today's date does not vouch for it", async () => {
  const { rows, isKept } = await start();
  await rows('UPDATE events SET day = $1', today());
  const load = async () => [await rows('SELECT day FROM events'), await rows(AFTER, today())];
  expect(await isKept(1, load)).toBe(false);
});

describe('each load around judges for itself', () => {
  test.each([['a miss'], ['a hit']])('on %s of the inner one', async (kind) => {
    const { rows, isKept, registry } = await start();
    const inner = registry.getCache('Since');
    const since = (time) => inner.getOrLoad(time, () => rows(AFTER, time));
    const [{ at }] = await rows('SELECT at FROM events');
    const judge = async (key, load) => {
      if (kind === 'a hit') await since(at);
      else inner.clear();
      return isKept(key, load);
    };
    expect([
      await judge('active', () => since(at)),
      await judge(['page', at], () => since(at)),
      await judge('next', async () => since((await rows('SELECT at FROM events'))[0].at)),
    ]).toEqual([false, true, true]);
  });

  test("an inner load's ttl answers for its own clock", async () => {
    const { rows, isKept, registry, errors } = await start({
      caches: { Recent: { ttl: '1h', verify: 1 } },
    });
    let time = Date.now();
    const recent = () =>
      registry
        .getCache('Recent')
        .getOrLoad(1, () => rows('SELECT $1::int8, id FROM events', time++));
    expect(await isKept(1, recent)).toBe(true);
    await recent();
    await registry.sync();
    expect(errors).toEqual([]);
  });
});

test('a load with too many times to keep counts as reading the clock', async () => {
  const { rows, isKept } = await start();
  const times = Array.from({ length: 101 }, (_, i) => Date.now() + i * 1000);
  expect(
    await isKept(times, () => rows('SELECT id FROM events WHERE until_ms = ANY ($1)', times)),
  ).toBe(false);
});

test.each([
  ['fetch', (url) => fetch(url).then((response) => response.text())],
  [
    'http',
    (url) => new Promise((resolve) => get(url, (response) => response.resume().on('end', resolve))),
  ],
])('a load that makes a request with %s needs a ttl of its own', async (_, request) => {
  const api = createServer((_request, response) => response.end()).listen(0, '127.0.0.1');
  afterTest(() => void api.close().closeAllConnections());
  await once(api, 'listening');
  const { rows, isKept, registry, warnings } = await start({ caches: { Rates: { ttl: '1h' } } });
  const read = () => rows('SELECT id FROM events');
  const load = async () => (await request(`http://127.0.0.1:${api.address().port}`), read());
  // The second request uses the first one's socket.
  const kept = [await isKept(1, load), ...(await Promise.all([isKept(2, load), isKept(3, read)]))];
  await registry.getCache('Rates').getOrLoad(1, load);
  expect([...kept, registry.getCache('Rates').has(1)]).toEqual([false, false, true, true]);
  expect(warnings).toEqual([expect.stringContaining('HTTP request')]);
});
