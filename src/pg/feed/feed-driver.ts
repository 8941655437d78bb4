import type { Client, ClientConfig } from 'pg';

/** What the feed needs of the watcher. */
export interface FeedDriver {
  /** A client that is not connected yet, and whose statements no watcher in the process counts. */
  createClient(config: ClientConfig): Client;
  /** The schema may have changed, or the server has: the catalogs are stale from this moment. */
  schemaChanged(): void;
}

/**
 * An SQL expression whose text tells one database of one running server from all others, whatever
 * address leads there. A restored copy keeps its system identifier, so the start time stands in.
 */
export const DATABASE_IDENTITY = `(
  SELECT extract(epoch FROM pg_catalog.pg_postmaster_start_time())::text || '/' || oid::text
  FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database())`;
