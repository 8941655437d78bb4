import {
  CacheConfigError,
  type CacheDatabase,
  check,
  checkOptions,
  RECORD,
  WATCH,
} from '../adapter-api.js';
import { asPg, loadedCopies } from './drivers/pg/copies.js';
import { asPostgresJs } from './drivers/postgres-js/internals.js';
import { checkFeedOptions, type FeedOptions, URL_OF_SERVER } from './feed/feed-options.js';
import { requireParser, requirePg } from './peers.cjs';
import type { ParserModule } from './session/sessions.js';
import { PostgresWatcher } from './watcher.js';

export interface WatchPostgresOptions {
  /** For a bundled app: its module `pg` or `postgres` (postgres.js), or an array of them. Those in `node_modules` are found without it. */
  driver?: object;
  /**
   * The server's own address, for LISTEN, if the app goes through a pooler in transaction mode. By default it is
   * the feed's, or else the app's own.
   */
  directUrl?: string;
  /** Also follows logical replication, so that writes by other processes invalidate entries. */
  feed?: FeedOptions;
  /**
   * The tables of the functions whose bodies cannot be read, by `name` or `schema.name`. To list a
   * function is also to say that it neither reads the clock nor uses a setting.
   */
  routines?: Record<string, { reads?: readonly string[]; writes?: readonly string[] }>;
}

const RULES = {
  driver: check("the module 'pg', version 8, or 'postgres', or an array of them", (value) =>
    [value].flat().every((it) => asPg(it) ?? asPostgresJs(it)),
  ),
  directUrl: URL_OF_SERVER,
  feed: RECORD,
  routines: RECORD,
};
const TABLES = check(
  'an array of table names',
  (value) => Array.isArray(value) && value.every((name) => typeof name === 'string'),
);

/**
 * Watches the SQL that this process sends through `pg` or postgres.js, from any library, so that a write
 * invalidates the entries that it affects. Pass the result as the `database` option.
 */
export function watchPostgres(options: WatchPostgresOptions = {}): CacheDatabase {
  checkOptions('watchPostgres', options, RULES);
  const feed = options.feed && checkFeedOptions(options.feed);
  const direct =
    options.directUrl === undefined ? feed?.connection : { connectionString: options.directUrl };
  const declared = new Map(Object.entries(options.routines ?? {}));
  for (const [name, tables] of declared)
    checkOptions(`watchPostgres, routine ${name}`, tables, { reads: TABLES, writes: TABLES });
  const modules = [options.driver].flat();
  const [driver, ...morePg] = modules.flatMap((it) => asPg(it) ?? []);
  const postgresJs = modules.flatMap((it) => asPostgresJs(it) ?? []);
  return {
    [Symbol.toStringTag]: 'CacheDatabase',
    [WATCH](host) {
      const pg = driver ?? asPg(requirePg()) ?? loadedCopies()[0];
      const parser = requireParser() as ParserModule | undefined;
      if (!pg || !parser)
        throw missing([...(pg ? [] : ['pg']), ...(parser ? [] : ['libpg-query'])]);
      return new PostgresWatcher(host, { pg, morePg, postgresJs }, parser, declared, feed, direct);
    },
  };
}

function missing(names: readonly string[]): Error {
  return new CacheConfigError(
    `watchPostgres needs ${names.length > 1 ? 'the packages' : 'the package'} ${names.map((name) => `'${name}'`).join(' and ')}, whichever driver the app uses. Run: npm install ${names.join(' ')}`,
  );
}
