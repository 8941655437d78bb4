import { connect } from 'node:net';
import { sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/postgres-js';
import { CompiledQuery, Kysely } from 'kysely';
import { PostgresJSDialect } from 'kysely-postgres-js';
import postgres3 from 'postgres';
import postgres4 from 'postgres4';
import { afterTest } from '../../support/harness.js';
import { openRegistry, USERS } from '../support.js';

export const DRIVERS = { 'postgres.js 3': postgres3, 'postgres.js 4': postgres4 };

export function openSql(postgres, url, options = {}) {
  const sql = postgres(url, { max: 1, onnotice() {}, backoff: () => 0, ...options });
  afterTest(() => sql.end({ timeout: 0 }));
  return sql;
}

/** A new database, an instance on it, and a registry that has read its catalog. */
export async function setUpSql(
  server,
  postgres,
  { schema = USERS, via = (url) => url, ...options } = {},
) {
  const url = await server.createDatabase(schema);
  const app = openRegistry({}, { driver: postgres });
  const sql = openSql(postgres, via(url), options);
  await sql`SELECT 1`;
  await app.registry.sync();
  /** For each level, how to run a read so that it may be cached. */
  const levels = {
    results: (read, key = String(read)) => app.cache.getOrLoad(key, async () => read()),
    queries: (read) => app.registry.cachedQueries(async () => read()),
  };
  return { ...app, ...levels, url, sql };
}

const bare =
  (sql) =>
  async (text, values = []) => ({ rows: [...(await sql.unsafe(text, values, { prepare: true }))] });

const throughDrizzle =
  (client, db = drizzle({ client })) =>
  async (text, values = []) => {
    const parts = text.split(/\$(\d)/).map((part, i) => (i % 2 ? values[part - 1] : sql.raw(part)));
    return {
      rows: [...(await db.execute(sql.join(parts)).catch(({ cause }) => Promise.reject(cause)))],
    };
  };

const throughKysely =
  (postgres, db = new Kysely({ dialect: new PostgresJSDialect({ postgres }) })) =>
  (text, values = []) =>
    db.executeQuery(CompiledQuery.raw(text, values));

/** Each is a driver, and a way to send a text with its values through one of its instances. */
export const STACKS = {
  'postgres.js 3': [postgres3, bare],
  'postgres.js 4': [postgres4, bare],
  'Drizzle on postgres.js': [postgres3, throughDrizzle],
  'Kysely on postgres.js': [postgres3, throughKysely],
};

/**
 * Instances in the shape of a pool of `pg`. Half the connections are one instance's, which pipelines. The others are
 * lent one by one, since version 3 by itself loses a `reserve()` that waits while a connection closes.
 */
export function poolOf([postgres, queryOn], url, max) {
  async function open() {
    // The watcher makes its own connections with the same function.
    const sockets = [];
    const socket = ({ host: [host], port: [port] }) =>
      sockets[sockets.push(connect({ host, port, noDelay: true })) - 1];
    const query = queryOn(openSql(postgres, url, { socket }));
    const [{ pid }] = (await query('SELECT pg_backend_pid() AS pid')).rows;
    const [first] = sockets;
    let isCut = false;
    // The last statement still goes out, and its reply is never read.
    function destroy() {
      isCut = true;
      first.pause();
      setImmediate(() => setImmediate(() => first.destroy()));
    }
    return {
      // It would connect again, outside the transaction.
      query: (...args) =>
        first.destroyed ? Promise.reject(new Error('terminated')) : query(...args),
      processID: pid,
      connection: { stream: { destroy } },
      release(error) {
        if (error || isCut) first.destroy();
        const next = error || isCut ? open() : this;
        if (waiting.length > 0) waiting.shift()(next);
        else free.push(next);
      },
    };
  }
  const [free, waiting] = [Array.from({ length: max / 2 }, open), []];
  return {
    query: queryOn(openSql(postgres, url, { max: max / 2 })),
    connect: async () => free.shift() ?? new Promise((resolve) => waiting.push(resolve)),
  };
}
