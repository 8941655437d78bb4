// What stays bounded with many statements, many answers and many databases.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, jest, test } from '@jest/globals';
import { CacheMismatchError } from 'nestjs-lru-cache/core';
import { afterTest } from '../support/harness.js';
import { runProgram } from '../support/program.js';
import { startProxy } from '../support/servers.js';
import { DRIVERS, setUpSql } from './postgres-js/support.js';
import { setUpQueries } from './queries/support.js';
import { as, at } from './servers/support.js';
import {
  connect,
  NAME,
  openRegistry,
  RENAME,
  stranger,
  until,
  USERS,
  useServer,
} from './support.js';

const server = useServer();
const UNREADABLE = `CREATE FUNCTION rename() RETURNS trigger LANGUAGE plpgsql
  AS $$ BEGIN EXECUTE 'UPD' || 'ATE users SET name = ''new'' WHERE id = 1'; RETURN NULL; END $$;
  CREATE TABLE log (id int); CREATE TRIGGER logged AFTER INSERT ON log EXECUTE FUNCTION rename()`;

test('statements that never repeat stay within `maxMemory`, are counted truly, and a closed app leaves nothing', async () => {
  const columns = Array.from({ length: 80 }, (_, i) => `c${i} text DEFAULT 'x'`);
  const url = await server.createDatabase(
    `CREATE TABLE wide (id int PRIMARY KEY, ${columns}); INSERT INTO wide (id) SELECT generate_series(0, 3000)`,
  );
  const { megabytes, estimates, leak } = await runProgram('many-statements', {
    args: [url],
    flags: ['--max-old-space-size=256'],
  });

  expect(Math.max(...Object.values(megabytes))).toBeLessThan(13);
  for (const estimate of Object.values(estimates))
    expect(Math.abs(Math.log2(estimate))).toBeLessThan(1);
  expect(leak).toBeLessThan(30_000);
}, 180_000);

describe('answers', () => {
  test('cost a write nothing, and are not served after it', async () => {
    const { registry, client, ask } = await setUpQueries(server);
    const nameAt = async (i) =>
      (await ask('SELECT name, $1::int FROM users WHERE id = 1', [i])).rows[0].name;
    for (let i = 0; i < 300; i++) await Promise.all([await nameAt(i), nameAt(i)]);
    const { effort } = registry.engine.budget;
    const before = effort.spent;
    await client.query(RENAME, [1, 'new']);
    expect([effort.spent - before, await nameAt(7)]).toEqual([0, 'new']);
    expect(registry.getReport().queries[0].invalidatedBy).toEqual([
      { write: expect.stringContaining('UPDATE users'), count: 300 },
    ]);
  });

  test('are not served after a write that the stamps have forgotten, and outlive many that do not concern them if they are in use', async () => {
    const { registry, client, name } = await setUpQueries(server, { maxMemory: '200kb' });
    await Promise.all([name(client, 1), name(client, 2)]);
    await client.query(RENAME, [2, 'new']);
    for (let id = 10; id < 400; id++) {
      await client.query('INSERT INTO users VALUES ($1, $2)', [id, `n${id}`]);
      await name(client, 1);
    }
    const { statements, memory } = registry.getReport();
    expect([await name(client, 2), statements.hits > 385, memory.used <= memory.limit]).toEqual([
      'new',
      true,
      true,
    ]);
  });
});

describe('with a database for each tenant', () => {
  async function start(count, options = {}, urls = undefined) {
    urls ??= [];
    while (urls.length < count) urls.push(await server.createDatabase(`${USERS}; ${UNREADABLE}`));
    let tenant = 0;
    const app = openRegistry({ defaults: { vary: () => tenant }, ...options });
    const clients = await Promise.all(urls.map(connect));
    await Promise.all(clients.map((client) => client.query('SELECT 1')));
    await app.registry.sync();
    const read = async (i) => [
      await ((tenant = i), app.nameOf(1, clients[i])),
      (await app.registry.cachedQueries(() => clients[i].query(NAME, [1]))).rows[0].name,
    ];
    const hits = () => app.cache.getStats().hits + app.registry.getReport().statements.hits;
    const isCached = async (i) => {
      const before = hits();
      await read(i);
      return hits() - before === 2;
    };
    return { ...app, urls, clients, read, isCached, warm: (i) => until(() => isCached(i)) };
  }

  test.each([
    ['of a row', "UPDATE users SET name = 'new' WHERE id = 1"],
    ['of unknown tables', 'INSERT INTO log VALUES (1)'],
  ])("a write %s drops only its own database's entries", async (_, write) => {
    const { clients, read, isCached, warm } = await start(2);
    await warm(0);
    await warm(1);
    await warm(0);
    await clients[0].query(write);
    expect([await isCached(1), await read(0)]).toEqual([true, ['new', 'new']]);
  });

  /** The sessions that the server has had so far, and the most of the cache's own that were open at once during `work`. */
  async function countSessions(work) {
    const admin = await stranger(server.url);
    const ours = "SELECT pid FROM pg_stat_activity WHERE application_name LIKE 'nestjs-lru-cache%'";
    const [seen, counts] = [new Set(), []];
    let isDone = false;
    const done = work().finally(() => (isDone = true));
    while (!isDone) {
      const { rows } = await admin.query(ours);
      counts.push(rows.length);
      for (const { pid } of rows) seen.add(pid);
    }
    await Promise.all([done, admin.end()]);
    return { all: seen.size, atOnce: Math.max(...counts) };
  }

  /** Lets the next check fall due. */
  function skipAhead(ms) {
    const now = performance.now.bind(performance);
    const spy = jest.spyOn(performance, 'now').mockImplementation(() => now() + ms);
    afterTest(() => spy.mockRestore());
  }

  test('a few are checked at a time, and a hit or a change of schema checks only those in use', async () => {
    let app;
    expect((await countSessions(async () => (app = await start(12)))).atOnce).toBeLessThanOrEqual(
      5,
    );
    for (let i = 0; i < 12; i++) await app.read(i);
    await app.warm(0);
    skipAhead(6000);
    expect(
      await countSessions(async () => {
        await app.isCached(0);
        await sleep(300);
      }),
    ).toEqual({ all: 1, atOnce: 1 });
    const { all } = await countSessions(async () => {
      await app.clients[0].query('CREATE TABLE more (id int)');
      await sleep(400);
    });
    expect(all).toBeLessThanOrEqual(2);
  });

  test('one database is checked once, however many roles reach it', async () => {
    const url = await server.createDatabase(
      `${USERS}; ${Array.from({ length: 8 }, (_, i) => `CREATE ROLE tenant${i} SUPERUSER LOGIN`).join(';')}`,
    );
    const app = await start(
      8,
      {},
      Array.from({ length: 8 }, (_, i) => as(`tenant${i}`, url)),
    );
    for (let i = 0; i < 8; i++) await app.read(i);
    skipAhead(6000);
    expect(
      (
        await countSessions(async () => {
          for (let i = 0; i < 8; i++) await app.read(i);
          await sleep(300);
        })
      ).all,
    ).toBe(1);
  });

  test('the bus listens to the first, and to those from which something is cached', async () => {
    const urls = [
      await server.createDatabase(USERS),
      await server.createDatabase(USERS),
      await server.createDatabase(USERS),
    ];
    const app = openRegistry({ bus: undefined });
    const clients = [];
    for (const url of urls) await clients[clients.push(await connect(url)) - 1].query('SELECT 1');
    const hits = () => app.registry.getReport().statements.hits;
    await until(
      async () => (await app.registry.cachedQueries(() => clients[1].query(NAME, [1])), hits() > 0),
    );
    const links = [...app.registry.wiring.buses.links];
    expect(links.filter(({ isInUse }) => isInUse)).toHaveLength(2);
  });
});

describe('shadow mode', () => {
  const SCHEMA = `CREATE TABLE items (id int PRIMARY KEY, weight float8, seen int DEFAULT 0); INSERT INTO items VALUES (1, 1e16), (2, 1), (3, -1e16), (4, 1)`;

  test.each([
    'SELECT json_agg(id) FROM items',
    'SELECT array_agg(id) FROM items',
    'SELECT id FROM items LIMIT 1',
    'SELECT sum(weight) FROM items',
    'SELECT id FROM items',
  ])('does not report `%s` after an update that only moves rows', async (text) => {
    const { registry, client, ask, cache, errors } = await setUpQueries(server, {
      schema: SCHEMA,
      mode: 'shadow',
    });
    const results = new Set();
    for (let i = 0; i < 4; i++) {
      results.add(JSON.stringify((await ask(text)).rows));
      await cache.getOrLoad(1, async () => (await client.query(text)).rows);
      await client.query('UPDATE items SET seen = seen + 1 WHERE id = $1', [i + 1]);
    }
    await registry.sync();
    expect([results.size > 1, errors]).toEqual([true, []]);
  });

  test('reports an unseen write, with advice that fits a query, and opens no connection for that', async () => {
    const { registry, url, ask, errors } = await setUpQueries(server, {
      schema: SCHEMA,
      mode: 'shadow',
    });
    const outside = await stranger(url);
    afterTest(() => outside.end());
    const sessions = async () =>
      (
        await outside.query(
          'SELECT sessions FROM pg_stat_database WHERE datname = current_database()',
        )
      ).rows[0].sessions;
    await sleep(1100);
    const before = await sessions();
    for (let i = 0; i < 4; i++) {
      await ask('SELECT array_agg(weight) FROM items');
      await outside.query('UPDATE items SET weight = $1', [i]);
    }
    await until(() => errors.length === 3);
    expect([await sessions(), errors[0]]).toEqual([before, expect.any(CacheMismatchError)]);
    expect([errors[0].message, String(registry.getReport())]).toEqual(
      Array(2).fill(expect.not.stringContaining('vary')),
    );
  });
});

test('a large row through a relay in the process is not joined anew for each chunk', async () => {
  const relay = await startProxy(server.port);
  const { sql } = await setUpSql(server, DRIVERS['postgres.js 4'], {
    via: (url) => at(relay, url),
  });
  const concat = jest.spyOn(Buffer, 'concat');
  afterTest(() => concat.mockRestore());
  const [{ text }] = await sql`SELECT repeat('x', 8000000) AS text`;
  const joined = concat.mock.results.reduce((sum, { value }) => sum + value.length, 0);
  expect([text.length, joined < 5 * text.length]).toEqual([8_000_000, true]);
});
