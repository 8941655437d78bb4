/* The rows of a relation that a query names. */
import type { RangeVar } from 'libpg-query';
import type { Relation } from '../../catalog/catalog.js';
import { PG_REASONS } from '../../reasons.js';
import { other, type TableUse, type Term, termsOf, UNKNOWN } from '../model/terms.js';
import { readsSetting } from './built-ins.js';
import { type Env, inDefinition, opaqueRows, type RowSet, rowsOf, seeing } from './env.js';
import { findRelations, rename } from './namespace.js';
import { as, parseDefinition, parseExpression } from './tree.js';

/** Only DDL changes these system catalogs. Libraries read some of them when they connect. */
const DEFINITIONS = /^pg_(?:type|range|enum|namespace|attribute|constraint|index|proc|extension)$/;

export function namedRows(name: RangeVar, env: Env): RowSet {
  const cte = name.schemaname === undefined ? env.ctes.get(name.relname ?? '') : undefined;
  if (cte !== undefined) return cte(env.scope);
  const { findings } = env;
  const { relations, temporary } = findRelations(name, env);
  if (temporary !== undefined) findings.addObstacle(PG_REASONS.readsTemporary);
  else if (relations.length === 0) findings.missing(false);
  noteNamed(relations, env);
  const [only, ...others] = relations.map((relation) => relationRows(relation, env));
  if (only !== undefined && others.length === 0 && temporary === undefined) return only;
  // The name could mean any of these relations, so depend on all of them.
  const all = only === undefined ? [] : [only, ...others];
  env.scope.decides.push(...all.flatMap((rows) => [...termsOf(rows.rowType), ...rows.copies]));
  if (others.length > 0) findings.isCoarse = true;
  return opaqueRows(UNKNOWN);
}

/** @param relations - What one name may mean. */
export function noteNamed([only, ...others]: readonly Relation[], env: Env): void {
  // The catalog's own definitions, such as a view's, have an empty path.
  const isApps = env.variables === undefined || (!env.isInTrigger && env.path?.length !== 0);
  if (only && others.length === 0 && isApps) env.findings.named.add(only);
}

export function relationRows(relation: Relation, env: Env): RowSet {
  const { findings } = env;
  const { kind, name, schema } = relation;
  if (kind === 'view') return viewRows(relation, env);
  if (kind === 'system' || kind === 'sequence') {
    findings.readsSystem = true;
    if (name === 'pg_settings') readsSetting(findings);
    else if (kind === 'sequence' || !DEFINITIONS.test(name)) {
      findings.addObstacle(PG_REASONS.readsVolatile(`${schema}.${name}`));
    }
    return opaqueRows(UNKNOWN);
  }
  if (kind === 'foreign' || relation.descendants.some((child) => child.kind === 'foreign')) {
    findings.addObstacle(PG_REASONS.readsForeign(`${schema}.${name}`));
  }
  const use: TableUse = { relation, scope: env.scope, equations: [], isPhysical: false };
  findings.uses.push(use);
  const fields = relation.columns.map((column) => ({
    name: column.name,
    term: { kind: 'column', use, column } satisfies Term,
  }));
  const sources = [{ name, schema, rowType: { fields }, use }];
  const rows = rowsOf({ fields }, { sources, open: [use], onePer: use });
  if (relation.hasRowSecurity) applyPolicies(relation, rows, env);
  return rows;
}

function viewRows(view: Relation, env: Env): RowSet {
  const [parsed] = parseDefinition(view, view.definition ?? '', env.parser);
  const query = as('SelectStmt', parsed?.node);
  if (query === undefined) {
    env.findings.missing(false);
    return opaqueRows(UNKNOWN);
  }
  const rows = env.walk.select(query, inDefinition(env));
  const names = view.columns.map((column) => column.name);
  return { ...rows, rowType: rename(rows.rowType, names), sources: [] };
}

/** Which policies apply depends on the role, so each one is treated as a filter. */
function applyPolicies(relation: Relation, rows: RowSet, env: Env): void {
  const { findings, scope } = env;
  findings.addObstacle(PG_REASONS.rowSecurity(`${relation.schema}.${relation.name}`));
  // A policy can query its own table, where another command's policy applies. Do not recurse.
  if (env.policies.includes(relation)) {
    scope.decides.push(other(termsOf(rows.rowType)));
    return;
  }
  const inner = seeing({ ...inDefinition(env), policies: [...env.policies, relation] }, rows);
  for (const policy of relation.policies) {
    scope.decides.push(env.walk.expression(parseExpression(relation, policy, env.parser), inner));
  }
}
