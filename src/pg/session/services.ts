import type {
  DatabaseHost,
  EndedLoads,
  LruMap,
  QueryCaller,
  Reason,
  Snapshot,
  WatchedLoad,
} from '../../adapter-api.js';
import type { Exchange } from '../drivers/exchange.js';
import type { Feed } from '../feed/feed.js';
import type { Channels } from '../notify/channels.js';
import type { PoolerGuard } from '../queries/pooler-guard.js';
import type { LostWrites } from '../servers/lost-writes.js';
import type { LoadSettings } from './load-settings.js';
import type { AnalysisScope, AnalyzedText, StatementCache } from './statement-cache.js';
import type { TenantGuard } from './tenant-guard.js';

/** What the connections of one watcher share. */
export interface SessionServices {
  readonly host: DatabaseHost;
  readonly statements: StatementCache;
  readonly tenants: TenantGuard;
  readonly lostWrites: LostWrites;
  /** By address. */
  readonly poolers: LruMap<string, PoolerGuard>;
  readonly feed: Feed | undefined;
  /** Undefined unless the database is the bus. */
  readonly channels: Channels | undefined;
  readonly loadSettings: LoadSettings;
  readonly watchedOf: (exchange: Exchange) => WatchedExchange;
  readonly schemaChanged: () => void;
}

/** An exchange, with the state that one watcher keeps for it. */
export interface WatchedExchange {
  readonly exchange: Exchange;
  readonly load: WatchedLoad | undefined;
  /** The write log's position when it was queued. */
  readonly position: number;
  readonly endedLoads?: EndedLoads | undefined;
  readonly caller?: QueryCaller | undefined;
  /** Set if no kept answer was found, to the key under which the server's may be kept. */
  answerKey?: string;
  /** Set if none was looked for, although it is covered. */
  refusal?: Reason;
  /** One snapshot for each transaction that the exchange begins, taken when it was sent. */
  snapshots?: Snapshot[];
  analysis?: { readonly scope: AnalysisScope; readonly texts: readonly AnalyzedText[] };
}
