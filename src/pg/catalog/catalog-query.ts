/* The statement that reads the schema, and the shape of its result. For PostgreSQL 14 and up. */
import type { Routine } from './catalog.js';

export interface ColumnRow {
  name: string;
  type: number;
  modifier: number;
  /** Its collation, or that of a unique index on it, is not deterministic. */
  isLoose: boolean;
  default: string | null;
  isGenerated: boolean;
  isIdentity: boolean;
}

export interface RelationRow {
  oid: number;
  schema: string;
  name: string;
  kind: string;
  isSystem: boolean;
  isUnlogged: boolean;
  isReachable: boolean;
  isPartition: boolean;
  hasRowSecurity: boolean;
  definition: string | null;
  columns: ColumnRow[] | null;
}

export interface TypeRow {
  oid: number;
  name: string;
  isEnum: boolean;
  /** The base type of a domain, or 0. */
  base: number;
  modifier: number;
  default: string | null;
  /** The type has a user-defined `=` or a cast to JSON. */
  isCustom: boolean;
  /** Its collation is not deterministic. */
  isLoose: boolean;
  /** A built-in type has the same name. */
  isShadowed: boolean;
}

export interface RoutineRow extends Omit<
  Routine,
  | 'kind'
  | 'volatility'
  | 'maxArgs'
  | 'extension'
  | 'definition'
  | 'defaults'
  | 'searchPath'
  | 'parts'
> {
  oid: number;
  kind: 'f' | 'a' | 'w' | 'p';
  volatility: 'i' | 's' | 'v';
  maxArgs: number | null;
  extension: string | null;
  definition: string | null;
  defaults: string | null;
  searchPath: string | null;
  parts: number[] | null;
}

export interface CatalogRows {
  relations: RelationRow[];
  types: TypeRow[];
  routines: RoutineRow[];
  parents: { child: number; parent: number }[];
  keys: { relation: number; isPrimary: boolean; columns: string[] }[];
  /** `columns` is null if the partition key has an expression. */
  partitionKeys: { relation: number; columns: string[] | null }[];
  references: {
    from: number;
    to: number;
    columns: string[];
    referenced: string[];
    onDelete: string;
    onUpdate: string;
  }[];
  triggers: {
    relation: number;
    type: number;
    routine: number;
    columns: string[] | null;
    args: string;
    definition: string;
  }[];
  rules: { relation: number; event: string; definition: string }[];
  policies: { relation: number; condition: string }[];
  checks: { relation: number; type: number; routine: number; condition: string }[];
  operators: { name: string; routine: number }[];
  casts: { name: string; routine: number }[];
  typeNames: { name: string }[];
  extensions: { name: string }[];
  eventTriggers: { routine: number }[];
}

/** Objects with a lower oid come with the server. */
const FIRST_USER_OID = 16384;

/** Casts to `int8`, because JSON would render an `oid` as a string. */
const id = (column: string): string => `${column}::oid::int8`;

const columnNames = (relation: string, numbers: string): string => `(
  SELECT json_agg(a.attname ORDER BY k.position)
  FROM unnest(${numbers}) WITH ORDINALITY k(number, position)
  JOIN pg_attribute a ON a.attrelid = ${relation} AND a.attnum = k.number)`;

const extensionOf = (catalog: string, oid: string): string => `(
  SELECT e.extname FROM pg_depend d JOIN pg_extension e ON e.oid = d.refobjid
  WHERE d.classid = '${catalog}'::regclass AND d.objid = ${oid} AND d.deptype = 'e' LIMIT 1)`;

const PARTS: Record<keyof CatalogRows, string> = {
  relations: `
    SELECT ${id('c.oid')} AS oid, n.nspname AS schema, c.relname AS name, c.relkind AS kind,
      c.oid < ${FIRST_USER_OID} AS "isSystem", c.relpersistence = 'u' AS "isUnlogged",
      has_schema_privilege(n.oid, 'USAGE') AS "isReachable", c.relispartition AS "isPartition",
      c.relrowsecurity AS "hasRowSecurity",
      CASE WHEN c.relkind IN ('v', 'm') AND c.oid >= ${FIRST_USER_OID}
        THEN pg_get_viewdef(c.oid) END AS definition,
      (SELECT json_agg(json_build_object(
          'name', a.attname, 'type', ${id('a.atttypid')}, 'modifier', a.atttypmod,
          'isLoose', a.attcollation <> 0 AND EXISTS (
            SELECT FROM pg_collation o WHERE NOT o.collisdeterministic AND (
              o.oid = a.attcollation OR EXISTS (
                SELECT FROM pg_index i WHERE i.indrelid = c.oid AND i.indisunique
                  AND a.attnum = ANY (i.indkey) AND o.oid = ANY (i.indcollation)))),
          'default', pg_get_expr(d.adbin, d.adrelid),
          'isGenerated', a.attgenerated <> '', 'isIdentity', a.attidentity <> ''
        ) ORDER BY a.attnum)
        FROM pg_attribute a LEFT JOIN pg_attrdef d ON d.adrelid = a.attrelid AND d.adnum = a.attnum
        WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
          AND c.oid >= ${FIRST_USER_OID}) AS columns
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f', 'S') AND c.relpersistence <> 't'`,
  types: `
    SELECT ${id('t.oid')} AS oid, t.typname AS name, t.typtype = 'e' AS "isEnum",
      ${id('t.typbasetype')} AS base, t.typtypmod AS modifier,
      pg_get_expr(t.typdefaultbin, 0) AS default,
      t.typcollation IN (SELECT oid FROM pg_collation WHERE NOT collisdeterministic) AS "isLoose",
      to_regtype('pg_catalog.' || quote_ident(t.typname)) IS NOT NULL AS "isShadowed",
      t.oid IN (
        SELECT unnest(ARRAY[oprleft, oprright]) FROM pg_operator
        WHERE oprname = '=' AND oid >= ${FIRST_USER_OID}
        UNION SELECT castsource FROM pg_cast
        WHERE casttarget IN ('json'::regtype, 'jsonb'::regtype)) AS "isCustom"
    FROM pg_type t WHERE t.oid >= ${FIRST_USER_OID} AND t.typtype <> 'c' AND t.typelem = 0
      OR t.oid >= ${FIRST_USER_OID} AND t.typtype = 'd'`,
  routines: `
    SELECT ${id('p.oid')} AS oid, n.nspname AS schema, p.proname AS name, p.prokind AS kind,
      p.provolatile AS volatility, p.proretset AS "returnsSet", l.lanname AS language,
      p.pronargs - p.pronargdefaults AS "minArgs",
      CASE WHEN p.provariadic = 0 AND p.prokind <> 'p' THEN p.pronargs END AS "maxArgs",
      p.oid < ${FIRST_USER_OID} AS "isBuiltIn", p.prosecdef AS "isSecurityDefiner",
      CASE WHEN p.oid >= ${FIRST_USER_OID} THEN ${extensionOf('pg_proc', 'p.oid')} END AS extension,
      CASE WHEN p.oid >= ${FIRST_USER_OID} AND l.lanname IN ('sql', 'plpgsql')
        THEN pg_get_functiondef(p.oid) END AS definition,
      CASE WHEN p.oid >= ${FIRST_USER_OID} THEN pg_get_expr(p.proargdefaults, 0) END AS defaults,
      p.prorettype IN ('trigger'::regtype, 'event_trigger'::regtype) AS "isTrigger",
      (SELECT substr(s, 13) FROM unnest(p.proconfig) s WHERE s LIKE 'search\\_path=%') AS "searchPath",
      (SELECT ARRAY[${['aggtransfn', 'aggfinalfn', 'aggcombinefn', 'aggmtransfn', 'aggminvtransfn', 'aggmfinalfn'].map(id).join()}]
        FROM pg_aggregate WHERE aggfnoid = p.oid AND p.oid >= ${FIRST_USER_OID}) AS parts
    FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace
    JOIN pg_language l ON l.oid = p.prolang`,
  parents: `SELECT ${id('inhrelid')} AS child, ${id('inhparent')} AS parent FROM pg_inherits`,
  keys: `
    SELECT ${id('indrelid')} AS relation, indisprimary AS "isPrimary",
      ${columnNames('indrelid', '(indkey::int2[])[0:indnkeyatts - 1]')} AS columns
    FROM pg_index WHERE indrelid >= ${FIRST_USER_OID} AND indisunique AND indimmediate
      AND indisvalid AND indpred IS NULL AND indexprs IS NULL AND NOT indisexclusion
    ORDER BY indexrelid`,
  partitionKeys: `
    SELECT ${id('partrelid')} AS relation,
      CASE WHEN partexprs IS NULL THEN ${columnNames('partrelid', 'partattrs::int2[]')} END AS columns
    FROM pg_partitioned_table`,
  references: `
    SELECT ${id('conrelid')} AS from, ${id('confrelid')} AS to,
      ${columnNames('conrelid', 'conkey')} AS columns,
      ${columnNames('confrelid', 'confkey')} AS referenced,
      confdeltype AS "onDelete", confupdtype AS "onUpdate"
    FROM pg_constraint WHERE contype = 'f' ORDER BY oid`,
  // Before PostgreSQL 15, a partition's copy of a trigger is marked as internal.
  triggers: `
    SELECT ${id('tgrelid')} AS relation, tgtype AS type, ${id('tgfoid')} AS routine,
      ${columnNames('tgrelid', 'tgattr::int2[]')} AS columns, encode(tgargs, 'hex') AS args,
      pg_get_triggerdef(oid) AS definition
    FROM pg_trigger WHERE NOT tgisinternal OR tgparentid <> 0 AND NOT EXISTS (
      SELECT FROM pg_constraint c WHERE c.oid = tgconstraint AND c.contype <> 't')`,
  rules: `
    SELECT ${id('ev_class')} AS relation, ev_type AS event, pg_get_ruledef(oid) AS definition
    FROM pg_rewrite WHERE ev_type <> '1' AND ev_class >= ${FIRST_USER_OID}`,
  policies: `
    SELECT ${id('polrelid')} AS relation, pg_get_expr(condition, polrelid) AS condition
    FROM pg_policy, LATERAL (VALUES (polqual), (polwithcheck)) v(condition)
    WHERE condition IS NOT NULL`,
  checks: `
    SELECT ${id('c.conrelid')} AS relation, ${id('c.contypid')} AS type,
      ${id('d.refobjid')} AS routine, pg_get_expr(c.conbin, c.conrelid) AS condition
    FROM pg_constraint c JOIN pg_depend d ON d.classid = 'pg_constraint'::regclass
      AND d.objid = c.oid AND d.refclassid = 'pg_proc'::regclass
    WHERE c.contype = 'c' AND d.refobjid >= ${FIRST_USER_OID}`,
  operators: `
    SELECT oprname AS name, ${id('oprcode')} AS routine FROM pg_operator
    WHERE oid >= ${FIRST_USER_OID}`,
  casts: `
    SELECT CASE WHEN c.castcontext = 'e' THEN t.typname ELSE '' END AS name,
      ${id('c.castfunc')} AS routine
    FROM pg_cast c JOIN pg_type t ON t.oid = c.casttarget
    WHERE c.castfunc >= ${FIRST_USER_OID} AND ${extensionOf('pg_cast', 'c.oid')} IS NULL`,
  typeNames: `SELECT DISTINCT typname AS name FROM pg_type WHERE typtype <> 'c' AND typcategory <> 'A'`,
  extensions: 'SELECT extname AS name FROM pg_extension',
  eventTriggers: `
    SELECT ${id('evtfoid')} AS routine FROM pg_event_trigger
    WHERE evtevent <> 'login' AND evtenabled <> 'D' AND (evttags IS NULL OR EXISTS (
      SELECT FROM unnest(evttags) tag
      WHERE tag ~ ' (TABLE|VIEW|SEQUENCE|INDEX|FUNCTION|PROCEDURE|ROUTINE|TRIGGER|RULE|INTO)'))`,
};

/** One statement, so that all parts share a snapshot. It returns text, to bypass type parsers. */
export const CATALOG_QUERY = `SELECT json_build_object(${Object.entries(PARTS)
  .map(([name, query]) => `'${name}', (SELECT coalesce(json_agg(part), '[]') FROM (${query}) part)`)
  .join(',\n')})::text AS json`;

export const SERVER_QUERY = `SELECT pg_catalog.json_build_object(
  'database', pg_catalog.current_database(),
  'version', pg_catalog.current_setting('server_version_num')::int,
  'isStandby', pg_catalog.pg_is_in_recovery(),
  'role', current_user,
  'searchPath', pg_catalog.current_setting('search_path'),
  'isolation', pg_catalog.current_setting('default_transaction_isolation'))::text AS json`;
