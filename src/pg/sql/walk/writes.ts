/* `INSERT`, `UPDATE`, `DELETE` and `MERGE`: which rows they write, and with which values. */
import type { DeleteStmt, InsertStmt, MergeStmt, Node, OnConflictClause } from 'libpg-query';
import type { RangeVar, ReturningClause, UpdateStmt } from 'libpg-query';
import type { Relation } from '../../catalog/catalog.js';
import { looksAlike } from '../../catalog/values.js';
import { joined } from '../../names.js';
import { PG_REASONS } from '../../reasons.js';
import type { Assignments, Conditions, WrittenRows } from '../model/findings.js';
import type { Operand } from '../model/operands.js';
import { mapRowType, other, type RowType, type TableUse, UNKNOWN } from '../model/terms.js';
import { operandOf } from './calls.js';
import { applyCondition, condition } from './conditions.js';
import {
  defaultOf,
  type RelationChange,
  UNKNOWN_ROWS,
  unknownValues,
  write,
} from './consequences.js';
import { type Env, opaqueRows, type RowSet, seeing } from './env.js';
import { aliased, fromList } from './from.js';
import { findRelations } from './namespace.js';
import { noteNamed, relationRows } from './relations.js';
import { withCtes } from './select.js';
import { targetRowType } from './targets.js';
import { all, as, itemsOf, namesIn, targetsOf } from './tree.js';
import { columnsAltered } from './triggers.js';

/** The relation that is written. It is undefined for a temporary or an unknown one. */
export interface Target {
  readonly relation: Relation | undefined;
  readonly rows: RowSet;
  readonly use: TableUse | undefined;
  write(change: RelationChange): void;
}

/** Calls back for each relation that the name may mean. */
export function forEachTarget(
  name: RangeVar | undefined,
  env: Env,
  walk: (target: Target) => void,
): void {
  const { findings } = env;
  const { relations, temporary } = findRelations(name ?? {}, env);
  findings.addObstacle(PG_REASONS.writes);
  findings.acts = true;
  if (temporary === 'other') {
    findings.notUnderstood('writing', PG_REASONS.writesThroughTemporary);
  } else if (temporary === undefined && relations.length === 0) findings.missing(true);
  // If the name is ambiguous, the columns that the statement names may belong to another relation.
  const isSure = temporary === undefined && relations.length === 1;
  noteNamed(relations, env);
  for (const relation of relations.length === 0 ? [undefined] : relations) {
    const own = relation ? relationRows(relation, env) : opaqueRows(UNKNOWN);
    const rows = aliased(own, name?.alias, name?.relname);
    walk({
      relation,
      rows: isSure ? rows : aliased(opaqueRows(UNKNOWN), name?.alias, name?.relname),
      use: rows.sources[0]?.use,
      write: (change) => relation && write(relation, change, env),
    });
  }
}

export function insert(statement: InsertStmt, outer: Env): void {
  const env = withCtes(statement.withClause, outer);
  forEachTarget(statement.relation, env, (target) => {
    const query = as('SelectStmt', statement.selectStmt);
    const { valuesLists, withClause, sortClause, limitCount, limitOffset } = query ?? {};
    const isPlain = valuesLists && !(withClause ?? sortClause ?? limitCount ?? limitOffset);
    if (query !== undefined && !isPlain) env.walk.select(query, env);
    const lists = query === undefined ? [[]] : isPlain ? valuesLists.map(itemsOf) : [undefined];
    const inserted = lists.map((list) => insertedRow(target, statement.cols, list, env));
    if (statement.override === 'OVERRIDING_USER_VALUE') inserted.fill(UNKNOWN_ROWS);
    const returned = returning(statement.returningClause, target, target.rows, env);
    target.write({ kind: 'insert', rows: inserted, returned });
    if (statement.onConflictClause?.action === 'ONCONFLICT_UPDATE') {
      target.write({ ...upsert(statement.onConflictClause, target, inserted, env), returned });
    }
  });
}

/** @param list - Undefined if the values come from a query or a file. */
export function insertedRow(
  { relation }: Target,
  columns: readonly Node[] | undefined,
  list: readonly Node[] | undefined,
  env: Env,
): WrittenRows {
  const every = relation?.columns ?? [];
  const targets = columns ? targetsOf(columns) : every.map(({ name }) => ({ name }));
  if (columns !== undefined) env.walk.expression(columns, env);
  const isKnown = ({ name }: { name?: string }): boolean => every.some((it) => it.name === name);
  if (relation !== undefined && !targets.every(isKnown)) env.findings.missing(true);
  const terms = list?.map((node) => env.walk.expression(node, env));
  // `(row).*` stands for several values.
  const isListed = !list?.some((node, i) => 'A_Indirection' in node || terms?.[i]?.kind === 'row');
  const values = new Map<string, Operand | undefined>();
  for (const column of every) {
    const i = targets.findIndex(({ name }) => name === column.name);
    const node = list?.[i];
    if (i >= 0 && (list === undefined || !isListed)) {
      // The column may still get its default.
      defaultOf(column, env);
      values.set(column.name, undefined);
    } else if (node === undefined || 'SetToDefault' in node) {
      values.set(column.name, defaultOf(column, env));
    } else values.set(column.name, operandOf(terms?.[i], column.equality));
  }
  return { ...UNKNOWN_ROWS, values };
}

function upsert(
  { infer, targetList, whereClause }: OnConflictClause,
  target: Target,
  inserted: readonly WrittenRows[],
  outer: Env,
): RelationChange {
  const { relation, rows } = target;
  const excluded = { name: 'excluded', rowType: opaqueRows(UNKNOWN).rowType };
  const env = seeing(outer, { ...rows, sources: [...rows.sources, excluded] });
  env.walk.expression(whereClause, env);
  const set = assignments(targetList, target, env);
  const altered = relation ? columnsAltered(relation, 'insert', [], env) : [];
  // In these columns, the conflicting row has the values that were to be inserted.
  const conflict = all('IndexElem', infer?.indexElems)
    .flatMap(({ name }) => name ?? [])
    .filter((name) => relation?.table.columns.get(name)?.equality !== undefined);
  const copied = targetsOf(targetList)
    .filter(
      ({ name, val }) =>
        joined(namesIn(as('ColumnRef', val)?.fields)) === joined(['excluded', name ?? '']),
    )
    .flatMap(({ name }) => name ?? []);
  const listed = conflict.filter(
    (name) => copied.includes(name) && looksAlike(relation?.table.columns.get(name)?.equality),
  );
  const updated = inserted.map((row): WrittenRows => {
    const proposed = (name: string): Operand | undefined =>
      altered.includes(name) ? undefined : row.values.get(name);
    const values = new Map(set);
    for (const name of copied) values.set(name, proposed(name));
    for (const name of listed) values.delete(name);
    const old = conflict.flatMap((name) => {
      const operand = proposed(name);
      return operand === undefined ? [] : [[name, [operand]] as const];
    });
    return { values, old: new Map(old) };
  });
  return { kind: 'update', rows: updated, listed };
}

function assignments(
  list: readonly Node[] | undefined,
  { relation }: Target,
  env: Env,
): Assignments {
  const values = unknownValues([]);
  for (const { name = '', val, indirection } of targetsOf(list)) {
    const column = relation?.columns.find((found) => found.name === name);
    if (relation !== undefined && column === undefined) env.findings.missing(true);
    const term = env.walk.expression(val, env);
    env.walk.expression(indirection, env);
    const mayBeDefault = val !== undefined && ('SetToDefault' in val || 'MultiAssignRef' in val);
    if (column !== undefined && mayBeDefault) defaultOf(column, env);
    values.set(name, operandOf(term, column?.equality));
  }
  return values;
}

/** Walks `WHERE`, and gives the constants that it restricts the target's columns to. */
function where(node: Node | undefined, { use }: Target, env: Env): Conditions {
  if (node !== undefined) applyCondition(condition(node, env), use ? [use] : [], env);
  const conditions = new Map<string, readonly Operand[]>();
  for (const { column, sources } of use?.equations ?? []) {
    const operands = sources.flatMap((source) =>
      source.kind === 'constant' ? source.operand : [],
    );
    if (operands.length === sources.length) conditions.set(column.name, operands);
  }
  return conditions;
}

/** The positions of the target's columns in the result. Undefined below the top level. */
function returning(
  clause: ReturningClause | undefined,
  { use }: Target,
  rows: RowSet,
  env: Env,
): Map<string, number> | undefined {
  const blurred: RowType = mapRowType(rows.rowType, (term) => other([term]));
  const versions = ['old', 'new', ...all('ReturningOption', clause?.options).map((it) => it.value)];
  const sources = [...rows.sources, ...versions.map((name = '') => ({ name, rowType: blurred }))];
  const rowType = targetRowType(clause?.exprs, seeing(env, { ...rows, sources }));
  if (!env.isTop) return undefined;
  const places = new Map<string, number>();
  env.findings.result = rowType;
  rowType.fields.forEach(({ term }, place) => {
    const isOwn = term.kind === 'column' && term.use === use && term.column.equality !== undefined;
    if (isOwn && rowType.rest === undefined) places.set(term.column.name, place);
  });
  return places;
}

export function updateOrDelete(statement: UpdateStmt & DeleteStmt, outer: Env): void {
  const env = withCtes(statement.withClause, outer);
  forEachTarget(statement.relation, env, (target) => {
    const rows = fromList(statement.fromClause ?? statement.usingClause, env, target.rows);
    const inner = seeing(env, rows);
    const old = where(statement.whereClause, target, inner);
    const values = assignments(statement.targetList, target, inner);
    const returned = returning(statement.returningClause, target, rows, env);
    const kind = statement.targetList === undefined ? 'delete' : 'update';
    target.write({ kind, rows: [{ values, old }], returned });
  });
}

export function merge(statement: MergeStmt, outer: Env): void {
  const env = withCtes(statement.withClause, outer);
  forEachTarget(statement.relation, env, (target) => {
    const { sourceRelation } = statement;
    const rows = fromList(sourceRelation && [sourceRelation], env, target.rows);
    const inner = seeing(env, rows);
    const matched = where(statement.joinCondition, target, inner);
    // Its rows may have been inserted, updated or deleted, so only their count is used.
    const returned = returning(statement.returningClause, target, rows, env) && new Map();
    for (const clause of all('MergeWhenClause', statement.mergeWhenClauses)) {
      const { commandType, targetList, values = [] } = clause;
      env.walk.expression(clause.condition, inner);
      const old = clause.matchKind === 'MERGE_WHEN_MATCHED' ? matched : UNKNOWN_ROWS.old;
      if (commandType === 'CMD_INSERT') {
        const row = insertedRow(target, targetList, values, inner);
        const isOverridden = clause.override === 'OVERRIDING_USER_VALUE';
        target.write({ kind: 'insert', rows: [isOverridden ? UNKNOWN_ROWS : row], returned });
      } else if (commandType === 'CMD_UPDATE' || commandType === 'CMD_DELETE') {
        const changed = [{ values: assignments(targetList, target, inner), old }];
        target.write({
          kind: commandType === 'CMD_UPDATE' ? 'update' : 'delete',
          rows: changed,
          returned,
        });
      }
    }
  });
}
