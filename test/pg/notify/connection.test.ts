/* The bus's own connection: where it goes, when it gives way, and what holds while it is down. */
import { describe, expect, test } from '@jest/globals';
import pg from 'pg';
import postgres from 'postgres';
import { startPgBouncer } from '../../../scripts/servers/poolers.js';
import { runProgram } from '../../support/program.js';
import { describeWith, startProxy } from '../../support/servers.js';
import { openSql } from '../postgres-js/support.js';
import { as, at, own, socketTo, standbyOf } from '../servers/support.js';
import { asStranger, connect, openPool, RENAME, until, USERS, useServer } from '../support.js';
import { connected, countListeners, killListeners, onBus, overhear } from './support.js';

const server = useServer({ settings: { wal_level: 'logical' } });
const REMEDIES = expect.stringMatching(/directUrl.*redisBus.*bus: false/);

test('there is one connection for each database in use, and none after the close', async () => {
  const urls = [await server.createDatabase(USERS), await server.createDatabase(USERS)];
  const { registry } = await connected(urls[0]);
  for (const url of [...urls, ...urls]) await (await connect(url)).query(RENAME, [1, 'x']);
  await registry.sync();
  expect(await Promise.all(urls.map(countListeners))).toEqual([1, 1]);
  await registry.close();
  for (const url of urls) await until(async () => (await countListeners(url)) === 0);
});

test('before the app has connected, only what was set is served', async () => {
  const { items, isServed, health, warnings, registry } = onBus();
  items.set('given', 1);
  await registry.sync();
  expect([await isServed('given'), await isServed(1), await isServed(1)]).toEqual([
    true,
    false,
    false,
  ]);
  expect([health(), warnings]).toEqual([
    { status: 'down', reason: expect.stringContaining('not connected') },
    [],
  ]);
});

test('while it is down, only what was set is served, and what was loaded does not come back', async () => {
  const url = await server.createDatabase(USERS);
  const detour = await startProxy(server.port);
  const { items, warm, isServed, health, errors } = await connected(
    url,
    {},
    { directUrl: at(detour, url) },
  );
  items.set('given', 1);
  await warm(1, 2);
  detour.cut();
  await until(() => health().status === 'down');
  expect([await isServed('given'), items.get('given'), await isServed(1)]).toEqual([
    true,
    1,
    false,
  ]);
  detour.heal();
  await warm(3);
  expect([items.has('given'), items.has(2), errors.length]).toEqual([true, false, 1]);
});

test('what was set does not outlast a gap once another instance is known', async () => {
  const url = await server.createDatabase(USERS);
  const [a, b] = [onBus({}, { directUrl: url }), onBus({}, { directUrl: url })];
  await Promise.all([a.warm(1), b.warm(1)]);
  a.items.set('given', 1);
  await killListeners(url);
  await until(() => a.errors.length > 0);
  await a.warm(2);
  expect(a.items.has('given')).toBe(false);
});

describe.each(['pg', 'postgres.js'])('on %s', (driver) => {
  async function open(url, watchOptions = {}) {
    const app = onBus({}, { driver: [pg, postgres], ...watchOptions });
    const client = driver === 'pg' ? await connect(url) : openSql(postgres, url);
    const query = async (text, values = []) =>
      driver === 'pg'
        ? (await client.query(text, values)).rows
        : [...(await client.unsafe(text, values, { prepare: true }))];
    await query('SELECT 1');
    await app.registry.sync();
    return { ...app, query };
  }
  const BUMP = `UPDATE users SET name = name || 'x' WHERE id = $1 RETURNING length(name) AS n`;

  test("a lone instance's writes wait for nothing", async () => {
    const { query, registry } = await open(await server.createDatabase(USERS));
    const waits = () => registry.getReport().bus.writeWaits.count;
    await until(async () => {
      const before = waits();
      for (let i = 0; i < 5; i++) await query(BUMP, [1]);
      return waits() === before;
    });
  });

  test('a commit waits for a lease that is not answered, and results keep their order', async () => {
    const url = await server.createDatabase(USERS);
    const { query, registry } = await open(url);
    await query(BUMP, [1]);
    const peer = await overhear(url);
    await peer.send({ v: 3, from: 'frozen', n: 1, lease: true, messages: [] });
    await until(() => registry.getReport().bus.peers === 1);
    const order = [];
    const texts = [[BUMP, [1]], ['SELECT 0 AS n'], [BUMP, [1]], ['SELECT 1 / 0'], [BUMP, [1]]];
    await Promise.all(
      texts.map((args) =>
        query(...args).then(
          ([{ n }]) => order.push(n),
          ({ code }) => order.push(code),
        ),
      ),
    );
    expect(order).toEqual([3, 0, 4, '22012', 5]);
    await until(() => peer.payloads().some(({ begun }) => begun));
  });

  test.each(['cut', 'silence'])(
    "after a %s of its own connection, commits are announced on the app's",
    async (fault) => {
      const url = await server.createDatabase(USERS);
      const detour = await startProxy(server.port);
      const { query, health } = await open(url, { directUrl: at(detour, url) });
      await query(BUMP, [1]);
      detour[fault]();
      await until(async () => (await query(BUMP, [2]), health().status === 'down'));
      const peer = await overhear(url);
      const rows = await Promise.all([
        query(BUMP, [1]),
        query('SELECT 7 AS n'),
        query('SELECT 8 AS n'),
      ]);
      expect(rows).toEqual([[{ n: 3 }], [{ n: 7 }], [{ n: 8 }]]);
      await until(() => JSON.stringify(peer.payloads()).includes('users'));
      detour.cut();
    },
  );

  test('it keeps no process from ending', async () => {
    const url = await server.createDatabase(USERS);
    expect(await runProgram('ends-by-itself', { args: [url, driver] })).toEqual({ status: 'up' });
  });
});

test.each([
  ['role', 'ALTER ROLE $ CONNECTION LIMIT 4'],
  ['database', 'ALTER DATABASE # CONNECTION LIMIT 4'],
])("it leaves all of a %s's slots to a pool that needs them", async (name, limit) => {
  for (const pause of [0, 2, 10, 30, 300]) {
    const role = `limited_${name}_${pause}`;
    const url = await server.createDatabase(
      `${USERS}; CREATE ROLE ${role} LOGIN; GRANT ALL ON users TO ${role}`,
    );
    await asStranger(server.url, limit.replace('$', role).replace('#', url.split('/').at(-1)));
    const { registry, warnings, isServed } = onBus();
    const pool = new pg.Pool({ connectionString: as(role, url), max: 4 });
    await pool.query('SELECT pg_sleep($1)', [pause / 1000]);
    const clients = await Promise.all([1, 2, 3, 4].map(() => pool.connect()));
    expect([await isServed(1), await isServed(1), await countListeners(url)]).toEqual([
      false,
      false,
      0,
    ]);
    if (pause === 300)
      expect(warnings).toContainEqual(expect.stringContaining('no connection to spare'));
    for (const client of clients) client.release();
    await Promise.all([pool.end(), registry.close()]);
  }
});

test("it leaves a database that the app drops, and the other databases' entries are served again", async () => {
  const url = await server.createDatabase(USERS);
  const app = onBus();
  const client = await connect(url);
  await client.query(RENAME, [1, 'x']);
  await app.registry.sync();
  await client.end();
  const admin = await connect(server.url);
  await admin.query(`DROP DATABASE ${url.split('/').at(-1)}`);
  await until(async () => (await admin.query('SELECT 1'), app.isServed(1)));
  expect(app.errors).toEqual([]);
});

test('it follows an address that has moved to another server', async () => {
  const url = await server.createDatabase(USERS);
  const [address, copy] = [await startProxy(server.port), await standbyOf(server)];
  const app = await connected(at(address, url));
  await asStranger(copy.url, 'SELECT pg_promote()');
  address.moveTo(copy.port);
  const client = await connect(at(address, url));
  await until(async () => {
    await client.query('SELECT 1');
    await app.registry.sync();
    return (await countListeners(at(copy, url))) === 1;
  });
  await until(async () => (await countListeners(url)) === 0);
});

test("with `consistency: 'eventual'`, no write waits, and one that the bus cannot send is still announced", async () => {
  const url = await server.createDatabase(USERS);
  const detour = await startProxy(server.port);
  const { pool, registry, health } = await connected(
    url,
    { consistency: 'eventual' },
    { directUrl: at(detour, url) },
  );
  await pool.query(RENAME, [1, 'x']);
  await registry.sync();
  detour.cut();
  await until(() => health().status === 'down');
  const peer = await overhear(url);
  await pool.query(RENAME, [1, 'y']);
  await peer.catchUp();
  expect([peer.payloads().length, registry.getReport().bus.writeWaits.count]).toEqual([1, 0]);
});

test('an app that first connects to a standby listens on the primary', async () => {
  const url = await server.createDatabase(USERS);
  const app = await connected(at(await standbyOf(server), url));
  expect(app.health()).toEqual({ status: 'down', reason: expect.stringContaining('standby') });
  const primary = openPool({ connectionString: url });
  await until(async () => (await primary.query('SELECT 1'), app.isServed(1)));
  expect([await countListeners(url), app.errors]).toEqual([1, []]);
});

test('a socket that cannot be opened again gives a warning, and writes are still announced', async () => {
  const url = await server.createDatabase(USERS);
  const [peer, app] = [await overhear(url), onBus()];
  const client = await connect({ connectionString: url, stream: socketTo(server) });
  await client.query(RENAME, [1, 'x']);
  await until(() => peer.payloads().some(({ messages }) => messages.length > 0));
  expect(app.warnings).toContainEqual(REMEDIES);
});

describe('beside the feed', () => {
  test.each(['bypass', 'serve'])(
    "it takes the feed's address, and its `whenDisconnected: %j`",
    async (whenDisconnected) => {
      const url = await server.createDatabase(`${USERS}; CREATE PUBLICATION cache FOR ALL TABLES`);
      const detour = await startProxy(server.port);
      const feed = {
        url: `${at(detour, url)}?replication=database`,
        publication: 'cache',
        whenDisconnected,
      };
      const app = await connected(url, {}, { feed });
      await until(async () => (await app.nameOf(1, app.pool), app.cache.has(1)));
      await asStranger(url, "UPDATE users SET name = 'outside' WHERE id = 1");
      await app.registry.sync();
      expect(await app.nameOf(1, app.pool)).toBe('outside');
      await app.warm(1);
      detour.cut();
      await until(() => app.health().status === 'down');
      expect(await app.isServed(1)).toBe(whenDisconnected === 'serve');
    },
  );
});

describeWith('pgbouncer')('behind PgBouncer', () => {
  const pooled = async (options) => {
    const url = await server.createDatabase(USERS);
    return [url, at(await own(startPgBouncer(server.port, options)), url)];
  };

  test('in transaction mode it never listens, and still sends', async () => {
    const [url, through] = await pooled({});
    const peer = await overhear(url);
    const { pool, isServed, warnings, registry } = await connected(through);
    await pool.query(RENAME, [1, 'x']);
    await until(() => JSON.stringify(peer.payloads()).includes('users'));
    await registry.sync();
    expect([await isServed(1), await isServed(1), warnings]).toEqual([false, false, [REMEDIES]]);
    expect(await countListeners(url)).toBe(0);
  });

  test('in session mode it gives its backend to a client that waits for one', async () => {
    const [, through] = await pooled({ mode: 'session', settings: 'default_pool_size = 4' });
    const app = await connected(through);
    await app.warm(1);
    for (let i = 0; i < 3; i++) await (await connect(through)).query('SELECT 1');
    expect(app.health()).toEqual({
      status: 'down',
      reason: expect.stringContaining('no connection to spare'),
    });
  });
});
