/* Asks who answers at an address. Nothing here changes a setting, or needs a privilege. */
import { DATABASE_IDENTITY } from '../catalog/catalog-query.js';
import type { Query } from '../catalog/read-catalog.js';
import type { OwnConnection } from '../drivers/own-client.js';
import { RESULT_SETTINGS } from './result-settings.js';

/** The state that a new connection starts in. */
export interface Defaults {
  readonly role: string;
  readonly user: string;
  /** Undefined for a connection that may have opened before or after a change of it. */
  readonly searchPath: string | undefined;
  /** What `ALTER ROLE` and `ALTER DATABASE` have set for it, as one text. */
  readonly settings: string;
  /** The search path and the `RESULT_SETTINGS`. */
  readonly values: Readonly<Record<string, string>>;
  /** Those of them that start-up options or `ALTER ROLE` have set. */
  readonly chosen: readonly string[] | null;
}

export interface ServerReport {
  /** `DATABASE_IDENTITY` */
  readonly identity: string;
  /** Changes when the server recovers from a crash, which can lose commits, and starts no new postmaster. */
  readonly recoveredAt: string | null;
  readonly isStandby: boolean;
  readonly hasStandbys: boolean;
  readonly defaults: Defaults;
  readonly pid: number;
  readonly clientPort: number | null;
  /** The process ids of this user's connections to this database. PGlite's only one has no user. */
  readonly backends: readonly number[];
  /** How many more connections the role, the database and the server all allow. */
  readonly free: number;
}

/** Where a primary's data comes from. Copies of one cluster share `ancestry`, and a promotion raises `timeline`. */
export interface Lineage {
  readonly ancestry: string;
  readonly timeline: number;
}

const SAMPLES = 3;

const free = (limit: string, condition: string): string =>
  `nullif(${limit}, -1) - (SELECT pg_catalog.count(*) FROM pg_catalog.pg_stat_activity WHERE ${condition})`;
const setting = (name: string): string =>
  `coalesce(pg_catalog.current_setting('${name}', true)::int, 0)`;
const PLACES = `${setting('max_connections')} - ${setting('superuser_reserved_connections')} - ${setting('reserved_connections')}`;

const REPORT = `SELECT pg_catalog.json_build_object(
  'identity', ${DATABASE_IDENTITY},
  'recoveredAt', extract(epoch FROM pg_catalog.pg_stat_get_bgwriter_stat_reset_time())::text,
  'isStandby', pg_catalog.pg_is_in_recovery(),
  'hasStandbys', EXISTS (SELECT FROM pg_catalog.pg_stat_replication r WHERE NOT EXISTS (
    SELECT FROM pg_catalog.pg_replication_slots WHERE active_pid = r.pid AND slot_type = 'logical')),
  'pid', pg_catalog.pg_backend_pid(),
  'clientPort', pg_catalog.inet_client_port(),
  'backends', ARRAY(SELECT pid FROM pg_catalog.pg_stat_activity
    WHERE (usesysid = me.oid AND datid = db.oid) OR pid = pg_catalog.pg_backend_pid()),
  'free', least(${free('rolconnlimit', 'usesysid = me.oid')}, ${free('datconnlimit', 'datid = db.oid')},
    ${free(PLACES, 'datid IS NOT NULL')}),
  'defaults', (SELECT pg_catalog.json_build_object(
      'role', current_user, 'user', session_user, 'searchPath', pg_catalog.current_setting('search_path'),
      'settings', ARRAY(SELECT s::text FROM pg_catalog.pg_db_role_setting s
        WHERE setrole IN (0, me.oid) AND setdatabase IN (0, db.oid) ORDER BY 1)::text,
      'values', pg_catalog.json_object_agg(pg_catalog.lower(name), setting),
      'chosen', pg_catalog.json_agg(pg_catalog.lower(name)) FILTER (WHERE source IN ('client', 'user', 'database user')))
    FROM pg_catalog.pg_settings WHERE pg_catalog.lower(name) = ANY ('{search_path,${RESULT_SETTINGS.join()}}'))
  )::text AS json
  FROM pg_catalog.pg_roles me, pg_catalog.pg_database db
  WHERE rolname = session_user AND datname = pg_catalog.current_database()`;

const LINEAGE = `SELECT system_identifier || '/' || oid AS ancestry,
    pg_catalog.left(pg_catalog.pg_walfile_name('0/1'), 8) AS timeline
  FROM pg_catalog.pg_control_system(), pg_catalog.pg_database WHERE datname = pg_catalog.current_database()`;

export async function readReport(query: Query): Promise<ServerReport> {
  return JSON.parse(String((await query(REPORT)).rows[0]?.json)) as ServerReport;
}

/** Undefined where a managed server does not tell. */
export async function readLineage(query: Query): Promise<Lineage | undefined> {
  const [row] = (await query(LINEAGE).catch(() => ({ rows: [] }))).rows;
  return row && { ancestry: String(row.ancestry), timeline: parseInt(String(row.timeline), 16) };
}

/** Finds out whether a proxy at one address may send some reads to a standby. */
export class BalancerCheck {
  /** Asked once, since any other server logs an error for it. */
  private isPgpool: boolean | undefined;
  private hasMetBoth = false;

  async isBalanced(
    { query, pid, localPort }: OwnConnection,
    report: ServerReport,
  ): Promise<boolean> {
    const isDirect =
      pid === report.pid && localPort !== undefined && localPort === report.clientPort;
    if (isDirect || !(report.isStandby || report.hasStandbys || this.isPgpool)) return false;
    this.isPgpool ??= await query('SHOW pool_version').then(Boolean, () => false);
    if (this.isPgpool) {
      // It picks a server for each session, so no sample would tell.
      const [mode] = (await query('PGPOOL SHOW load_balance_mode')).rows;
      return mode?.load_balance_mode !== 'off' && (await query('SHOW pool_nodes')).rows.length > 1;
    }
    // Others send a transaction to the primary, and pick a server for each read outside one.
    const isStandby = async (): Promise<boolean> =>
      (await query('SELECT pg_catalog.pg_is_in_recovery()::text AS it')).rows[0]?.it === 'true';
    await query('BEGIN');
    const answers = new Set([report.isStandby, await isStandby()]);
    await query('COMMIT');
    for (let i = 0; i < SAMPLES; i++) answers.add(await isStandby());
    return (this.hasMetBoth ||= answers.size > 1);
  }
}
