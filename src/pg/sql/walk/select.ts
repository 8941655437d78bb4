/* `SELECT`, `VALUES`, set operations and `WITH`. */
import type { CommonTableExpr, Node, SelectStmt, WithClause } from 'libpg-query';
import { PG_REASONS } from '../../reasons.js';
import { NULL, type Operand } from '../model/operands.js';
import {
  type Limit,
  mapRowType,
  other,
  QueryScope,
  scoped,
  type Term,
  termsOf,
  UNKNOWN,
} from '../model/terms.js';
import { operandOf } from './calls.js';
import { applyCondition, condition } from './conditions.js';
import {
  type Block,
  type Cte,
  type Env,
  markFiltered,
  opaqueRows,
  type RowSet,
  rowsOf,
  seeing,
} from './env.js';
import { fromList } from './from.js';
import { rename } from './namespace.js';
import { sortTerm, targetRowType } from './targets.js';
import { readAlike } from './times.js';
import { all, as, itemsOf, namesIn } from './tree.js';

interface Sorted {
  readonly rows: RowSet;
  readonly order: readonly Term[];
}

/** Adds the query's rows to `outer.scope`. Its own limit comes last in the returned `limits`. */
export function select(query: SelectStmt, outer: Env): RowSet {
  outer.findings.countQuery();
  const env = withCtes(query.withClause, { ...outer, block: undefined });
  if (query.lockingClause) {
    env.findings.addObstacle(PG_REASONS.locksRows);
    env.findings.takesLock = true;
  }
  const isPlain = query.larg === undefined && query.valuesLists === undefined;
  const { rows, order } = isPlain ? plainSelect(query, env) : combined(query, env);
  env.scope.needs.push(...order);
  if (query.limitCount === undefined && query.limitOffset === undefined) return rows;

  const bound = (node: Node | undefined): Operand | undefined => {
    if (node === undefined) return NULL;
    const term = env.walk.expression(node, env);
    env.scope.decides.push(term);
    return operandOf(term, 'integer');
  };
  for (const earlier of rows.limits) earlier.isFiltered = true;
  const limit: Limit = {
    count: bound(query.limitCount),
    offset: bound(query.limitOffset),
    order: [...order, ...rows.gates],
    copies: rows.copies,
    isFiltered: query.limitOption === 'LIMIT_OPTION_WITH_TIES',
  };
  env.scope.limits.push(limit);
  env.findings.limits.push(limit);
  return { ...rows, open: [], limits: [...rows.limits, limit] };
}

function plainSelect(query: SelectStmt, outer: Env): Sorted {
  const scope = new QueryScope(outer.scope);
  const from = fromList(query.fromClause, { ...outer, scope });
  const { copies } = from;
  const block: Block = {
    scope,
    copies,
    windows: [],
    sets: [],
    hasAggregate: false,
    hasWindow: false,
  };
  const env = seeing({ ...outer, scope, block }, from);
  if (query.whereClause !== undefined) {
    markFiltered(from, scope);
    applyCondition(condition(query.whereClause, env), from.open, env);
  }
  block.windows.push(env.walk.expression(query.windowClause, env));
  const rowType = targetRowType(query.targetList, env);
  const order = (query.sortClause ?? []).map((node) => sortTerm(node, rowType, env));
  const groups = (query.groupClause ?? []).map((node) => sortTerm(node, rowType, env, true));
  const having = query.havingClause && env.walk.expression(query.havingClause, env);
  // A plain DISTINCT is a list of one empty node.
  const distinctOn = (query.distinctClause ?? [])
    .filter((node) => Object.keys(node).length > 0)
    .map((node) => sortTerm(node, rowType, env));

  const isGrouped = block.hasAggregate || groups.length > 0 || having !== undefined;
  if (!isGrouped && query.distinctClause === undefined) {
    if (block.sets.length > 0) markFiltered(from, scope);
    scope.decides.push(...block.sets);
    outer.scope.absorb(scope);
    const open = block.hasWindow ? [] : from.open;
    const onePer = block.sets.length > 0 ? undefined : from.onePer;
    return { rows: { ...from, rowType, sources: [], open, onePer }, order };
  }

  // The rows are grouped. The result still depends only on the combinations that the scope keeps,
  // and shows every value of a grouped column, unless some groups are dropped later.
  scope.needs.push(
    ...groups,
    ...(query.distinctClause && !distinctOn.length ? termsOf(rowType) : []),
  );
  outer.scope.needs.push(scoped(scope));
  const drops = [...(having ? [having] : []), ...distinctOn, ...block.sets];
  if (drops.length > 0) outer.scope.decides.push(scoped(scope, other(drops)));
  // Grouping sets put NULL in place of values, and produce rows even for empty input.
  const hasSets = all('GroupingSet', query.groupClause).length > 0;
  const wrap = (term: Term): Term => scoped(scope, hasSets ? other([term]) : term);
  const isOneRow = isGrouped && groups.length === 0 && drops.length === 0;
  const more: Partial<RowSet> = isOneRow ? { onePer: 'query' } : { gates: [scoped(scope)] };
  return { rows: rowsOf(mapRowType(rowType, wrap), more), order: order.map(wrap) };
}

/** A set operation or `VALUES`. Any column of either side can affect any row of the result. */
function combined(query: SelectStmt, env: Env): Sorted {
  const parts: Term[] = [];
  const alike: Term[][] = [];
  let rowType = opaqueRows(UNKNOWN).rowType;
  for (const side of [query.rarg, query.larg]) {
    if (side === undefined) continue;
    const scope = new QueryScope(env.scope);
    const rows = select(side, { ...env, scope });
    parts.push(scoped(scope, other([...termsOf(rows.rowType), ...rows.copies])));
    rowType = rows.rowType;
    alike.push(rowType.fields.map(({ term }) => term));
  }
  if (query.valuesLists !== undefined) {
    const lists = query.valuesLists.map(itemsOf);
    for (const list of lists) alike.push(list.map((node) => env.walk.expression(node, env)));
    const terms = alike.flat();
    const fields = (lists[0] ?? []).map((_, i) => ({ name: `column${i + 1}`, term: UNKNOWN }));
    const mayExpand = lists
      .flat()
      .some((node, i) => 'A_Indirection' in node || terms[i]?.kind === 'row');
    parts.push(other(terms));
    rowType = { fields, rest: mayExpand ? UNKNOWN : undefined };
  }
  const width = alike.reduce((most, row) => Math.max(most, row.length), 0);
  for (let i = 0; i < width; i++)
    readAlike(
      alike.map((row) => row[i] ?? UNKNOWN),
      env,
    );
  const term = other(parts);
  env.scope.decides.push(term);
  const rows = rowsOf(mapRowType(rowType, () => term));
  const inner = seeing(env, rows);
  return {
    rows,
    order: (query.sortClause ?? []).map((node) => sortTerm(node, rows.rowType, inner)),
  };
}

export function withCtes(clause: WithClause | undefined, outer: Env): Env {
  if (clause === undefined) return outer;
  const ctes = new Map(outer.ctes);
  const writes: [Node, Env][] = [];
  for (const cte of all('CommonTableExpr', clause.ctes)) {
    const env = { ...outer, ctes: clause.recursive ? ctes : new Map(ctes) };
    const query = as('SelectStmt', cte.ctequery);
    if (query === undefined && cte.ctequery !== undefined) writes.push([cte.ctequery, env]);
    ctes.set(cte.ctename ?? '', query ? expander(cte, query, env) : () => opaqueRows(UNKNOWN));
  }
  // Data-modifying CTEs run even if unreferenced, and do not add to the statement's row count.
  for (const [node, env] of writes)
    env.walk.statement({ node, text: '' }, { ...env, isTop: false });
  return { ...outer, ctes };
}

/** Expands a CTE afresh at each reference, since each has its own conditions. */
function expander(cte: CommonTableExpr, query: SelectStmt, env: Env): Cte {
  let isExpanding = false;
  return (scope) => {
    // A recursive reference yields rows from uses that are already recorded as deciding.
    if (isExpanding) return opaqueRows(UNKNOWN);
    isExpanding = true;
    const rows = select(query, { ...env, scope });
    isExpanding = false;
    const rowType = rename(rows.rowType, namesIn(cte.aliascolnames));
    const addsColumns = cte.search_clause !== undefined || cte.cycle_clause !== undefined;
    return {
      ...rows,
      rowType: addsColumns ? { ...rowType, rest: other(termsOf(rowType)) } : rowType,
    };
  };
}
