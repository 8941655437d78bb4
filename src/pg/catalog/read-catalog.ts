import { buildCatalog } from './build-catalog.js';
import type { Catalog, ServerFacts } from './catalog.js';
import { CATALOG_QUERY, type CatalogRows, SERVER_QUERY } from './catalog-query.js';

/** Sends one statement without parameters. Every column that is asked for has the type `text`. */
export type Query = (text: string) => Promise<{ rows: Record<string, unknown>[] }>;

/*
 * With this search path, definitions are printed with their schemas. Printing one takes a lock, so
 * the reading gives up well before the server would look for a deadlock and might end the app's
 * transaction in its place.
 */
const SETTINGS = `SELECT pg_catalog.set_config('search_path', 'pg_catalog', true),
  pg_catalog.set_config('lock_timeout', '250ms', true),
  pg_catalog.set_config('standard_conforming_strings', 'on', true),
  pg_catalog.set_config('jit', 'off', true)`;

/**
 * Reads the schema in a read-only transaction of its own, on a connection that is idle. It rejects
 * while another transaction holds an exclusive lock on a table, and the connection should then be ended.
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
