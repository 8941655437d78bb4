/* The statements that read the schema, for PostgreSQL 14 and up. They need the search path `pg_catalog`. */
import type { RelationRows, SharedRows } from './catalog-rows.js';
import { FIRST_USER_OID, relationsFingerprint, SHARED_FINGERPRINT } from './fingerprint.js';

const IS_RELATION = `c.relkind IN ('r', 'p', 'v', 'm', 'f', 'S') AND c.relpersistence <> 't'`;

/** Casts to `int8`, because JSON would render an `oid` as a string. */
const id = (column: string): string => `${column}::oid::int8`;

const columnNames = (relation: string, numbers: string): string => `(
  SELECT json_agg(a.attname ORDER BY k.position)
  FROM unnest(${numbers}) WITH ORDINALITY k(number, position)
  JOIN pg_attribute a ON a.attrelid = ${relation} AND a.attnum = k.number)`;

const extensionOf = (catalog: string, oid: string): string => `(
  SELECT e.extname FROM pg_depend d JOIN pg_extension e ON e.oid = d.refobjid
  WHERE d.classid = '${catalog}'::regclass AND d.objid = ${oid} AND d.deptype = 'e' LIMIT 1)`;

/** The `CHECK` constraints that call user functions. */
const CHECKS = `pg_constraint c JOIN pg_depend d ON d.classid = 'pg_constraint'::regclass
  AND d.objid = c.oid AND d.refclassid = 'pg_proc'::regclass
  WHERE c.contype = 'c' AND d.refobjid >= ${FIRST_USER_OID}`;

/** One statement, so that all parts share a snapshot. A row for each object keeps its parsing in small steps. */
function unionOf(parts: Record<string, string>): string {
  return Object.entries(parts)
    .map(([name, query]) => `SELECT '${name}' AS part, to_json(p)::text AS json FROM (${query}) p`)
    .join('\nUNION ALL ');
}

const SHARED_PARTS: Record<keyof SharedRows, string> = {
  schemas: `SELECT nspname AS name, has_schema_privilege(oid, 'USAGE') AS "isReachable" FROM pg_namespace`,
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
      (SELECT substr(s, 13) FROM unnest(p.proconfig) s WHERE starts_with(s, 'search_path=')) AS "searchPath",
      (SELECT ARRAY[${['aggtransfn', 'aggfinalfn', 'aggcombinefn', 'aggmtransfn', 'aggminvtransfn', 'aggmfinalfn'].map(id).join()}]
        FROM pg_aggregate WHERE aggfnoid = p.oid AND p.oid >= ${FIRST_USER_OID}) AS parts
    FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace
    JOIN pg_language l ON l.oid = p.prolang`,
  domainChecks: `
    SELECT ${id('c.contypid')} AS type, ${id('d.refobjid')} AS routine, pg_get_expr(c.conbin, 0) AS condition
    FROM ${CHECKS} AND c.contypid > 0`,
  operators: `
    SELECT oprname AS name, ${id('oprcode')} AS routine FROM pg_operator
    WHERE oid >= ${FIRST_USER_OID}`,
  casts: `
    SELECT CASE WHEN c.castcontext = 'e' AND t.typname NOT IN ('json', 'jsonb') THEN t.typname ELSE '' END AS name,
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
  ownEqualities: `
    SELECT FROM pg_operator, (VALUES ('{text,varchar,bpchar}'::regtype[]), ('{int2,int4,int8}'), ('{numeric}'),
      ('{uuid}'), ('{bool}'), ('{date}')) families (family)
    WHERE oid >= ${FIRST_USER_OID} AND oprname = '=' AND ARRAY[oprleft, oprright]::regtype[] <@ family`,
  calledByViews: `
    SELECT FROM pg_proc p JOIN pg_depend d ON d.refclassid = 'pg_proc'::regclass AND d.refobjid = p.oid
    WHERE p.oid >= ${FIRST_USER_OID} AND p.provolatile <> 'i'
      AND d.classid IN ('pg_rewrite'::regclass, 'pg_policy'::regclass) LIMIT 1`,
  fingerprint: `SELECT ${SHARED_FINGERPRINT}::text AS sum`,
};

export const SHARED_PART_NAMES = Object.keys(SHARED_PARTS);
export const SHARED_QUERY = unionOf(SHARED_PARTS);

/** @param chosen - Completes `oid = …`. */
const relationParts = (chosen: string): Record<keyof RelationRows, string> => ({
  relations: `
    SELECT ${id('c.oid')} AS oid, n.nspname AS schema, c.relname AS name, c.relkind AS kind,
      c.relpersistence = 'u' AS "isUnlogged",
      c.relispartition AS "isPartition",
      c.relrowsecurity AS "hasRowSecurity",
      CASE WHEN c.relkind IN ('v', 'm') THEN pg_get_viewdef(c.oid) END AS definition,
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
        WHERE a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped) AS columns
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.oid = ${chosen}`,
  parents: `SELECT ${id('inhrelid')} AS child, ${id('inhparent')} AS parent FROM pg_inherits
    WHERE inhrelid = ${chosen}`,
  keys: `
    SELECT ${id('indrelid')} AS relation, indisprimary AS "isPrimary",
      ${columnNames('indrelid', '(indkey::int2[])[0:indnkeyatts - 1]')} AS columns
    FROM pg_index WHERE indrelid = ${chosen} AND indisunique AND indimmediate
      AND indisvalid AND indpred IS NULL AND indexprs IS NULL AND NOT indisexclusion
    ORDER BY indexrelid`,
  partitionKeys: `
    SELECT ${id('partrelid')} AS relation,
      CASE WHEN partexprs IS NULL THEN ${columnNames('partrelid', 'partattrs::int2[]')} END AS columns
    FROM pg_partitioned_table WHERE partrelid = ${chosen}`,
  foreignKeys: `
    SELECT ${id('conrelid')} AS relation, ${columnNames('conrelid', 'conkey')} AS columns
    FROM pg_constraint WHERE contype = 'f' AND conrelid = ${chosen} ORDER BY oid`,
  references: `
    SELECT json_build_object('schema', n.nspname, 'name', c.relname) AS from, ${id('confrelid')} AS to,
      ${columnNames('conrelid', 'conkey')} AS columns,
      ${columnNames('confrelid', 'confkey')} AS referenced,
      confdeltype AS "onDelete", confupdtype AS "onUpdate"
    FROM pg_constraint f JOIN pg_class c ON c.oid = conrelid JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE contype = 'f' AND confrelid = ${chosen} ORDER BY f.oid`,
  // Before PostgreSQL 15, a partition's copy of a trigger is marked as internal.
  triggers: `
    SELECT ${id('tgrelid')} AS relation, tgtype AS type, ${id('tgfoid')} AS routine,
      ${columnNames('tgrelid', 'tgattr::int2[]')} AS columns, encode(tgargs, 'hex') AS args,
      pg_get_triggerdef(oid) AS definition
    FROM pg_trigger WHERE tgrelid = ${chosen} AND (NOT tgisinternal OR tgparentid <> 0 AND NOT EXISTS (
      SELECT FROM pg_constraint c WHERE c.oid = tgconstraint AND c.contype <> 't'))`,
  rules: `
    SELECT ${id('ev_class')} AS relation, ev_type AS event, pg_get_ruledef(oid) AS definition
    FROM pg_rewrite WHERE ev_class = ${chosen} AND ev_type <> '1'`,
  policies: `
    SELECT ${id('polrelid')} AS relation, pg_get_expr(condition, polrelid) AS condition
    FROM pg_policy, LATERAL (VALUES (polqual), (polwithcheck)) v(condition)
    WHERE polrelid = ${chosen} AND condition IS NOT NULL`,
  checks: `
    SELECT ${id('c.conrelid')} AS relation, pg_get_expr(c.conbin, c.conrelid) AS condition
    FROM ${CHECKS} AND c.conrelid = ${chosen}`,
  fingerprint: `SELECT ${relationsFingerprint(`oid = ${chosen}`)}::text AS sum`,
});

export const RELATION_PART_NAMES = Object.keys(relationParts(''));

const anyOf = (oids: readonly number[]): string => `ANY ('{${oids.join()}}'::oid[])`;

export function relationsQuery(oids: readonly number[]): string {
  return unionOf(relationParts(anyOf(oids)));
}

const listed = (which: '<' | '>='): string =>
  `FROM pg_class c WHERE ${IS_RELATION} AND c.oid ${which} ${FIRST_USER_OID}`;

export const USER_RELATIONS_QUERY = `SELECT c.oid::text ${listed('>=')}`;
/** Only their names are read. */
export const SYSTEM_RELATIONS_QUERY = unionOf({
  relations: `SELECT ${id('c.oid')} AS oid, c.relnamespace::regnamespace AS schema, c.relname AS name,
    c.relkind AS kind, true AS "isSystem" ${listed('<')}`,
});

/** The relations that have the names in `$1`, a JSON array of `RelationName`. */
const NAMED = `SELECT c.oid FROM json_to_recordset($1::json) wanted (schema name, name name)
  JOIN pg_class c ON c.relname = wanted.name JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE n.nspname = coalesce(wanted.schema, n.nspname)`;

/** Those, with all that inheritance connects them to. */
export const FAMILIES_QUERY = `WITH RECURSIVE found (oid) AS (${NAMED} UNION
    SELECT next FROM found f, LATERAL (SELECT inhparent FROM pg_inherits WHERE inhrelid = f.oid
      UNION ALL SELECT inhrelid FROM pg_inherits WHERE inhparent = f.oid) links (next))
  SELECT c.oid::text FROM found JOIN pg_class c USING (oid) WHERE ${IS_RELATION}`;

/** The sum of all `fingerprint` parts, if the schema is as it was. */
export const WHOLE_FINGERPRINT_QUERY = `SELECT (${SHARED_FINGERPRINT} + ${relationsFingerprint('true')})::text AS sum`;

/** The same for the oids in `$2`, and whatever has come to have a name in `$1`. */
export const PARTIAL_FINGERPRINT_QUERY = `SELECT (${SHARED_FINGERPRINT} +
  ${relationsFingerprint(`oid IN (SELECT unnest($2::oid[]) UNION ${NAMED})`)})::text AS sum`;

export const SERVER_QUERY = `SELECT pg_catalog.json_build_object(
  'version', pg_catalog.current_setting('server_version_num')::int, 'role', current_user,
  'oid', (SELECT oid::text FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database()))::text AS json`;

/**
 * An SQL expression that identifies one database of one running server, whatever address leads
 * there. It uses the start time because a restored copy keeps the system identifier.
 */
export const DATABASE_IDENTITY = `(
  SELECT extract(epoch FROM pg_catalog.pg_postmaster_start_time())::text || '/' || oid::text
  FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database())`;
