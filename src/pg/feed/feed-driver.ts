import type { Client, ClientConfig } from 'pg';

/** What the feed needs of the watcher. */
export interface FeedDriver {
  /** Returns an unconnected client whose statements every watcher in the process ignores. */
  createClient(config: ClientConfig): Client;
  /** The schema or the server may have changed, so all catalogs are stale. */
  schemaChanged(): void;
}

/**
 * An SQL expression that identifies one database of one running server, whatever address leads
 * there. It uses the start time because a restored copy keeps the system identifier.
 */
export const DATABASE_IDENTITY = `(
  SELECT extract(epoch FROM pg_catalog.pg_postmaster_start_time())::text || '/' || oid::text
  FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database())`;
