import type { Client, ClientConfig } from 'pg';

/** What the feed needs of the watcher. */
export interface FeedDriver {
  /** Returns an unconnected client whose statements every watcher in the process ignores. */
  createClient(config: ClientConfig): Client;
  /** The schema or the server may have changed, so all catalogs are stale. */
  schemaChanged(): void;
}
