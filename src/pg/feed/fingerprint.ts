/*
 * The log carries no DDL, so the catalog is polled. Each version of a catalog row has the id of the
 * transaction that wrote it (`xmin`), so a sum over those ids also detects a change that was undone
 * between two polls. Temporary objects change constantly, and are left out.
 */

/** Objects below this oid came with the server. */
const FIRST_USER_OID = 16_384;

/** The relations that a load can read. Needs the CTE `spaces`. */
const RELATIONS = `SELECT xmin, * FROM pg_class
  WHERE oid >= ${FIRST_USER_OID} AND relkind IN ('r', 'p', 'f', 'm', 'v')
    AND relnamespace IN (SELECT oid FROM spaces)`;

/** The common table expressions `spaces` and `relations`. */
export const USER_OBJECTS = `
  spaces AS MATERIALIZED (
    SELECT xmin, oid, nspname FROM pg_namespace WHERE nspname !~ '^pg_(toast|temp_)'),
  relations AS MATERIALIZED (${RELATIONS})`;

const ofRelation = (column: string): string => `${column} IN (SELECT oid FROM relations)`;
const inSpace = (column: string): string =>
  `oid >= ${FIRST_USER_OID} AND ${column} IN (SELECT oid FROM spaces)`;

/** The rows of each catalog that bear on what a statement reads, writes or returns. */
const WATCHED: Record<string, string> = {
  spaces: 'true',
  pg_attribute: `attrelid >= ${FIRST_USER_OID} AND attnum > 0 AND attrelid IN (
    SELECT oid FROM relations UNION ALL
    SELECT typrelid FROM pg_type WHERE ${inSpace('typnamespace')} AND typtype = 'c')`,
  pg_attrdef: ofRelation('adrelid'),
  pg_index: `indisunique AND ${ofRelation('indrelid')}`,
  pg_inherits: ofRelation('inhrelid'),
  pg_trigger: ofRelation('tgrelid'),
  pg_rewrite: ofRelation('ev_class'),
  pg_policy: ofRelation('polrelid'),
  pg_constraint: inSpace('connamespace'),
  pg_proc: inSpace('pronamespace'),
  pg_type: inSpace('typnamespace'),
  pg_operator: inSpace('oprnamespace'),
  pg_collation: inSpace('collnamespace'),
  pg_enum: `enumtypid IN (SELECT oid FROM pg_type WHERE ${inSpace('typnamespace')})`,
  pg_cast: `oid >= ${FIRST_USER_OID}`,
  pg_ts_config_map: `mapcfg >= ${FIRST_USER_OID}`,
  pg_auth_members: 'true',
  pg_db_role_setting: `setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))`,
  pg_publication: 'true',
  pg_publication_rel: 'true',
};

/**
 * `TRUNCATE` also rewrites a table's `pg_class` row, and must not invalidate other tables. So the
 * `schema` fingerprint hashes the row's contents, and only `tables` hashes its `xmin`.
 */
const TABLE_FACTS = `CASE relkind WHEN 'v' THEN xmin::text ELSE (oid, relname, relnamespace, relowner,
  relacl, relpersistence, relreplident, relrowsecurity, relforcerowsecurity)::text END`;

/** `pg_roles` is a view, and has no `xmin`. */
const UNUSUAL_ROLES = `SELECT (oid, rolsuper, rolbypassrls, rolinherit)::text FROM pg_roles
  WHERE rolsuper OR rolbypassrls OR NOT rolinherit`;

export interface Fingerprint {
  readonly schema: string;
  /** Changes whenever some table is truncated, rewritten or altered. */
  readonly tables: string;
}

/** An expression that gives a `Fingerprint` as JSON. */
export function fingerprintSql(version: number): string {
  const watched = version < 150_000 ? WATCHED : { ...WATCHED, pg_publication_namespace: 'true' };
  const versions = Object.entries(watched).map(
    ([catalog, condition]) => `SELECT xmin::text FROM ${catalog} WHERE ${condition}`,
  );
  const digest = (texts: string): string =>
    `(SELECT coalesce(sum(hashtextextended(fact, 0)), 0)::text FROM (${texts}) facts (fact))`;
  return `(WITH ${USER_OBJECTS} SELECT json_build_object(
    'schema', ${digest([`SELECT ${TABLE_FACTS} FROM relations`, UNUSUAL_ROLES, ...versions].join(' UNION ALL '))},
    'tables', ${digest('SELECT xmin::text FROM relations')}))`;
}
