import { buildCatalog } from './build-catalog.js';
import type { Catalog, ServerFacts } from './catalog.js';
import { CATALOG_QUERY, type CatalogRows, SERVER_QUERY } from './catalog-query.js';

/** Sends one statement without parameters. Every column that is asked for has the type `text`. */
export type Query = (text: string) => Promise<{ rows: Record<string, unknown>[] }>;

/*
 * This search path makes definitions print with qualified names. Printing one takes a lock, so
 * `lock_timeout` ends the read well before the server checks for a deadlock, which could abort the
 * app's transaction instead.
 */
const SETTINGS = `SELECT pg_catalog.set_config('search_path', 'pg_catalog', true),
  pg_catalog.set_config('lock_timeout', '250ms', true),
  pg_catalog.set_config('standard_conforming_strings', 'on', true),
  pg_catalog.set_config('jit', 'off', true)`;

/**
 * Reads the schema in its own read-only transaction, on an idle connection. Rejects while another
 * transaction holds an exclusive lock on a table. The caller should then close the connection.
 */
export async function readCatalog(query: Query): Promise<Catalog> {
  const json = async <T>(text: string): Promise<T> =>
    JSON.parse(String((await query(text)).rows[0]?.json)) as T;
  await query('BEGIN ISOLATION LEVEL READ COMMITTED, READ ONLY');
  const server = await json<ServerFacts>(SERVER_QUERY);
  await query(SETTINGS);
  const rows = await json<CatalogRows>(CATALOG_QUERY);
  await query('COMMIT');
  return buildCatalog(server, rows);
}
