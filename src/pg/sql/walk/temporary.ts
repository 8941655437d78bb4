/* Changes of schema that stay within `pg_temp`, where no cached load has read anything. */
import type { Node, RangeVar } from 'libpg-query';
import { Findings } from '../model/findings.js';
import { defaultOf } from './consequences.js';
import type { Env } from './env.js';
import { findRelations, isTemporarySchema } from './namespace.js';
import { all, as, forEachEntry, itemsOf, namesIn, type Parsed } from './tree.js';

const RELATIONS = ['OBJECT_TABLE', 'OBJECT_VIEW', 'OBJECT_SEQUENCE'];
const ROUTINES = ['OBJECT_FUNCTION', 'OBJECT_PROCEDURE', 'OBJECT_ROUTINE'];

/** Returns whether the relation being created is temporary, and records it if so. */
export function createsTemporary(name: RangeVar | undefined, isPlain: boolean, env: Env): boolean {
  const isCertain = name?.relpersistence === 't' || isTemporarySchema(name?.schemaname);
  // Without a schema, it goes to the first one of the search path that exists.
  const isPossible = name?.schemaname === undefined && env.path?.some(isTemporarySchema);
  if (isCertain || isPossible) noteTemporary(name?.relname ?? '', isPlain && isCertain, env);
  return isCertain;
}

function noteTemporary(name: string, mayBePlain: boolean, { connection, findings }: Env): void {
  const isPlain = mayBePlain && connection.temporary.get(name) !== false;
  connection.temporary = new Map(connection.temporary).set(name, isPlain);
  findings.controls.push({ kind: 'temporary', name, isPlain });
}

function isTemporary(name: RangeVar | undefined, env: Env): boolean {
  const { relations, temporary } = findRelations(name ?? {}, env);
  return env.catalog !== undefined && temporary !== undefined && relations.length === 0;
}

/** Whether a default or a constraint among these may write when a row is inserted. */
function mayWrite(elements: readonly Node[] | undefined, outer: Env): boolean {
  const env = { ...outer, findings: new Findings(), variables: new Set<string>() };
  forEachEntry(elements, (key, value) => {
    if (key === 'raw_expr') env.walk.expression(value as Node, env);
  });
  for (const { relation } of all('TableLikeClause', elements)) {
    const { relations, temporary } = findRelations(relation ?? {}, env);
    if (temporary === 'other') return true;
    for (const column of relations.flatMap(({ columns }) => columns)) defaultOf(column, env);
  }
  return env.findings.writesEverything || env.findings.writes.length > 0;
}

/** Whether the statement changes only temporary objects. */
export function changesOnlyTemporary({ node, text }: Parsed, env: Env): boolean {
  if ('CreateStmt' in node) {
    const { relation, tableElts, inhRelations } = node.CreateStmt;
    // A temporary child's rows appear in its parent, for this connection.
    const isPlain = inhRelations === undefined && !mayWrite(tableElts, env);
    return createsTemporary(relation, isPlain, env) && inhRelations === undefined;
  }
  if ('ViewStmt' in node) return createsTemporary(node.ViewStmt.view, false, env);
  if ('CreateSeqStmt' in node) return createsTemporary(node.CreateSeqStmt.sequence, true, env);
  if ('IndexStmt' in node) return isTemporary(node.IndexStmt.relation, env);
  if ('CreateFunctionStmt' in node) {
    const [name = '', schema] = namesIn(node.CreateFunctionStmt.funcname).toReversed();
    const { functions } = env.connection;
    if (isTemporarySchema(schema)) functions.set(name, [...(functions.get(name) ?? []), text]);
    return isTemporarySchema(schema);
  }
  if ('DropStmt' in node) {
    const { removeType = '', objects = [] } = node.DropStmt;
    return objects.every((object) => {
      const names = as('ObjectWithArgs', object)?.objname ?? itemsOf(object);
      const [relname, schemaname] = namesIn(names).toReversed();
      if (ROUTINES.includes(removeType)) return isTemporarySchema(schemaname);
      return RELATIONS.includes(removeType) && isTemporary({ relname, schemaname }, env);
    });
  }
  const altered = as('AlterTableStmt', node) ?? as('CreateTrigStmt', node) ?? as('RuleStmt', node);
  if (altered === undefined) return false;
  const name = altered.relation ?? {};
  const commands = as('AlterTableStmt', node)?.cmds;
  const inherits = all('AlterTableCmd', commands).some(
    ({ subtype }) => subtype === 'AT_AddInherit',
  );
  if (findRelations(name, env).temporary !== undefined) {
    noteTemporary(name.relname ?? '', false, env);
  }
  return !inherits && isTemporary(name, env);
}
