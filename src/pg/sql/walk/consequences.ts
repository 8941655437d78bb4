/* All that follows from writing a relation: defaults, generated columns, triggers and cascades. */
import type { Column, Reference, Relation, Table, WriteKind } from '../../catalog/catalog.js';
import type { WrittenRows } from '../model/findings.js';
import { NULL, type Operand } from '../model/operands.js';
import { operandOf } from './calls.js';
import { type Env, inDefinition } from './env.js';
import { findRelations } from './namespace.js';
import { as, forEachEntry, namesIn, parseDefinition, parseExpression, targetsOf } from './tree.js';
import { applyRules, columnsAltered, fireTriggers } from './triggers.js';

export interface RelationChange {
  readonly kind: WriteKind;
  readonly rows: readonly WrittenRows[];
  /** Columns that an update names although it leaves them as they are. */
  readonly listed?: readonly string[];
  /** Set only for the top-level write, which the row count refers to: `RETURNING` positions. */
  readonly returned?: ReadonlyMap<string, number> | undefined;
  /** See `TableWrite`. */
  readonly oldInResult?: ReadonlyMap<string, number>;
  readonly cascades?: boolean;
  /** How many foreign keys the cascade has followed to get here. */
  readonly depth?: number;
}

export const UNKNOWN_ROWS: WrittenRows = { values: new Map(), old: new Map() };

/** Known values are passed only this far down a cascade, since foreign keys can form a cycle. */
const MAX_KNOWN_DEPTH = 2;

export function unknownValues(columns: Iterable<string>): Map<string, Operand | undefined> {
  return new Map([...columns].map((column) => [column, undefined]));
}

export function defaultOf(column: Column, env: Env): Operand | undefined {
  if (column.generated !== undefined) return undefined;
  if (column.default === undefined) return NULL;
  const node = parseExpression(column, column.default, env.parser);
  return operandOf(env.walk.expression(node, inDefinition(env)), column.equality);
}

export function write(relation: Relation, change: RelationChange, env: Env): void {
  const { kind } = change;
  const { findings } = env;
  const hasRules = applyRules(relation, kind, env);
  const assigned = [...(change.rows[0]?.values.keys() ?? [])];
  const listed = [...assigned, ...(change.listed ?? [])];
  if (relation.kind === 'view') return writeView(relation, kind, listed, env);
  if (relation.kind === 'system') return findings.changeSchema();

  const { table } = relation;
  const altered =
    kind === 'insert' || kind === 'update' ? computed(relation, kind, listed, env) : [];
  const set = [...assigned, ...altered];
  // A row that moves to another partition is deleted and inserted, with the triggers of both.
  const moves = kind === 'update' && set.some((column) => table.partitionedBy.includes(column));
  if (moves) altered.push(...computed(relation, 'insert', [], env));
  const isOwn = change.returned !== undefined && !hasRules && !moves;
  const rowEnv = isOwn ? { ...env, isCounted: true } : env;
  const rows = change.rows.map(({ values, old }) => ({
    values: altered.length === 0 ? values : new Map([...values, ...unknownValues(altered)]),
    old,
  }));
  findings.writes.push({
    kind: kind === 'truncate' ? 'anything' : kind,
    table,
    rows,
    isCounted: rowEnv.isCounted,
    returned: isOwn ? change.returned : undefined,
    oldInResult: change.oldInResult,
  });
  // The result has a row for each row that is written, and in it the old value of each column that is not set.
  const unchanged = [...(isOwn ? (change.returned ?? []) : [])].filter(([c]) => !set.includes(c));
  const cause = { ...change, oldInResult: change.oldInResult ?? new Map(unchanged) };

  const kinds: WriteKind[] = moves ? ['update', 'delete', 'insert'] : [kind];
  fireTriggers(relation, kinds, [...listed, ...altered], env, rowEnv);
  for (const member of [relation, ...relation.descendants]) {
    for (const check of member.checks) {
      env.walk.expression(parseExpression(member, check, env.parser), inDefinition(env));
    }
    for (const reference of member.references) {
      if (kind === 'truncate' && change.cascades) cascade(reference, change, env);
      if (kinds.includes('delete')) follow(reference, relation.table, 'delete', cause, rowEnv);
      const isKeySet = reference.referenced.some(
        (c) => assigned.includes(c) || altered.includes(c),
      );
      if (kind === 'update' && isKeySet) follow(reference, relation.table, 'update', cause, rowEnv);
    }
  }
}

/** The columns that triggers set, and the generated columns that depend on those or on `listed`. */
function computed(
  relation: Relation,
  kind: 'insert' | 'update',
  listed: readonly string[],
  env: Env,
): string[] {
  const generated = [relation, ...relation.descendants]
    .flatMap(({ columns }) => columns)
    .filter((column) => column.generated !== undefined);
  const altered = columnsAltered(relation, kind, [...listed, ...generated.map((c) => c.name)], env);
  const mayChange = (column: Column): boolean => {
    let isAffected = kind === 'insert';
    forEachEntry(parseExpression(column, column.generated ?? '', env.parser), (key, value) => {
      if (key === 'sval') isAffected ||= [...listed, ...altered].includes(value as string);
    });
    return isAffected;
  };
  return [...altered, ...generated.filter(mayChange).map(({ name }) => name)];
}

function follow(
  reference: Reference,
  table: Table,
  event: 'update' | 'delete',
  change: RelationChange,
  env: Env,
): void {
  const { columns } = reference;
  const action = event === 'delete' ? reference.onDelete : reference.onUpdate;
  const from = action === 'none' ? undefined : referrerOf(reference, env);
  if (from === undefined) return;
  const depth = (change.depth ?? 0) + 1;
  const deletes = event === 'delete' && action === 'cascade';
  const values = unknownValues(deletes ? [] : columns);
  for (const column of from.columns.filter(({ name }) => values.has(name))) {
    // Of several columns, the action may name only some.
    if (action === 'null' && columns.length === 1) values.set(column.name, NULL);
    if (action === 'default') defaultOf(column, env);
  }
  const [only, ...more] = change.rows;
  const isKnown = only !== undefined && more.length === 0 && depth <= MAX_KNOWN_DEPTH;
  const old = pointingAt(reference, from, table, isKnown ? only.old : undefined);
  const oldInResult = pointingAt(
    reference,
    from,
    table,
    depth <= MAX_KNOWN_DEPTH ? change.oldInResult : undefined,
  );
  const next: RelationChange = {
    kind: deletes ? 'delete' : 'update',
    rows: [{ values, old }],
    oldInResult,
    depth,
  };
  if (old.size + oldInResult.size > 0) write(from, next, env);
  else if (env.findings.visit(reference, `${event} ${env.isCounted}`)) write(from, next, env);
}

/** Hands what is known of the referenced columns on to the foreign key columns of the referencing rows. */
function pointingAt<T>(
  { columns, referenced }: Reference,
  from: Relation,
  table: Table,
  known: ReadonlyMap<string, T> | undefined,
): Map<string, T> {
  const handed = new Map<string, T>();
  columns.forEach((name, i) => {
    const [target = ''] = referenced.slice(i);
    const isAlike = from.table.columns.get(name)?.equality === table.columns.get(target)?.equality;
    if (isAlike && known?.has(target)) handed.set(name, known.get(target) as T);
  });
  return handed;
}

function referrerOf({ from }: Reference, env: Env): Relation | undefined {
  const [relation] = findRelations({ schemaname: from.schema, relname: from.name }, env).relations;
  if (relation === undefined) env.findings.missing(true);
  return relation;
}

function cascade(reference: Reference, { kind, cascades }: RelationChange, env: Env): void {
  const relation = referrerOf(reference, env);
  if (relation && env.findings.visit(relation, `${kind} ${env.isCounted}`)) {
    write(relation, { kind, rows: [], cascades }, env);
  }
}

/** Unless a trigger or rule replaces the write, it goes to the relation in the view's `FROM`. */
function writeView(view: Relation, kind: WriteKind, assigned: readonly string[], env: Env): void {
  fireTriggers(view, [kind], assigned, env, env);
  if (view.triggers.some(({ timing, events }) => timing === 'instead' && events.includes(kind)))
    return;
  const query = as('SelectStmt', parseDefinition(view, view.definition ?? '', env.parser)[0]?.node);
  const name = query?.fromClause?.length === 1 ? as('RangeVar', query.fromClause[0]) : undefined;
  const [base] = name ? findRelations(name, inDefinition(env)).relations : [];
  if (base === undefined) return name && env.findings.missing(true);
  const targets = targetsOf(query?.targetList);
  const every = base.columns.map((column) => column.name);
  const columns = assigned.flatMap((column) => {
    const target = targets[view.columns.findIndex((found) => found.name === column)];
    const mapped = namesIn(as('ColumnRef', target?.val)?.fields).at(-1);
    return mapped === undefined || name?.alias?.colnames ? every : [mapped];
  });
  for (const column of base.columns) defaultOf(column, env);
  const rows = [{ ...UNKNOWN_ROWS, values: unknownValues(kind === 'insert' ? every : columns) }];
  write(base, { kind, rows }, env);
}
