/*
 * Nothing announces DDL, so the catalog is polled. Each version of a catalog row has the id of the
 * transaction that wrote it (`xmin`), so a sum over those ids also detects a change that was undone
 * between two polls. Sums over parts of the schema add up. Temporary objects change constantly, and are left out.
 */

/** Objects below this oid came with the server. */
export const FIRST_USER_OID = 16_384;

const SPACES = `SELECT xmin, oid, nspname FROM pg_namespace WHERE nspname !~ '^pg_(toast|temp_)'`;

/** The common table expressions `spaces`, and `relations`: those that a load can read, if they meet the condition. */
export const userObjects = (condition = 'true'): string => `
  spaces AS MATERIALIZED (${SPACES}),
  relations AS MATERIALIZED (SELECT xmin, * FROM pg_class
    WHERE oid >= ${FIRST_USER_OID} AND relkind IN ('r', 'p', 'f', 'm', 'v')
      AND relnamespace IN (SELECT oid FROM spaces) AND ${condition})`;

/** An expression that sums up what these queries give. */
export function sumOf(queries: readonly string[]): string {
  return `(SELECT coalesce(sum(hashtextextended(fact, 0)), 0) FROM (${queries.join(' UNION ALL ')}) facts (fact))`;
}

export const versionsIn = (catalog: string, condition = 'true'): string =>
  `SELECT xmin::text FROM ${catalog} WHERE ${condition}`;
const ofRelation = (catalog: string, column: string, more = 'true'): string =>
  versionsIn(catalog, `${column} IN (SELECT oid FROM relations) AND ${more}`);
const inSpace = (column: string): string =>
  `oid >= ${FIRST_USER_OID} AND ${column} IN (SELECT oid FROM spaces)`;

/** `TRUNCATE` also rewrites a table's `pg_class` row, and changes no schema. So that counts by its contents. */
const TABLE_FACTS = `SELECT CASE relkind WHEN 'v' THEN xmin::text ELSE (oid, relname, relnamespace, relowner,
  relacl, relpersistence, relreplident, relrowsecurity, relforcerowsecurity)::text END FROM relations`;

/** All that bears on what a statement reads, writes or returns, for the relations that meet a condition. */
export function relationsFingerprint(condition: string): string {
  return `(WITH ${userObjects(condition)} SELECT ${sumOf([
    TABLE_FACTS,
    ofRelation('pg_attribute', 'attrelid', 'attnum > 0'),
    ofRelation('pg_attrdef', 'adrelid'),
    ofRelation('pg_index', 'indrelid', 'indisunique'),
    ofRelation('pg_inherits', 'inhrelid'),
    ofRelation('pg_inherits', 'inhparent'),
    ofRelation('pg_trigger', 'tgrelid'),
    ofRelation('pg_rewrite', 'ev_class'),
    ofRelation('pg_policy', 'polrelid'),
    ofRelation('pg_constraint', 'conrelid'),
    ofRelation('pg_constraint', 'confrelid'),
  ])})`;
}

const COMPOSITES = `SELECT oid FROM pg_class WHERE relkind = 'c' AND ${inSpace('relnamespace')}`;

/** The same for all that belongs to no relation. */
export const SHARED_FINGERPRINT = `(WITH spaces AS MATERIALIZED (${SPACES}) SELECT ${sumOf([
  versionsIn('spaces'),
  versionsIn('pg_attribute', `attrelid = ANY (ARRAY(${COMPOSITES}))`),
  versionsIn('pg_constraint', `conrelid = 0 AND ${inSpace('connamespace')}`),
  versionsIn('pg_proc', inSpace('pronamespace')),
  versionsIn(
    'pg_type',
    `typrelid = 0 AND (typelem = 0 OR typtype = 'd') AND ${inSpace('typnamespace')}`,
  ),
  versionsIn('pg_operator', inSpace('oprnamespace')),
  versionsIn('pg_collation', inSpace('collnamespace')),
  versionsIn(
    'pg_enum',
    `(SELECT typnamespace FROM pg_type WHERE oid = enumtypid) IN (SELECT oid FROM spaces)`,
  ),
  versionsIn('pg_cast', `oid >= ${FIRST_USER_OID}`),
  versionsIn('pg_ts_config_map', `mapcfg >= ${FIRST_USER_OID}`),
  versionsIn('pg_event_trigger'),
  versionsIn('pg_auth_members'),
  versionsIn(
    'pg_db_role_setting',
    'setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))',
  ),
  // A view, which has no `xmin`.
  `SELECT (oid, rolsuper, rolbypassrls, rolinherit)::text FROM pg_roles
    WHERE rolsuper OR rolbypassrls OR NOT rolinherit`,
])})`;
