/* Dispatches on the kind of statement. Any other kind is treated as a schema change. */
import type { CopyStmt, ExecuteStmt, Node, SelectStmt } from 'libpg-query';
import { PG_REASONS } from '../../reasons.js';
import { other, termsOf } from '../model/terms.js';
import { readBody } from './bodies.js';
import { readsSetting } from './built-ins.js';
import { set, transactionControl } from './controls.js';
import { type Env, inDefinition, NO_CTES, type Walk } from './env.js';
import { expression } from './expressions.js';
import { namedRows } from './relations.js';
import { call, runBody } from './routines.js';
import { select } from './select.js';
import { changesOnlyTemporary, createsTemporary } from './temporary.js';
import { all, as, namesIn, parse, type Parsed, parseDefinition } from './tree.js';
import { forEachTarget, insert, insertedRow, merge, updateOrDelete } from './writes.js';

/** These change nothing that a query can see. */
const UNSEEN = [
  ...['NotifyStmt', 'ListenStmt', 'UnlistenStmt', 'LockStmt', 'ConstraintsSetStmt'],
  ...['FetchStmt', 'ClosePortalStmt', 'VacuumStmt', 'CheckPointStmt', 'ClusterStmt', 'ReindexStmt'],
];
const SERVER_SETTINGS = /^server_(?:version|version_num|encoding)$/;

export const WALK: Walk = { statement, select, expression };

function statement(parsed: Parsed, env: Env): void {
  const { node } = parsed;
  if ('SelectStmt' in node) query(node.SelectStmt, env);
  else if ('InsertStmt' in node) insert(node.InsertStmt, env);
  else if ('UpdateStmt' in node) updateOrDelete(node.UpdateStmt, env);
  else if ('DeleteStmt' in node) updateOrDelete(node.DeleteStmt, env);
  else if ('MergeStmt' in node) merge(node.MergeStmt, env);
  else if ('ReturnStmt' in node) env.scope.decides.push(expression(node.ReturnStmt, env));
  else if (!control(parsed, env) && !utility(parsed, { ...env, isTop: false })) {
    changeSchema(changesOnlyTemporary(parsed, env), env);
  }
}

function changeSchema(isTemporary: boolean, env: Env): void {
  env.findings.addObstacle(PG_REASONS.changesSchema);
  if (!isTemporary) return env.findings.changeSchema();
  for (const routine of env.catalog?.eventTriggers ?? []) {
    call(routine, { ...env, ctes: NO_CTES, isInTrigger: true });
  }
}

function query(node: SelectStmt, env: Env): void {
  const { findings, scope } = env;
  const { rowType, copies, limits } = select(node, env);
  scope.needs.push(other(termsOf(rowType)), ...copies);
  let first = node;
  while (first.larg !== undefined) first = first.larg;
  if (first.intoClause !== undefined) {
    changeSchema(createsTemporary(first.intoClause.rel, true, env), env);
  } else if (env.isTop) {
    findings.result = rowType;
    if (node.limitCount ?? node.limitOffset) findings.limit = limits.at(-1);
  }
}

function control({ node, text }: Parsed, env: Env): boolean {
  const { findings, connection } = env;
  if ('TransactionStmt' in node) {
    const found = transactionControl(node.TransactionStmt);
    findings.controls.push(found);
    // Any connection could have prepared the transaction, so it may have done anything.
    if (found.kind === 'commit prepared') findings.changeSchema();
  } else if ('VariableSetStmt' in node) {
    set(node.VariableSetStmt, env);
  } else if ('VariableShowStmt' in node) {
    if (!SERVER_SETTINGS.test(node.VariableShowStmt.name ?? '')) readsSetting(findings);
  } else if ('DiscardStmt' in node) {
    if (node.DiscardStmt.target === 'DISCARD_ALL') findings.controls.push({ kind: 'discard all' });
  } else if ('PrepareStmt' in node) {
    const { name = '' } = node.PrepareStmt;
    connection.prepared = new Map(connection.prepared).set(name, text);
    findings.controls.push({ kind: 'prepare', name, text });
  } else if ('DeallocateStmt' in node) {
    findings.controls.push({ kind: 'deallocate', name: node.DeallocateStmt.name });
  } else return false;
  return true;
}

function utility({ node, text }: Parsed, env: Env): boolean {
  const { findings } = env;
  const run = (inner: Node | undefined, where = env): void => {
    if (inner !== undefined) statement({ node: inner, text: '' }, where);
  };
  if (UNSEEN.some((type) => type in node)) {
    findings.takesLock ||= 'LockStmt' in node;
    findings.acts ||= 'NotifyStmt' in node;
    findings.addObstacle(PG_REASONS.notAQuery);
  } else if ('ExplainStmt' in node) {
    findings.addObstacle(PG_REASONS.explains);
    const options = all('DefElem', node.ExplainStmt.options);
    if (options.some(({ defname }) => defname === 'analyze')) run(node.ExplainStmt.query);
  } else if ('DeclareCursorStmt' in node) {
    findings.deferred(() => run(node.DeclareCursorStmt.query));
  } else if ('ExecuteStmt' in node) {
    execute(node.ExecuteStmt, env);
  } else if ('CallStmt' in node) {
    env.scope.decides.push(expression({ FuncCall: node.CallStmt.funccall }, env));
  } else if ('DoStmt' in node) {
    runBody(readBody(text, env), 'a DO block', env);
  } else if ('CopyStmt' in node) {
    if (node.CopyStmt.query === undefined) copy(node.CopyStmt, env);
    run(node.CopyStmt.query);
  } else if ('TruncateStmt' in node) {
    const cascades = node.TruncateStmt.behavior === 'DROP_CASCADE';
    for (const name of all('RangeVar', node.TruncateStmt.relations)) {
      forEachTarget(name, env, (target) => target.write({ kind: 'truncate', rows: [], cascades }));
    }
  } else if ('RefreshMatViewStmt' in node) {
    forEachTarget(node.RefreshMatViewStmt.relation, env, (target) => {
      const { relation } = target;
      target.write({ kind: 'truncate', rows: [] });
      const [definition] = parseDefinition(relation ?? {}, relation?.definition ?? '', env.parser);
      run(definition?.node, inDefinition(env));
    });
  } else if ('CreateTableAsStmt' in node) {
    run(node.CreateTableAsStmt.query);
    changeSchema(createsTemporary(node.CreateTableAsStmt.into?.rel, true, env), env);
  } else return false;
  return true;
}

function execute({ name = '', params }: ExecuteStmt, env: Env): void {
  env.scope.decides.push(expression(params, env));
  const [prepared] = parse(env.connection.prepared.get(name) ?? '', env.parser);
  const node = as('PrepareStmt', prepared?.node)?.query;
  if (node !== undefined) statement({ node, text: '' }, { ...env, variables: new Set() });
  else env.findings.notUnderstood('writing', PG_REASONS.unseenPrepare);
}

function copy({ relation = {}, is_from: isFrom, attlist, whereClause }: CopyStmt, env: Env): void {
  if (!isFrom) {
    env.scope.decides.push(other(termsOf(namedRows(relation, env).rowType)));
    return;
  }
  expression(whereClause, inDefinition(env));
  const columns = attlist && namesIn(attlist).map((name) => ({ ResTarget: { name } }));
  forEachTarget(relation, env, (target) => {
    target.write({ kind: 'insert', rows: [insertedRow(target, columns, undefined, env)] });
  });
}
