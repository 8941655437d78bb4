import { Socket } from 'node:net';
import { expect, test } from '@jest/globals';
import { startProxy } from '../../support/servers.js';
import {
  connect,
  holdLock,
  NAME,
  openPool,
  RENAME,
  setUp,
  until,
  USERS,
  useServer,
} from '../support.js';

const server = useServer();

/** Its writes commit only once they have the lock of `holdLock`. */
const SLOW_COMMITS = `${USERS};
  CREATE FUNCTION wait() RETURNS trigger LANGUAGE plpgsql
    AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END';
  CREATE CONSTRAINT TRIGGER wait AFTER UPDATE ON users DEFERRABLE INITIALLY DEFERRED
    FOR EACH ROW EXECUTE FUNCTION wait()`;

async function begin(url, start = 'BEGIN') {
  const client = await connect(url);
  await client.query(start);
  return client;
}

test('what an open transaction has touched is served to nobody, and the rest as before', async () => {
  const { url, cache, nameOf, isKept } = await setUp(server);
  await Promise.all([nameOf(1), nameOf(2)]);
  const writer = await begin(url);
  await writer.query(RENAME, [1, 'x']);
  expect([await nameOf(1), await nameOf(1, writer), await nameOf(1)]).toEqual(['a', 'x', 'a']);
  expect([cache.has(1), cache.has(2), await isKept(3, writer)]).toEqual([false, true, false]);
  await writer.query('COMMIT');
  expect([await nameOf(1), cache.has(1)]).toEqual(['x', true]);
});

test('however a transaction ends, the cache then has what the database has', async () => {
  const { url, pool, cache, nameOf } = await setUp(server);
  const endings = [
    ['ROLLBACK'],
    ['SELECT 1 / 0', 'COMMIT'],
    ["UPDATE users SET name = 'b' WHERE id = 3", 'COMMIT'],
    ['ROLLBACK TO start', 'COMMIT'],
    ['RELEASE start', 'END'],
    ['COMMIT AND CHAIN'],
    ['COMMIT; BEGIN'],
    ['COMMIT; SELECT 1 / 0'],
    ['SELECT pg_terminate_backend(pg_backend_pid())'],
  ];
  for (const ending of endings) {
    const writer = await begin(url, 'BEGIN; SAVEPOINT start');
    await writer.query(RENAME, [1, ending.join()]);
    await nameOf(1, writer);
    for (const text of ending) await writer.query(text).catch(() => {});
    const [{ name }] = (await pool.query(NAME, [1])).rows;
    await until(async () => (expect(await nameOf(1)).toBe(name), cache.has(1)));
    await writer.end();
  }
});

test('a procedure that commits and then fails has written', async () => {
  const schema = `${USERS}; CREATE PROCEDURE half() LANGUAGE plpgsql AS
    $$ BEGIN UPDATE users SET name = 'x' WHERE id = 1; COMMIT; RAISE undefined_table; END $$`;
  const { url, nameOf } = await setUp(server, { schema });
  await nameOf(1);
  await expect((await connect(url)).query('CALL half()')).rejects.toMatchObject({ code: '42P01' });
  expect(await nameOf(1)).toBe('x');
});

test('a load from an older snapshot is stored only if no write came since', async () => {
  const { url, pool, registry } = await setUp(server);
  const byDefault = {
    connectionString: url,
    options: '-c default_transaction_isolation=serializable',
  };
  const readers = [
    await begin(url, 'BEGIN ISOLATION LEVEL REPEATABLE READ'),
    await begin(byDefault),
    await begin(url, 'BEGIN ISOLATION LEVEL REPEATABLE READ; COMMIT AND CHAIN'),
  ];
  await registry.sync();
  for (const reader of readers) await reader.query('SELECT 1');
  await pool.query(RENAME, [1, 'x']);
  for (const [i, reader] of readers.entries()) {
    const cache = registry.getCache(`Reader${i}`);
    const load = (id) =>
      cache.getOrLoad(id, async () => (await reader.query(NAME, [id])).rows[0].name);
    expect([await load(1), await load(2), cache.has(1), cache.has(2)]).toEqual([
      'a',
      'b',
      false,
      true,
    ]);
  }
});

test('a load from an imported snapshot is not stored', async () => {
  const { url, pool, nameOf, cache } = await setUp(server);
  const exporter = await begin(url, 'BEGIN ISOLATION LEVEL REPEATABLE READ');
  const [{ id }] = (await exporter.query('SELECT pg_export_snapshot() AS id')).rows;
  await pool.query(RENAME, [1, 'x']);
  const reader = await begin(url, 'BEGIN ISOLATION LEVEL REPEATABLE READ');
  await reader.query(`SET TRANSACTION SNAPSHOT '${id}'`);
  expect([await nameOf(1, reader), cache.has(1)]).toEqual(['a', false]);
});

test('a write that has timed out stays open until the server has answered', async () => {
  const { url, nameOf, isKept, cache } = await setUp(server, { schema: SLOW_COMMITS });
  const lock = await holdLock(url);
  const writer = await connect(url);
  await nameOf(1);
  const write = writer.query({ text: RENAME, values: [1, 'x'], query_timeout: 20 } as never);
  await expect(write).rejects.toThrow('timeout');
  expect([cache.has(1), await isKept(1), await isKept(2)]).toEqual([false, false, true]);
  await lock.release();
  await writer.query('SELECT 1');
  expect([await nameOf(1), cache.has(1)]).toEqual(['x', true]);
});

test.each([[RENAME], ['BEGIN', RENAME, 'COMMIT']])(
  'a write whose connection is lost stays open until its backend has gone (%s)',
  async (...texts) => {
    const { url, nameOf, isKept, registry } = await setUp(server, { schema: SLOW_COMMITS });
    const lock = await holdLock(url);
    const writer = await connect(url);
    await nameOf(1);
    const write = (async () => {
      for (const text of texts) await writer.query(text, text === RENAME ? [1, 'x'] : []);
    })();
    await lock.awaited();
    writer.connection.stream.destroy();
    await expect(write).rejects.toThrow('terminated');
    await registry.sync();
    expect([await isKept(1), await isKept(2)]).toEqual([false, true]);
    await lock.release();
    await until(() => isKept(1));
    expect(await nameOf(1)).toBe('x');
  },
);

test('a lost write stays open while the server cannot be asked', async () => {
  const { url, nameOf, isKept, registry } = await setUp(server, { schema: SLOW_COMMITS });
  const proxy = await startProxy(server.port);
  const lock = await holdLock(url);
  const writer = await connect(Object.assign(new URL(url), { port: new URL(proxy.url).port }).href);
  await registry.sync();
  const write = writer.query(RENAME, [1, 'x']);
  await lock.awaited();
  proxy.cut();
  await expect(write).rejects.toThrow();
  await registry.sync();
  expect(await isKept(1)).toBe(false);
  await lock.release();
  proxy.heal();
  await until(() => isKept(1));
  expect(await nameOf(1)).toBe('x');
});

test('behind a pooler, which makes up the numbers of backends, a lost write stays open too', async () => {
  const { url, nameOf, isKept, registry } = await setUp(server, { schema: SLOW_COMMITS });
  const stream = () =>
    new Socket().on('data', (data) => {
      const keyData = data.indexOf('K\0\0\0\x0c');
      if (keyData >= 0) data.writeInt32BE(-7, keyData + 5);
    });
  const lock = await holdLock(url);
  const pooler = openPool({ connectionString: url, stream });
  const writer = await pooler.connect();
  const write = writer.query(RENAME, [1, 'x']);
  await lock.awaited();
  writer.connection.stream.destroy();
  await expect(write).rejects.toThrow('terminated');
  writer.release(true);
  await registry.sync();
  expect([writer.processID, await isKept(1)]).toEqual([-7, false]);
  await lock.release();
  await until(() => isKept(1));
  expect(await nameOf(1)).toBe('x');
});

test('`sync` waits for the answer to a write that was sent before', async () => {
  const { url, nameOf, registry } = await setUp(server);
  const writer = await connect(url);
  await nameOf(1);
  const write = writer.query(RENAME, [1, 'x']);
  await registry.sync();
  expect(await nameOf(1)).toBe('x');
  await write;
});

test('callers that hold every connection of a pool do not wait for a load that needs one', async () => {
  const { pool, nameOf } = await setUp(server, { max: 2 });
  const held = [await pool.connect(), await pool.connect()];
  const outsider = nameOf(1);
  const names = held.map((client) => nameOf(1, client).finally(() => client.release()));
  expect(await Promise.all([outsider, ...names])).toEqual(['a', 'a', 'a']);
});

test('a transaction does not wait for a load that waits for its lock', async () => {
  const { url, nameOf } = await setUp(server);
  const locker = await begin(url, 'BEGIN; LOCK users');
  const outsider = nameOf(1);
  expect(await nameOf(1, locker)).toBe('a');
  await locker.query('COMMIT');
  expect(await outsider).toBe('a');
});
