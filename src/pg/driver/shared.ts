import type {
  DatabaseHost,
  DatabaseReading,
  Snapshot,
} from '../../core/outside/database/cache-database.js';
import type { Feed } from '../feed/feed.js';
import type { LostWrites } from './lost-writes.js';
import type { Places } from './places.js';
import type { Scope, Understandings, Understood } from './understandings.js';
import type { Exchange } from './wire/exchange.js';

/** What the connections of one watcher share. */
export interface Shared {
  readonly host: DatabaseHost;
  readonly understandings: Understandings;
  readonly places: Places;
  readonly lostWrites: LostWrites;
  readonly feed: Feed | undefined;
  readonly schemaChanged: () => void;
}

/** An exchange, with what one watcher knows of it. */
export interface Call {
  readonly exchange: Exchange;
  readonly reading: DatabaseReading | undefined;
  /** For the transactions that it begins. */
  snapshots?: Snapshot[];
  meaning?: { readonly scope: Scope; readonly texts: readonly Understood[] };
}
