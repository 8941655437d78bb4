/* The `routines` option: what the user says of functions whose bodies cannot be read. */
import type { Node, RangeVar } from 'libpg-query';
import type { Relation, Routine } from '../../catalog/catalog.js';
import { PG_REASONS } from '../../reasons.js';
import type { RoutineTables } from '../statement.js';
import type { Env } from './env.js';
import { isRead } from './namespace.js';

export function declarationOf(
  { schema, name }: Routine,
  { declared }: Env,
): RoutineTables | undefined {
  return declared.get(`${schema}.${name}`) ?? declared.get(name);
}

/** Statements that use the listed tables in every way, so that their views, triggers and cascades count too. */
export function declaredStatements(
  { reads = [], writes = [] }: RoutineTables,
  label: string,
  env: Env,
): Node[] {
  const relationsOf = (listed: string): readonly Relation[] => {
    const dot = listed.indexOf('.');
    if (!isRead(listed.slice(dot + 1), dot < 0 ? undefined : [listed.slice(0, dot)], env)) {
      env.findings.missing(writes.length > 0);
      return [];
    }
    const named = env.catalog?.relations.get(listed.slice(dot + 1)) ?? [];
    const found = named.filter(
      ({ schema, name }) => listed === name || listed === `${schema}.${name}`,
    );
    if (found.length === 0)
      env.findings.notUnderstood('writing', PG_REASONS.noSuchTable(listed, label));
    return found;
  };
  return [
    ...reads.flatMap(relationsOf).map(reading),
    ...writes.flatMap(relationsOf).flatMap(writing),
  ];
}

function nameOf({ schema, name }: Relation): RangeVar {
  return { schemaname: schema, relname: name, inh: true };
}

function reading(relation: Relation): Node {
  const targetList = [{ ResTarget: { val: { ColumnRef: { fields: [{ A_Star: {} }] } } } }];
  return { SelectStmt: { targetList, fromClause: [{ RangeVar: nameOf(relation) }] } };
}

function writing(written: Relation): Node[] {
  const relation = nameOf(written);
  const targetList = written.columns.map(({ name }) => ({
    ResTarget: { name, val: { ParamRef: { number: 1 } } },
  }));
  return [
    { CopyStmt: { relation, is_from: true } },
    { UpdateStmt: { relation, targetList } },
    { DeleteStmt: { relation } },
  ];
}
