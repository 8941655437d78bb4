// Live results that read PostgreSQL.
import { expect, test } from '@jest/globals';
import { LiveResults } from 'nestjs-lru-cache';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import { follow } from '../live/support.js';
import { settle } from '../support/harness.js';
import { startApp } from '../support/nest.js';
import { asStranger, connect, NAME, openPool, RENAME, until, USERS, useServer } from './support.js';

const server = useServer({ settings: { wal_level: 'logical' } });

async function start({ hasFeed = false, isSynced = true, ...options } = {}) {
  const url = await server.createDatabase(`${USERS}; CREATE PUBLICATION cache FOR ALL TABLES`);
  const database = watchPostgres(hasFeed ? { feed: { url, publication: 'cache' } } : {});
  const { app, registry, cache } = await startApp([], { database, bus: false, ...options });
  const pool = openPool({ connectionString: url });
  if (isSynced) await pool.query('SELECT 1').then(() => registry.sync());
  const nameOf = async (id, on = pool) => (await on.query(NAME, [id])).rows[0]?.name;
  const { all } = registry.engine.subscribers;
  return {
    url,
    pool,
    registry,
    cache,
    nameOf,
    follow: (work) => follow(app.get(LiveResults).observe(work)),
    quiet: () =>
      until(() => [...all].every(({ state, retryMs }) => state === 'waiting' && retryMs === 0)),
    runs: () => registry.getReport().live?.runs,
  };
}

test.each(['on', 'shadow', 'off'])(
  'it runs for the rows and columns that it read, in the mode %s',
  async (mode) => {
    const { follow, nameOf, pool, quiet, runs } = await start({ mode });
    const { values } = follow(() => nameOf(1));
    await quiet();
    await pool.query(RENAME, [2, 'other']).then(quiet);
    expect(runs()).toBe(1);
    await pool.query(RENAME, [1, 'new']).then(quiet);
    await pool.query('DELETE FROM users WHERE id = 1').then(quiet);
    expect(values).toEqual(['a', 'new', undefined]);
  },
);

test('one that begins before the catalog is read follows writes too', async () => {
  const { follow, nameOf, pool, quiet } = await start({ isSynced: false });
  const { values } = follow(() => nameOf(1));
  await until(() => values.length > 0);
  await pool.query(RENAME, [1, 'new']).then(quiet);
  await pool.query(RENAME, [1, 'newer']).then(quiet);
  expect(values).toEqual(['a', 'new', 'newer']);
});

test("it runs at a transaction's end, and one load then serves all subscribers", async () => {
  const { follow, nameOf, url, cache, quiet, runs, registry } = await start();
  const client = await connect(url);
  await registry.sync();
  const all = Array.from({ length: 50 }, () => follow(() => cache.getOrLoad(1, nameOf)));
  await quiet();
  await client.query('BEGIN');
  await client.query(RENAME, [1, 'new']).then(settle);
  expect(runs()).toBe(50);
  await client.query('COMMIT').then(quiet);
  expect([cache.getStats().loads, new Set(all.map(({ values }) => values.join()))]).toEqual([
    2,
    new Set(['a,new']),
  ]);
});

test('an open transaction keeps no subscriber from what is committed', async () => {
  const { follow, nameOf, url, quiet } = await start();
  const client = await connect(url);
  await client.query('BEGIN');
  await client.query(RENAME, [1, 'open']);
  const { values } = follow(() => nameOf(1));
  await quiet();
  expect(values).toEqual(['a']);
  await client.query('COMMIT').then(quiet);
  expect(values).toEqual(['a', 'open']);
});

test('what it reads on a connection whose transaction is then rolled back is never sent', async () => {
  const { follow, nameOf, url, quiet, registry, runs } = await start();
  const client = await connect(url);
  await registry.sync();
  await client.query('BEGIN');
  await client.query(RENAME, [1, 'lost']);
  const { values } = follow(() => nameOf(1, client));
  await until(() => runs() > 1);
  await client.query('ROLLBACK').then(quiet);
  expect(values).toEqual(['a']);
});

test("it is outside its subscriber's cover of cached queries", async () => {
  const { follow, nameOf, url, registry, quiet } = await start();
  await registry.cachedQueries(async () => {
    await nameOf(1);
    await asStranger(url, "UPDATE users SET name = 'behind' WHERE id = 1");
    const { values } = follow(() => nameOf(1));
    await quiet();
    expect([values, await nameOf(1)]).toEqual([['behind'], 'a']);
  });
});

test("it follows the feed's writes", async () => {
  const { follow, nameOf, url, quiet } = await start({ hasFeed: true });
  const { values } = follow(() => nameOf(1));
  await quiet();
  await asStranger(url, "UPDATE users SET name = 'outside' WHERE id = 1");
  await until(() => values.length > 1);
  expect(values).toEqual(['a', 'outside']);
});

test('an idle instance stays on the bus for as long as it has a subscriber', async () => {
  const { follow, nameOf, registry, quiet } = await start({ bus: undefined });
  // A listener would hold the connection as well.
  for (const { handle } of registry.engine.listeners.all) handle.unregister();
  const [link] = registry.wiring.buses.links;
  const idle = () => ((link.activity.lastAt = -Infinity), link.beat(), link.connected);
  const stream = follow(() => nameOf(1));
  await quiet();
  expect(idle()).toBe(true);
  stream.unsubscribe();
  expect(idle()).toBe(false);
});

test('work that writes by SQL is an error', async () => {
  const { follow, pool } = await start();
  const stream = follow(() => pool.query(RENAME, [1, 'x']));
  await until(() => stream.error);
  expect([stream.values, stream.error.message]).toEqual([[], expect.stringContaining('writes')]);
});
