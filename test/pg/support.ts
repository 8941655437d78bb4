import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll } from '@jest/globals';
import { CacheRegistry } from 'nestjs-lru-cache/core';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import pg from 'pg';
import { startPostgres } from '../../scripts/servers/postgres.js';
import { afterTest, probes } from '../support/harness.js';

export const USERS = `
  CREATE TABLE users (id int PRIMARY KEY, name text UNIQUE DEFERRABLE INITIALLY DEFERRED);
  INSERT INTO users VALUES (1, 'a'), (2, 'b'), (3, 'c')`;
export const TENANTS = `${USERS};
  CREATE SCHEMA other; CREATE TABLE other.users (LIKE users INCLUDING ALL);
  INSERT INTO other.users VALUES (1, 'other'), (2, 'another');
  CREATE TABLE plans (id int PRIMARY KEY)`;
export const NAME = 'SELECT id, name FROM users WHERE id = $1';
export const RENAME = 'UPDATE users SET name = $2 WHERE id = $1';

const ignore = () => {};

/** A client that no watcher sees, like one of another process. */
export async function stranger(url) {
  const client = new pg.Client(url).on('error', ignore);
  client[Symbol.for('nestjs-lru-cache.unwatched')] = true;
  await client.connect();
  return client;
}

export async function asStranger(url, text) {
  const client = await stranger(url);
  return client.query(text).finally(() => client.end());
}

/** A server for the tests of one file. */
export function useServer(options = {}) {
  let databases = 0;
  const server: Partial<Awaited<ReturnType<typeof startPostgres>>> = {};
  beforeAll(async () => void Object.assign(server, await startPostgres(options)));
  afterAll(() => server.stop?.());
  return Object.assign(server, {
    async createDatabase(schema = '') {
      await asStranger(server.url, `CREATE DATABASE d${++databases}`);
      await asStranger(server.urlOf(`d${databases}`), schema);
      return server.urlOf(`d${databases}`);
    },
  });
}

export async function connect(config) {
  const client = new pg.Client(config).on('error', ignore);
  afterTest(() => client.end());
  await client.connect();
  return client;
}

export function openPool(config) {
  const pool = new pg.Pool(config).on('error', ignore);
  pool.on('connect', (client) => client.on('error', ignore));
  afterTest(() => pool.end());
  return pool;
}

/** A registry that watches, with calls that load through its type `Read`. `bus: undefined` gives it the database's bus. */
export function openRegistry(options = {}, watchOptions = {}) {
  const { options: probed, errors, warnings } = probes();
  const registry = new CacheRegistry({
    ...probed,
    database: watchPostgres(watchOptions),
    bus: false,
    ...(options.bus && { consistency: 'eventual' }),
    ...options,
  });
  afterTest(() => registry.close());
  const cache = registry.getCache<string>('Read');
  const nameOf = (id, client) =>
    cache.getOrLoad(id, async () => (await client.query(NAME, [id])).rows[0].name);
  return { registry, cache, errors, warnings, nameOf };
}

/** A new database, a pool on it, and a registry that has read its catalog. */
export async function setUp(server, { schema = USERS, max = 3, ...options } = {}) {
  const url = await server.createDatabase(schema);
  const opened = openRegistry(options);
  const pool = openPool({ connectionString: url, max });
  await pool.query('SELECT 1');
  await opened.registry.sync();
  return {
    ...opened,
    url,
    pool,
    nameOf: (id, client = pool) => opened.nameOf(id, client),
    /** Whether a load of this row is kept. */
    isKept: async (id, client = pool) => (await opened.nameOf(id, client), opened.cache.has(id)),
  };
}

/** For what a server does in its own time. The test's timeout is the bound. */
export async function until(condition) {
  while (!(await condition())) await sleep(5);
}

/** Holds an advisory lock, on which statements of the test can be made to wait. */
export async function holdLock(url) {
  const holder = await stranger(url);
  afterTest(() => holder.end());
  await holder.query('SELECT pg_advisory_lock(1)');
  return {
    awaited: () =>
      until(async () => (await holder.query('SELECT FROM pg_locks WHERE NOT granted')).rowCount),
    release: () => holder.query('SELECT pg_advisory_unlock(1)'),
  };
}

/** The payloads of writes to one database, as they would be for another with the same tables. */
export async function movedTo(url, payloads) {
  const client = await stranger(url);
  const { rows } = await client.query(
    'SELECT oid FROM pg_database WHERE datname = current_database()',
  );
  await client.end();
  return payloads.map((text) => text.replaceAll(/"@\d+/g, `"@${rows[0].oid}`));
}
