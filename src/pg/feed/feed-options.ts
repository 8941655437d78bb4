import type { ClientConfig } from 'pg';
import {
  CacheConfigError,
  check,
  checkOptions,
  checkValue,
  type Duration,
  oneOf,
  POSITIVE_DURATION,
  RECORD,
  TEXT,
  toMilliseconds,
} from '../../adapter-api.js';

export interface FeedOptions {
  /** A direct connection string to the primary (no pooler), for a role with `REPLICATION`. */
  url?: string;
  /** In place of `url`: the options of a `pg` client, such as a `stream` or a `password` function. */
  connection?: object;
  /** The name of a publication that you have created, as `pg_publication` spells it. */
  publication: string;
  /** How long entries are served after the feed last confirmed it is up to date. Default: 2 s. */
  maxStaleness?: Duration;
  /** After `maxStaleness`, whether reads `'bypass'` the cache (the default) or still `'serve'`. */
  whenDisconnected?: 'bypass' | 'serve';
}

/** Checked options, and the times that follow from them, in milliseconds. */
export interface FeedSettings {
  readonly connection: ClientConfig;
  readonly publication: string;
  readonly maxStaleness: number;
  readonly servesWhenDisconnected: boolean;
  /** How long either end of a connection can be silent before the other end closes it. */
  readonly patience: number;
}

const WHERE = 'The feed of watchPostgres';
export const URL_OF_SERVER = check(
  "a connection string such as 'postgres://role:password@host/database'",
  (value) => typeof value === 'string' && /^(postgres(ql)?:\/\/|socket:|\/)/i.test(value),
);
const PUBLICATION = check(
  "a publication's name, of 63 bytes at most",
  (value) =>
    TEXT.accepts(value) && Buffer.byteLength(String(value)) <= 63 && !String(value).includes('\0'),
);
const MAKES_SOCKETS = check(
  'a function that makes a new socket',
  (value) => typeof value === 'function',
);
const RULES = {
  url: URL_OF_SERVER,
  connection: RECORD,
  publication: PUBLICATION,
  maxStaleness: POSITIVE_DURATION,
  whenDisconnected: oneOf('bypass', 'serve'),
};

/** Throws a `CacheConfigError` for a wrong or missing option. */
export function checkFeedOptions(options: FeedOptions): FeedSettings {
  const {
    url,
    connection,
    publication,
    maxStaleness = 2000,
    whenDisconnected,
  } = checkOptions(WHERE, options, RULES);
  if (connection === undefined) checkValue(WHERE, '`url`', url, URL_OF_SERVER);
  else if (url !== undefined)
    throw new CacheConfigError(`${WHERE} takes \`url\` or \`connection\`, not both.`);
  // A pool's `options` hide the password from a spread.
  const { stream, password } = (connection ?? {}) as ClientConfig;
  if (stream !== undefined) checkValue(WHERE, '`connection.stream`', stream, MAKES_SOCKETS);
  checkValue(WHERE, '`publication`', publication, PUBLICATION);
  const ms = toMilliseconds(maxStaleness);
  return {
    connection: connection ? { ...connection, password } : { connectionString: url },
    publication,
    maxStaleness: ms,
    servesWhenDisconnected: whenDisconnected === 'serve',
    patience: Math.round(Math.min(30_000, Math.max(3000, 2.5 * ms))),
  };
}
