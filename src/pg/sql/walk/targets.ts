/* The columns that a query or `RETURNING` gives, and the clauses that can refer to them. */
import type { Node } from 'libpg-query';
import {
  other,
  type OutputColumn,
  type RowType,
  type Term,
  termsOf,
  UNKNOWN,
} from '../model/terms.js';
import type { Env } from './env.js';
import { expandStar, fieldOf, findColumn, isStar, namelessIn } from './namespace.js';
import { as, namesIn, targetsOf } from './tree.js';

export function targetRowType(targets: readonly Node[] | undefined, env: Env): RowType {
  const fields: OutputColumn[] = [];
  const rests: Term[] = [];
  for (const { name, val } of targetsOf(targets)) {
    const ref = as('ColumnRef', val);
    if (ref !== undefined && isStar(ref)) {
      const rowType = expandStar(ref, env);
      fields.push(...rowType.fields);
      if (rowType.rest !== undefined) rests.push(rowType.rest);
    } else if (as('A_Indirection', val)?.indirection?.some((step) => 'A_Star' in step)) {
      rests.push(env.walk.expression(val, env));
    } else {
      fields.push({ name: name ?? nameOf(val), term: env.walk.expression(val, env) });
    }
  }
  return { fields, rest: rests.length === 0 ? undefined : other(rests) };
}

/** The name that the server gives a column, in the cases where that is simple. */
function nameOf(node: Node | undefined): string | undefined {
  if (node === undefined) return undefined;
  if ('ColumnRef' in node)
    return isStar(node.ColumnRef) ? undefined : namesIn(node.ColumnRef.fields).at(-1);
  if ('FuncCall' in node) return namesIn(node.FuncCall.funcname).at(-1);
  if ('CoalesceExpr' in node) return 'coalesce';
  if ('A_Const' in node || 'ParamRef' in node) return '?column?';
  const inner = as('TypeCast', node)?.arg;
  return inner && ('ColumnRef' in inner || 'FuncCall' in inner) ? nameOf(inner) : undefined;
}

/**
 * An item of `ORDER BY`, `DISTINCT ON` or `GROUP BY`. A number or a bare name can mean an output
 * column. `GROUP BY` prefers an input column of that name, so there the term includes both.
 */
export function sortTerm(node: Node | undefined, result: RowType, env: Env, isGroup = false): Term {
  const sort = as('SortBy', node);
  if (sort !== undefined) {
    env.walk.expression({ SortBy: { useOp: sort.useOp } }, env);
    return sortTerm(sort.node, result, env);
  }
  const members = isGroup && (as('GroupingSet', node)?.content ?? as('RowExpr', node)?.args);
  if (members) return other(members.map((member) => sortTerm(member, result, env, true)));
  const position = as('A_Const', node)?.ival?.ival;
  if (position !== undefined) {
    return result.rest ? other(termsOf(result)) : (result.fields[position - 1]?.term ?? UNKNOWN);
  }
  const { fields = [] } = as('ColumnRef', node) ?? {};
  const [name] = fields.length === 1 ? namesIn(fields) : [];
  if (name === undefined) return env.walk.expression(node, env);
  const named = fieldOf(result, name);
  if (named !== undefined && !isGroup) return named;
  const outputs = named === undefined ? namelessIn(result) : [named];
  if (outputs.length === 0) return env.walk.expression(node, env);
  return other([...outputs, findColumn([name], env) ?? UNKNOWN]);
}
