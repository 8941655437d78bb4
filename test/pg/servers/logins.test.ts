/* The watcher's own connections: how they log in, and that the app never pays for them. */
import { expect, test } from '@jest/globals';
import knex from 'knex';
import pg from 'pg';
import { afterTest } from '../../support/harness.js';
import { runProgram } from '../../support/program.js';
import { asStranger, connect, NAME, openPool, openRegistry, USERS, useServer } from '../support.js';
import { as, socketTo, through, tlsProxyTo } from './support.js';

const server = useServer({ settings: { wal_level: 'logical' } });

test.each([
  ['role', 'ALTER ROLE $ CONNECTION LIMIT 4'],
  ['database', 'ALTER DATABASE # CONNECTION LIMIT 4'],
])("a pool as large as its %s's limit gets every connection", async (name, limit) => {
  const role = `limited_${name}`;
  const url = await server.createDatabase(
    `${USERS}; CREATE ROLE ${role} LOGIN; GRANT ALL ON users TO ${role}`,
  );
  await asStranger(server.url, limit.replace('$', role).replace('#', url.split('/').at(-1)));
  for (const pause of [0, 2, 10, 30]) {
    const { registry, cache, nameOf } = openRegistry();
    const pool = new pg.Pool({ connectionString: as(role, url), max: 4 });
    await pool.query('SELECT pg_sleep($1)', [pause / 1000]);
    const clients = await Promise.all([1, 2, 3, 4].map(() => pool.connect()));
    const last = clients.pop();
    await new Promise((resolve) => last.once('end', resolve).release(true));
    await registry.sync();
    expect([await nameOf(1, clients[0]), cache.has(1)]).toEqual(['a', true]);
    const ended = clients.map(
      (client) => new Promise((resolve) => client.once('end', resolve).release(true)),
    );
    await Promise.all([...ended, pool.end(), registry.close()]);
  }
});

test("it connects through a client's socket factory, under Knex", async () => {
  const url = await server.createDatabase(USERS);
  const { registry, cache } = openRegistry();
  const db = knex({ client: 'pg', connection: through(() => socketTo(server), url) as never });
  afterTest(() => db.destroy());
  await db.raw('SELECT 1');
  await registry.sync();
  await cache.getOrLoad(1, async () => (await db('users').first()).name);
  expect([cache.has(1), registry.getHealth().status]).toEqual([true, 'up']);
});

test('a factory for each connection is one database', async () => {
  const url = await server.createDatabase(USERS);
  const { registry, cache, nameOf, warnings } = openRegistry();
  for (const id of [1, 2, 3]) {
    const client = await connect(through(() => socketTo(server), url));
    await registry.sync();
    await nameOf(id, client);
    await client.end();
  }
  await registry.sync();
  expect([cache.getSize(), warnings]).toEqual([3, []]);
});

test('it does not dial the address of a client that was given a socket', async () => {
  const url = await server.createDatabase(USERS);
  const { registry, cache, nameOf, warnings } = openRegistry();
  const client = await connect({ connectionString: url, stream: socketTo(server) });
  await registry.sync();
  expect([await nameOf(1, client), cache.has(1)]).toEqual(['a', false]);
  expect(registry.getHealth().database).toEqual({
    status: 'down',
    reason: expect.stringContaining('`stream`'),
  });
  expect(warnings).toEqual([expect.stringContaining('Give it a function')]);
});

/** A role whose password is a token that can expire. */
async function withTokens(role) {
  const url = await server.createDatabase(`${USERS}; CREATE PUBLICATION cache FOR ALL TABLES;
    CREATE ROLE ${role} SUPERUSER LOGIN PASSWORD 'token0'`);
  const rules = `host all ${role} all scram-sha-256\nhost all all all trust`;
  await asStranger(
    url,
    `DO $$ BEGIN EXECUTE format('COPY (SELECT unnest(string_to_array(%L, chr(10)))) TO %L',
    '${rules}', current_setting('hba_file')); END $$; SELECT pg_reload_conf()`,
  );
  let tokens = 0;
  const config = {
    ...through(() => socketTo(server), url),
    user: role,
    password: async () => `token${tokens}`,
  };
  return {
    url,
    config,
    expire: () => asStranger(url, `ALTER ROLE ${role} PASSWORD 'token${++tokens}'`),
  };
}

test("it asks a client's password function again, once the token has expired", async () => {
  const { config, expire } = await withTokens('iam');
  const { registry, cache, nameOf } = openRegistry();
  const client = await connect(config);
  await expire();
  await expect(connect({ ...config, password: 'token0' })).rejects.toThrow(
    'password authentication failed',
  );
  await client.query('CREATE TABLE plans (id int)');
  await registry.sync();
  expect([await nameOf(1, client), cache.has(1)]).toEqual(['a', true]);
});

test.each(['pool', 'client'])(
  'it logs in like a %s whose class sets the password in `connect()`',
  async (kind) => {
    const {
      config: { password: token, ...config },
      expire,
    } = await withTokens(`iam_${kind}`);
    class IamClient extends pg.Client {
      async connect(callback) {
        this.password = await token();
        return super.connect(callback);
      }
    }
    const { registry, cache, nameOf, warnings } = openRegistry();
    const db =
      kind === 'pool' ? openPool({ ...config, Client: IamClient, max: 1 }) : new IamClient(config);
    if (kind === 'client') {
      afterTest(() => db.end());
      await db.connect();
    }
    await db.query('SELECT 1');
    // Only a pool shows how to make another client of that class.
    if (kind === 'pool') {
      await registry.sync();
      await expire();
    }
    await db.query('CREATE TABLE plans (id int)');
    await registry.sync();
    expect([await nameOf(1, db), cache.has(1), warnings]).toEqual(['a', true, []]);
  },
);

test('it trusts a certificate as postgres.js does under NODE_TLS_REJECT_UNAUTHORIZED=0', async () => {
  const url = new URL(await server.createDatabase(USERS));
  url.host = `localhost:${(await tlsProxyTo({ localhost: server })).port}`;
  expect(await runProgram('found-drivers', { args: [url.href, 'ssl'] })).toMatchObject({
    hits: 5,
    warnings: [],
  });
});

test('the feed takes the options of a client', async () => {
  const { url, config, expire } = await withTokens('follower');
  const { registry, cache, nameOf, errors } = openRegistry(
    {},
    { feed: { connection: config, publication: 'cache' } },
  );
  const pool = openPool(config);
  await pool.query(NAME, [1]);
  await registry.sync();
  await expire();
  await asStranger(url, 'CREATE TABLE plans (id int PRIMARY KEY)');
  await registry.sync();
  expect([await nameOf(1, pool), cache.has(1)]).toEqual(['a', true]);
  await asStranger(url, "UPDATE users SET name = 'x' WHERE id = 1");
  await registry.sync();
  expect([await nameOf(1, pool), errors]).toEqual(['x', []]);
});

test.each([
  [{ url: 'postgres://h/d', connection: {} }, 'not both'],
  [{ connection: 'postgres://h/d' }, '`connection` must be an object'],
  [{ connection: { stream: {} } }, 'a function that makes a new socket'],
  [{}, '`url` must be'],
])('the feed refuses %j', (feed, message) => {
  expect(() => openRegistry({}, { feed: { ...feed, publication: 'cache' } })).toThrow(message);
});
