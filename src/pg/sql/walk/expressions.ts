/* Turns an expression into a term. A node with no rule here depends on all its children. */
import type { A_Const, A_Expr, CaseExpr, Node, SubLink } from 'libpg-query';
import { NULL } from '../model/operands.js';
import {
  bare,
  other,
  type Other,
  QueryScope,
  scoped,
  type Term,
  termsOf,
  UNKNOWN,
} from '../model/terms.js';
import { dependsOnTime, readsSetting } from './built-ins.js';
import { functionCall, watchLevels, windowCall } from './calls.js';
import { cast } from './casts.js';
import { type Env, NO_CTES } from './env.js';
import { callAsField, resolveColumn } from './namespace.js';
import { call } from './routines.js';
import { isTime, readAlike, readOperands } from './times.js';
import { all, as, literalOf, namesIn } from './tree.js';

const COMPARISON = /^(?:[<>=]+|!?~~\*?|(?:NOT )?BETWEEN.*)$/;

export function expression(tree: Node | object | undefined, env: Env): Term {
  if (tree === undefined) return UNKNOWN;
  const node = tree as Node;
  if ('ColumnRef' in node) return resolveColumn(node.ColumnRef, env);
  if ('A_Const' in node) return literal(node, node.A_Const, env);
  if ('ParamRef' in node) {
    if (env.variables !== undefined) return UNKNOWN;
    const source = env.findings.placeholder(node.ParamRef.number ?? 0);
    return { kind: 'constant', operand: { source, equality: undefined, isArray: false } };
  }
  if ('A_Expr' in node) return operation(node.A_Expr, env).term;
  if ('FuncCall' in node) return functionCall(node.FuncCall, env);
  if ('TypeCast' in node) return cast(node.TypeCast, env);
  if ('SubLink' in node) return subquery(node.SubLink, env).term;
  if ('SelectStmt' in node) return subquery({ subselect: node }, env).term;
  if ('CoalesceExpr' in node) return coalesce(node.CoalesceExpr.args ?? [], env);
  if ('MinMaxExpr' in node)
    return oneOf(
      (node.MinMaxExpr.args ?? []).map((arg) => expression(arg, env)),
      env,
    );
  if ('CaseExpr' in node) return choice(node.CaseExpr, env);
  if ('A_ArrayExpr' in node) return listed('array', node.A_ArrayExpr.elements, env);
  if ('RowExpr' in node) return listed('tuple', node.RowExpr.args, env);
  if ('List' in node) return listed('array', node.List.items, env);
  if ('SQLValueFunction' in node) {
    const isClock = /TIME|DATE/.test(node.SQLValueFunction.op ?? 'DATE');
    (isClock ? dependsOnTime : readsSetting)(env.findings);
    env.findings.mayFormat = true;
    return UNKNOWN;
  }
  if ('JsonObjectAgg' in node || 'JsonArrayAgg' in node) return jsonAggregate(node, env);
  if ('A_Indirection' in node)
    for (const name of namesIn(node.A_Indirection.indirection)) callAsField(name, env, true);
  if ('SortBy' in node) callOperator(namesIn(node.SortBy.useOp), env);
  return within(node, env);
}

function within(node: object, env: Env): Term {
  const parts: Term[] = [];
  for (const value of Object.values(node)) {
    if (typeof value === 'object' && value !== null) parts.push(expression(value as object, env));
  }
  return parts.length === 0 ? UNKNOWN : other(parts);
}

function listed(form: 'array' | 'tuple', nodes: Node[] | undefined, env: Env): Other {
  const parts = (nodes ?? []).map((node) => expression(node, env));
  if (form === 'array') readAlike(parts, env);
  // `(t.*, 1)` has more members than it shows.
  if (parts.some((part) => part.kind === 'row')) return other(parts);
  return { kind: 'other', parts, form, isTime: parts.some(isTime) };
}

function literal(node: Node, { isnull, sval, boolval }: A_Const, env: Env): Term {
  if (isnull) return { kind: 'constant', operand: NULL };
  const source = literalOf(node);
  if (source !== undefined && env.variables === undefined) env.findings.values.addLiteral(source);
  // What a backslash means depends on `standard_conforming_strings`.
  if (source === undefined || source.includes('\\')) return UNKNOWN;
  const family = /^-?\d+$/.test(source) ? 'integer' : 'numeric';
  const equality = sval ? undefined : boolval ? 'boolean' : family;
  return { kind: 'constant', operand: { source, equality, isArray: false } };
}

function coalesce(args: readonly Node[], env: Env): Term {
  const parts = args.map((arg) => expression(arg, env));
  const [first] = parts;
  const fallback = as('TypeCast', args[1])?.arg ?? args[1];
  const isEmptyList = args.length === 2 && literalOf(fallback) === '[]';
  if (first !== undefined && bare(first).kind === 'list' && isEmptyList) return first;
  return oneOf(parts, env);
}

function oneOf(parts: readonly Term[], env: Env): Other {
  readAlike(parts, env);
  return { kind: 'other', parts, isTime: parts.some(isTime) };
}

function choice({ arg, args, defresult }: CaseExpr, env: Env): Term {
  const cases = all('CaseWhen', args);
  if (arg !== undefined) callOperator(['='], env);
  const among = (nodes: (Node | undefined)[]): Other =>
    oneOf(
      nodes.flatMap((node) => (node ? expression(node, env) : [])),
      env,
    );
  const tests = among([arg, ...cases.map(({ expr }) => expr)]);
  const results = among([...cases.map(({ result }) => result), defresult]);
  return { ...results, parts: [tests, results] };
}

function jsonAggregate(node: object, env: Env): Term {
  const checkLevel = watchLevels(env);
  const parts = [within(node, env), ...(env.block?.copies ?? [])];
  checkLevel();
  const [{ constructor }] = Object.values(node) as [{ constructor?: { over?: unknown } }];
  if (constructor?.over !== undefined) return windowCall(parts, env);
  if (env.block !== undefined) env.block.hasAggregate = true;
  return other(parts);
}

/** A binary expression with its operands, from which `condition` derives equations. */
export interface Sides {
  readonly term: Term;
  readonly left: Term;
  readonly right: Term;
}

export function operation({ name, lexpr, rexpr }: A_Expr, env: Env): Sides {
  const names = namesIn(name);
  const operator = names.at(-1) ?? '';
  for (const used of operator.includes('BETWEEN') ? ['<', '<=', '>', '>='] : [operator])
    callOperator([used], env);
  env.findings.mayFormat ||= !COMPARISON.test(operator);
  const [left, right] = [expression(lexpr, env), expression(rexpr, env)];
  readOperands(operator, left, right, env);
  const shiftsTime = /^[+-]$/.test(operator) && isTime(left) !== isTime(right);
  return { term: { kind: 'other', parts: [left, right], isTime: shiftsTime }, left, right };
}

function callOperator(names: readonly string[], env: Env): void {
  const routines = env.catalog?.operators.get(names.at(-1) ?? '') ?? [];
  for (const routine of routines) {
    if (routine.extension !== undefined && routine.volatility === 'immutable') continue;
    call(routine, { ...env, ctes: NO_CTES });
  }
}

/** `left` is the expression that `IN` tests, and `right` is the subquery's output. */
export function subquery(link: SubLink, env: Env): Sides {
  const operator = link.testexpr ? namesIn(link.operName ?? [{ String: { sval: '=' } }]) : [];
  callOperator(operator, env);
  const left = expression(link.testexpr, env);
  const scope = new QueryScope(env.scope, true);
  const query = as('SelectStmt', link.subselect) ?? {};
  const { rowType, copies } = env.walk.select(query, { ...env, scope });
  const columns = other(termsOf(rowType));
  const isOneColumn = rowType.rest === undefined && rowType.fields.length === 1;
  const right = scoped(scope, (isOneColumn ? rowType.fields[0]?.term : undefined) ?? columns);
  if (link.subLinkType === 'EXISTS_SUBLINK') return { term: other([scoped(scope)]), left, right };
  if (link.testexpr === undefined) scope.needs.push(...copies);
  else readOperands(operator.at(-1) ?? '', left, right, env);
  const term = link.subLinkType === 'EXPR_SUBLINK' ? right : other([left, right]);
  return { term, left, right };
}
