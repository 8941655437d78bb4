/* The effects of functions whose bodies cannot be analyzed: built-ins and extensions. */
import type { Routine } from '../../catalog/catalog.js';
import { PG_REASONS } from '../../reasons.js';
import type { Findings } from '../model/findings.js';
import type { Env } from './env.js';

const words = (text: string): ReadonlySet<string> => new Set(text.trim().split(/\s+/));

/** These change no table, but have side effects or session state that a cache hit would skip. */
const ACTS =
  /^(?:nextval|setval|currval|lastval|pg_notify|pg_logical_emit_message|lo_.*|lo(?:read|write)|pg_(?:try_)?advisory_.*|pg_(?:cancel|terminate)_backend|setseed)$/;
const RUNS_SQL = /^(?:(?:query|cursor|table|schema|database)_to_xml.*|ts_stat|ts_rewrite)$/;
const SETTINGS =
  /^(?:current_(?:setting|schemas?|user|database)|(?:session|system)_user|getpgusername|has_.*_privilege|pg_has_role|row_security_active)$/;
const SERVER_STATE = /^(?:pg_|txid_|mxid_|inet_client_|current_query$)/;
const TIME = words('now transaction_timestamp statement_timestamp clock_timestamp timeofday');
/** Safe to cache, although they are volatile or match `SERVER_STATE`. */
const HARMLESS = words(`pg_sleep pg_sleep_for pg_sleep_until set_config pg_typeof pg_column_size
  pg_size_pretty pg_input_is_valid pg_get_serial_sequence`);

/** No function of these extensions reads or writes a table. */
const SELF_CONTAINED = words(`btree_gin btree_gist citext cube earthdistance fuzzystrmatch hstore
  intarray isn ltree pg_trgm pg_uuidv7 pgcrypto seg unaccent uuid-ossp vector`);

/** With an argument, each of these functions of an extension changes a setting of the connection. */
const SETTERS = new Map([
  ['set_limit', 'pg_trgm.similarity_threshold'],
  ['isn_weak', 'isn.weak'],
]);

/** The functions of these tell of the server's own state, and change no table. */
const MONITORS = words(
  'pg_buffercache pg_freespacemap pg_stat_statements pgrowlocks pgstattuple sslinfo',
);

/** Without a catalog, these are still known to write nothing. */
export const EVERYDAY = words(`array_agg avg coalesce count current_database current_schema
  current_setting json_agg json_build_array json_build_object jsonb_agg jsonb_build_object lower max
  min now pg_sleep row_number set_config sum to_json unnest upper version`);

/** Duplicate rows make no difference to these aggregates. */
export const IGNORES_COPIES = words('min max bool_and bool_or every');
/** These return a date or timestamp if their argument is one. */
export const KEEPS_TIME = words('date date_trunc timezone min max');

const ADVISORY = /^pg_(try_)?advisory_(xact_)?(lock|unlock|unlock_all)(?:_shared)?$/;

export function isAdvisory(name: string): boolean {
  return ADVISORY.test(name);
}

/** Records the call of a function of advisory locks. Does nothing for any other name. */
export function callAdvisory(name: string, findings: Findings): void {
  const [, isTry, endsWithTransaction, action] = ADVISORY.exec(name) ?? [];
  findings.takesLock ||= action === 'lock';
  if (action === undefined || endsWithTransaction) return;
  if (action === 'lock') findings.controls.push({ kind: isTry ? 'try lock' : 'lock' });
  else findings.controls.push({ kind: action === 'unlock' ? 'unlock' : 'unlock all' });
}

export function dependsOnTime(findings: Findings): void {
  findings.addObstacle(PG_REASONS.sqlUsesTime);
}

export function readsSetting(findings: Findings): void {
  findings.addObstacle(PG_REASONS.readsSetting);
}

/** Records that SQL runs which cannot be read, and which may so use the clock or a setting. */
export function readsUnseen(label: string, findings: Findings): void {
  findings.addObstacle(PG_REASONS.mayUseClock(label));
  findings.addObstacle(PG_REASONS.mayUseSetting(label));
}

function runsSql(name: string, { findings, catalog }: Env): void {
  const what = catalog?.hasVolatileFunctions ? 'writing' : 'reading';
  findings.notUnderstood(what, PG_REASONS.runsOwnSql(name));
  readsUnseen(`${name}()`, findings);
  findings.controls.push({ kind: 'anything' });
}

export function callBuiltIn({ name, volatility, maxArgs }: Routine, env: Env): void {
  const { findings } = env;
  if (volatility === 'immutable' || HARMLESS.has(name)) return;
  findings.acts ||= /^(?:nextval|setval|pg_notify|pg_logical_emit_message)$/.test(name);
  if (ACTS.test(name)) findings.addObstacle(PG_REASONS.callsAction(name));
  else if (RUNS_SQL.test(name)) runsSql(name, env);
  else if (SETTINGS.test(name)) readsSetting(findings);
  else if (TIME.has(name) || (name === 'age' && maxArgs === 1)) dependsOnTime(findings);
  else if (volatility === 'volatile' || SERVER_STATE.test(name)) dependsOnChance(name, findings);
}

/** Handles a call of an extension's function. Returns false if it needs further analysis. */
export function callExtension(routine: Routine, findings: Findings): boolean {
  const { name, extension, volatility, language, isTrigger } = routine;
  if (extension === undefined) return false;
  if (SETTERS.has(name) && routine.maxArgs > 0)
    findings.controls.push({
      kind: 'set',
      name: SETTERS.get(name),
      value: undefined,
      local: false,
    });
  if (volatility === 'immutable') return true;
  // The functions of PostGIS that use tables are in SQL, and are read like the user's own.
  const isPostGis = extension === 'postgis' && language === 'c' && !isTrigger;
  if (!isPostGis && !SELF_CONTAINED.has(extension) && !MONITORS.has(extension)) return false;
  const readsStatistics = MONITORS.has(extension) || (isPostGis && name.endsWith('extent'));
  if (volatility === 'volatile' || readsStatistics) dependsOnChance(name, findings);
  return true;
}

function dependsOnChance(name: string, findings: Findings): void {
  findings.addObstacle(PG_REASONS.callsVolatile(name));
}

/** The columns that a known C trigger sets, which is all it does. Undefined for any other. */
export function columnsSetBy(routine: Routine, args: readonly string[]): string[] | undefined {
  const { name, isBuiltIn, extension } = routine;
  if (isBuiltIn && name === 'suppress_redundant_updates_trigger') return [];
  if (isBuiltIn && name.startsWith('tsvector_update_trigger')) return args.slice(0, 1);
  return ['moddatetime', 'insert_username', 'autoinc'].includes(extension ?? '')
    ? [...args]
    : undefined;
}
