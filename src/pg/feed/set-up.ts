import { CacheConfigError, type Reason, textOfReason } from '../../adapter-api.js';
import { DATABASE_IDENTITY } from '../catalog/catalog-query.js';
import { codeOf } from '../drivers/own-client.js';
import { PG_REASONS } from '../reasons.js';
import { type FeedConnection, PoolerError } from './feed-connection.js';

export const CANNOT_FOLLOW = 'The feed cannot follow the database, so its reads run uncached';

/** A problem that only the user can fix. Until then, reads of the database run uncached. */
export class SetUpError extends CacheConfigError {
  constructor(readonly reason: Reason) {
    super(textOfReason(reason, CANNOT_FOLLOW));
  }
}

/** The server and database that the feed's URL connects to. */
export interface Server {
  readonly version: number;
  readonly identity: string;
  readonly database: string;
  readonly role: string;
  readonly isStandby: boolean;
  readonly walLevel: string;
  readonly maxSlots: number;
  readonly maxSenders: number;
  readonly hasPublication: boolean;
}

const OLDEST_VERSION = 140_000;

const SERVER = `SELECT json_build_object(
  'version', current_setting('server_version_num')::int,
  'identity', ${DATABASE_IDENTITY},
  'database', current_database(),
  'role', session_user,
  'isStandby', pg_is_in_recovery(),
  'walLevel', current_setting('wal_level'),
  'maxSlots', current_setting('max_replication_slots')::int,
  'maxSenders', current_setting('max_wal_senders')::int,
  'hasPublication', EXISTS (SELECT FROM pg_publication WHERE pubname = $1))`;

export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** A name for use in a message, quoted only where SQL requires it, as for reserved words. */
export function sqlName(...parts: string[]): string {
  const isPlain = (part: string): boolean => /^[a-z_][a-z\d_]*$/.test(part) && !RESERVED.has(part);
  return parts.map((part) => (isPlain(part) ? part : quoteName(part))).join('.');
}

/** PostgreSQL's reserved words, including those that are allowed as function or type names. */
const RESERVED = new Set(
  `all analyse analyze and any array as asc asymmetric authorization binary both case cast check
  collate collation column concurrently constraint create cross current_catalog current_date
  current_role current_schema current_time current_timestamp current_user default deferrable desc
  distinct do else end except false fetch for foreign freeze from full grant group having ilike in
  initially inner intersect into is isnull join lateral leading left like limit localtime
  localtimestamp natural not notnull null offset on only or order outer overlaps placing primary
  references returning right select session_user similar some symmetric system_user table
  tablesample then to trailing true union unique user using variadic verbose when where window
  with`.split(/\s+/),
);

export async function checkServer(
  connection: FeedConnection,
  publication: string,
): Promise<Server> {
  const server = JSON.parse(
    await connection.value({ text: SERVER, values: [publication] }),
  ) as Server;
  if (server.version < OLDEST_VERSION) throw new SetUpError(PG_REASONS.oldServer);
  if (server.isStandby) throw new SetUpError(PG_REASONS.feedOnStandby);
  if (server.walLevel !== 'logical') throw new SetUpError(PG_REASONS.walLevel(server.walLevel));
  if (!server.hasPublication) throw noPublication(publication);
  return server;
}

export function noPublication(publication: string): SetUpError {
  return new SetUpError(PG_REASONS.noPublication(sqlName(publication)));
}

/** Turns a refused ordinary connection into a `SetUpError`, if the fix is known. */
export function explainLogin(error: unknown): unknown {
  if (error instanceof PoolerError) return new SetUpError(PG_REASONS.feedOnPooler);
  const { message } = error as Error;
  switch (codeOf(error)) {
    case '28000':
    case '28P01':
    case '3D000':
      return new SetUpError(PG_REASONS.loginRefused(message));
    case '42501':
      return new SetUpError(PG_REASONS.connectRefused(message));
    default:
      return error;
  }
}

/** Turns a refused replication connection or slot into a `SetUpError`, if the fix is known. */
export function explainSlot(error: unknown, server: Server): unknown {
  const noneFree = (what: string, setting: string, limit: number): SetUpError =>
    new SetUpError(PG_REASONS.noneFree(what, setting, limit + 10));
  switch (codeOf(error)) {
    case '42501':
      return new SetUpError(PG_REASONS.noReplicationRight(sqlName(server.role)));
    case '53300':
      return noneFree('WAL sender', 'max_wal_senders', server.maxSenders);
    default:
      if (codeOf(error) !== '53400' && server.maxSlots > 0) return error;
      return noneFree('replication slot', 'max_replication_slots', server.maxSlots);
  }
}

/** Turns a denied `pg_logical_emit_message` (public by default) into a `SetUpError`. */
export function explainFlush(error: unknown, server: Server): unknown {
  if (codeOf(error) !== '42501') return error;
  const role = sqlName(server.role);
  const parameters = `boolean, text, text${server.version >= 170_000 ? ', boolean' : ''}`;
  return new SetUpError(PG_REASONS.noMarkRight(role, parameters));
}
