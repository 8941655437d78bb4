/* `FROM`: tables, subqueries, functions and their joins. */
import type { Alias, JoinExpr, Node } from 'libpg-query';
import { PG_REASONS } from '../../reasons.js';
import {
  bare,
  isPinned,
  mapRowType,
  other,
  type OutputColumn,
  QueryScope,
  scoped,
  type RowType,
  type Term,
  termsOf,
  UNKNOWN,
} from '../model/terms.js';
import { applyCondition, condition, equate, holdBack, type Predicate } from './conditions.js';
import { type Env, markFiltered, opaqueRows, type RowSet, rowsOf, seeing } from './env.js';
import { fieldOf, namelessIn, withAlias } from './namespace.js';
import { namedRows } from './relations.js';
import { as, itemsOf, literalOf, namesIn } from './tree.js';

type Visible = Pick<RowSet, 'sources' | 'rowType'>;

const NO_TABLE = rowsOf({ fields: [] }, { onePer: 'query' });

/** @param first - The table of an `UPDATE` or a `DELETE`, which the items are joined to. */
export function fromList(items: readonly Node[] | undefined, env: Env, first?: RowSet): RowSet {
  let rows = first;
  for (const item of items ?? []) {
    const next = fromItem(item, env, rows ?? NO_TABLE);
    rows = rows === undefined ? next : innerJoin(rows, next, env);
  }
  return rows ?? NO_TABLE;
}

export function aliased(
  rows: RowSet,
  alias: Alias | undefined,
  ownName: string | undefined,
): RowSet {
  const rowType = withAlias(rows.rowType, alias);
  const name = alias?.aliasname ?? ownName;
  const own = ownName === undefined ? undefined : rows.sources[0];
  const schema = alias === undefined ? own?.schema : undefined;
  return { ...rows, rowType, sources: name ? [{ name, schema, rowType, use: own?.use }] : [] };
}

/** @param before - The earlier items, which `LATERAL` can refer to. */
function fromItem(node: Node, env: Env, before: Visible): RowSet {
  if ('RangeVar' in node) {
    return aliased(namedRows(node.RangeVar, env), node.RangeVar.alias, node.RangeVar.relname);
  }
  if ('JoinExpr' in node) return join(node.JoinExpr, env, before);
  if ('RangeSubselect' in node) {
    const { subquery, lateral, alias } = node.RangeSubselect;
    const query = as('SelectStmt', subquery) ?? {};
    return aliased(env.walk.select(query, lateral ? seeing(env, before) : env), alias, undefined);
  }
  if ('RangeTableSample' in node) {
    const { relation, ...sampling } = node.RangeTableSample;
    env.findings.addObstacle(PG_REASONS.samples);
    env.findings.isCoarse = true;
    env.walk.expression(sampling, env);
    if (relation !== undefined) return fromItem(relation, env, before);
  }
  // A function, XMLTABLE or JSON_TABLE. Its arguments decide what rows it gives.
  const term = env.walk.expression(node, { ...seeing(env, before), block: undefined });
  env.scope.decides.push(term);
  const [{ alias }] = Object.values(node) as [{ alias?: Alias }];
  const call = as('FuncCall', itemsOf(as('RangeFunction', node)?.functions?.[0])[0]);
  return aliased(opaqueRows(term), alias, namesIn(call?.funcname).at(-1));
}

function beside(left: Visible, right: Visible): Visible {
  const [a, b] = [left.rowType, right.rowType];
  const rest = a.rest || b.rest ? other([a.rest ?? UNKNOWN, b.rest ?? UNKNOWN]) : undefined;
  const presence = other([a.presence ?? UNKNOWN, b.presence ?? UNKNOWN]);
  const rowType = { fields: [...a.fields, ...b.fields], rest, presence };
  return { rowType, sources: [...left.sources, ...right.sources] };
}

function innerJoin(left: RowSet, right: RowSet, env: Env): RowSet {
  markFiltered(left, env.scope);
  markFiltered(right, env.scope);
  const { rowType, sources } = beside(left, right);
  const [open, copies] = [
    [...left.open, ...right.open],
    [...left.copies, ...right.copies],
  ];
  return rowsOf(rowType, { sources, open, copies });
}

/** The rows as they look from outside their scope. */
function leaving(rows: RowSet, scope: QueryScope): RowSet {
  const wrap = (term: Term): Term => scoped(scope, term);
  const sources = rows.sources.map((source) => ({
    ...source,
    rowType: mapRowType(source.rowType, wrap),
  }));
  return {
    ...rows,
    rowType: mapRowType(rows.rowType, wrap),
    sources,
    copies: rows.copies.map(wrap),
  };
}

function join(node: JoinExpr, env: Env, before: Visible): RowSet {
  const { jointype, larg, rarg, alias } = node;
  if (larg === undefined || rarg === undefined) return opaqueRows(UNKNOWN);
  const isRight = jointype === 'JOIN_RIGHT';
  const isFull = jointype === 'JOIN_FULL';
  const isOuter = isRight || jointype === 'JOIN_LEFT';
  const scope = isOuter || isFull ? new QueryScope(env.scope, isOuter) : env.scope;
  const inner = { ...env, scope };
  // The side whose rows are all kept comes first.
  const kept = fromItem(isRight ? rarg : larg, isFull ? inner : env, before);
  const added = fromItem(isRight ? larg : rarg, inner, isRight ? before : beside(before, kept));
  const using = node.isNatural ? commonNames(kept, added, isRight, env) : namesIn(node.usingClause);
  const on = joinCondition(node, using, kept, added, inner);

  let rows: RowSet;
  let outside = added;
  if (isOuter) {
    // A kept row stays even if it fails the condition, so only the other side is restricted.
    if (on !== undefined) {
      applyCondition(on, added.open, inner);
      holdBack(on, kept.open, inner);
      for (const limit of added.limits) limit.isFiltered = true;
    }
    outside = leaving(added, scope);
    const { onePer } = added;
    const isToOne = onePer === 'query' || (onePer !== undefined && isPinned(onePer, scope));
    const copies = [...kept.copies, ...outside.copies, ...(isToOne ? [] : [scoped(scope)])];
    rows = { ...kept, open: [...kept.open, ...added.open], copies };
  } else {
    rows = innerJoin(kept, added, inner);
    if (on !== undefined) applyCondition(on, isFull ? [] : rows.open, inner);
  }
  const [left, right] = isRight ? [outside, kept] : [kept, outside];
  const visible = merge(left, right, using, node);
  rows = { ...rows, ...visible };
  if (isFull) {
    // Each side's rows decide whether rows of the other side appear unmatched.
    env.scope.decides.push(scoped(scope));
    rows = leaving(rows, scope);
  }
  return alias === undefined ? rows : aliased(rows, alias, undefined);
}

function commonNames(kept: RowSet, added: RowSet, isRight: boolean, env: Env): string[] {
  const [left, right] = isRight ? [added.rowType, kept.rowType] : [kept.rowType, added.rowType];
  if (namelessIn(left).length + namelessIn(right).length > 0) env.findings.isCoarse = true;
  return left.fields.flatMap(({ name }) => (name && fieldOf(right, name) ? [name] : []));
}

function usingColumn(rowType: RowType, name: string): Term {
  return fieldOf(rowType, name) ?? other(termsOf(rowType));
}

/** The `ON` or `USING` condition, or undefined if it is always true. */
function joinCondition(
  { quals }: JoinExpr,
  using: readonly string[],
  kept: RowSet,
  added: RowSet,
  env: Env,
): Predicate | undefined {
  if (quals !== undefined) {
    return literalOf(quals) === 'true'
      ? undefined
      : condition(quals, seeing(env, beside(kept, added)));
  }
  if (using.length === 0) return undefined;
  const pairs = using.map(
    (name) => [usingColumn(kept.rowType, name), usingColumn(added.rowType, name)] as const,
  );
  return { term: other(pairs.flat()), claims: pairs.flatMap(([a, b]) => equate(a, b)) };
}

/** The columns of `USING` come first, and only once. */
function merge(left: RowSet, right: RowSet, using: readonly string[], node: JoinExpr): Visible {
  const both = beside(left, right);
  if (using.length === 0) return both;
  const merged = using.map((name): OutputColumn => {
    const [a, b] = [usingColumn(left.rowType, name), usingColumn(right.rowType, name)];
    // The merged column is a conversion if the types differ, and a `COALESCE` in a full join.
    const isOneSide = node.jointype !== 'JOIN_FULL' && isSameFamily(bare(a), bare(b));
    return { name, term: !isOneSide ? other([a, b]) : node.jointype === 'JOIN_RIGHT' ? b : a };
  });
  const others = both.rowType.fields.filter(
    ({ name }) => name === undefined || !using.includes(name),
  );
  const isCounted = others.length === both.rowType.fields.length - 2 * using.length;
  const rest = isCounted ? both.rowType.rest : other(termsOf(both.rowType));
  const name = node.join_using_alias?.aliasname;
  return {
    rowType: { ...both.rowType, fields: [...merged, ...others], rest },
    sources: name ? [...both.sources, { name, rowType: { fields: merged } }] : both.sources,
  };
}

function isSameFamily(a: Term, b: Term): boolean {
  if (a.kind !== 'column' || b.kind !== 'column') return false;
  return a.column.equality !== undefined && a.column.equality === b.column.equality;
}
