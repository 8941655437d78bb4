/*
 * Finds the equations in a condition.
 *
 * If a condition can be true only where `column = source`, no combination that passes has a row
 * with another value. Removing that row from its table can, through an outer join, add combinations
 * with NULL in its place, and those do not pass either. So the result stays the same, provided that
 * rows reach the condition one by one and that those that fail are dropped. Callers ensure both by
 * listing only such uses in `open`.
 */
import type { Node } from 'libpg-query';
import { convert } from '../model/operands.js';
import {
  bare,
  type ColumnTerm,
  type Equation,
  other,
  type QueryScope,
  type TableUse,
  type Term,
} from '../model/terms.js';
import type { Env } from './env.js';
import { operation, subquery } from './expressions.js';
import { as, namesIn } from './tree.js';

type Comparand = Equation['sources'][number];

export interface Claim {
  readonly target: ColumnTerm;
  readonly sources: readonly Comparand[];
  /** The two sides are plain columns, and equal wherever the condition is true. */
  readonly isExact: boolean;
}

export interface Predicate {
  readonly term: Term;
  readonly claims: readonly Claim[];
}

/** By the scope of an outer join: the claims of its condition, which hold wherever it has found a match. */
const whereMatched = new WeakMap<QueryScope, readonly Claim[]>();

/** Adds the condition to `env.scope.decides`, and its equations to the `open` uses. */
export function applyCondition(
  { term, claims }: Predicate,
  open: readonly TableUse[],
  env: Env,
): void {
  env.scope.decides.push(term);
  const all = new Set(env.catalog?.redefinesEquality ? [] : claims);
  for (const { target, sources, isExact } of all) {
    if (!open.includes(target.use)) continue;
    const holdsIn = isExact ? env.scope : undefined;
    target.use.equations.push({ column: target.column, sources, holdsIn });
    // NULL equals nothing, so only combinations pass in which the outer joins around this use have a match.
    for (let at = target.use.scope; at !== env.scope && at.parent; at = at.parent)
      for (const more of whereMatched.get(at) ?? []) all.add(more);
  }
}

/** Keeps the claims of an outer join's condition about the side whose rows all stay, for a later filter. */
export function holdBack({ claims }: Predicate, kept: readonly TableUse[], env: Env): void {
  whereMatched.set(
    env.scope,
    claims
      .filter(({ target }) => kept.includes(target.use))
      .map((it) => ({ ...it, isExact: false })),
  );
}

export function condition(node: Node, env: Env): Predicate {
  if ('BoolExpr' in node && node.BoolExpr.boolop !== 'NOT_EXPR') {
    const parts = (node.BoolExpr.args ?? []).map((arg) => condition(arg, env));
    const claims = parts.map((part) => part.claims);
    const term = other(parts.map((part) => part.term));
    return { term, claims: node.BoolExpr.boolop === 'OR_EXPR' ? either(claims) : claims.flat() };
  }
  if ('A_Expr' in node && isEquality(node.A_Expr.name)) {
    const { term, left, right } = operation(node.A_Expr, env);
    const { kind, lexpr, rexpr } = node.A_Expr;
    // Only rows that are written out on both sides are compared member by member. In any others, NULL equals NULL.
    const areRows = [lexpr, ...(as('List', rexpr)?.items ?? [rexpr])].every((it) =>
      as('RowExpr', it),
    );
    const compare = areRows ? equateMembers : equate;
    // Under `transform_null_equals`, `= NULL` means `IS NULL`.
    if ([lexpr, rexpr].some((it) => as('A_Const', it)?.isnull)) return { term, claims: [] };
    if (kind === 'AEXPR_OP') return { term, claims: compare(left, right) };
    const isAny = kind === 'AEXPR_IN' || kind === 'AEXPR_OP_ANY';
    return { term, claims: isAny ? equateAny(left, right, compare) : [] };
  }
  if ('SubLink' in node && node.SubLink.subLinkType === 'ANY_SUBLINK') {
    const { term, left, right } = subquery(node.SubLink, env);
    const { operName } = node.SubLink;
    return { term, claims: !operName || isEquality(operName) ? claim(left, right) : [] };
  }
  return { term: env.walk.expression(node, env), claims: [] };
}

function isEquality(name: Node[] | undefined): boolean {
  return ['=', 'pg_catalog.='].includes(namesIn(name).join('.'));
}

export function equate(left: Term, right: Term): Claim[] {
  return [...claim(left, right), ...claim(right, left)];
}

function equateMembers(left: Term, right: Term): Claim[] {
  const rights = membersOf(right, 'tuple') ?? [];
  const lefts = membersOf(left, 'tuple') ?? [];
  return lefts.flatMap((member, i) => (rights[i] ? equate(member, rights[i]) : []));
}

function equateAny(left: Term, right: Term, compare: typeof equate): Claim[] {
  const elements = membersOf(right, 'array');
  if (elements !== undefined) return either(elements.map((element) => compare(left, element)));
  if (right.kind !== 'constant') return [];
  return claim(left, { kind: 'constant', operand: { ...right.operand, isArray: true } });
}

function membersOf(term: Term, form: 'array' | 'tuple'): readonly Term[] | undefined {
  return term.kind === 'other' && term.form === form ? term.parts : undefined;
}

/** Equates values only within one type family, where equal values have equal texts. */
function claim(left: Term, right: Term): Claim[] {
  const [target, source] = [bare(left), bare(right)];
  if (target.kind !== 'column' || target.column.equality === undefined) return [];
  const { equality } = target.column;
  if (source.kind === 'column' && source.column.equality === equality) {
    return [{ target, sources: [source], isExact: target === left && source === right }];
  }
  const operand = source.kind === 'constant' ? convert(source.operand, equality) : undefined;
  return operand ? [{ target, sources: [{ kind: 'constant', operand }], isExact: false }] : [];
}

/** For `OR`: a column is restricted only if every branch restricts it. */
function either([first = [], ...others]: readonly (readonly Claim[])[]): Claim[] {
  return first.flatMap(({ target, sources }) => {
    const matches = others.map((claims) =>
      claims.find((it) => it.target.use === target.use && it.target.column === target.column),
    );
    if (matches.includes(undefined)) return [];
    const more = matches.flatMap((match) => match?.sources ?? []);
    return [{ target, sources: [...sources, ...more], isExact: false }];
  });
}
