/* Statements that act on the connection or its transaction. */
import type { Node, TransactionStmt, VariableSetStmt } from 'libpg-query';
import type { Control, Isolation } from '../statement.js';
import { changePathInBody } from './calls.js';
import type { Env } from './env.js';
import { literalOf, optionOf } from './tree.js';

function isolationIn(options: readonly Node[] | undefined): Isolation | undefined {
  const level = literalOf(optionOf(options, 'transaction_isolation'));
  return level === 'read uncommitted' ? 'read committed' : (level as Isolation | undefined);
}

export function transactionControl(statement: TransactionStmt): Control {
  const { kind, options, chain = false, savepoint_name: name = '' } = statement;
  switch (kind) {
    case 'TRANS_STMT_COMMIT':
      return { kind: 'commit', chain };
    case 'TRANS_STMT_ROLLBACK':
      return { kind: 'rollback', chain };
    case 'TRANS_STMT_SAVEPOINT':
      return { kind: 'savepoint', name };
    case 'TRANS_STMT_RELEASE':
      return { kind: 'release', name };
    case 'TRANS_STMT_ROLLBACK_TO':
      return { kind: 'rollback to', name };
    case 'TRANS_STMT_PREPARE':
      return { kind: 'prepare transaction' };
    case 'TRANS_STMT_COMMIT_PREPARED':
      return { kind: 'commit prepared' };
    case 'TRANS_STMT_ROLLBACK_PREPARED':
      return { kind: 'rollback prepared' };
    default:
      return { kind: 'begin', isolation: isolationIn(options) };
  }
}

const ISOLATIONS: Record<string, string> = {
  TRANSACTION: 'transaction_isolation',
  'SESSION CHARACTERISTICS': 'default_transaction_isolation',
};

function settingControl(statement: VariableSetStmt): Control | undefined {
  const { kind, name: written = '', args = [], is_local: local = false } = statement;
  if (kind === 'VAR_RESET_ALL') return { kind: 'reset all' };
  if (kind === 'VAR_SET_MULTI') {
    const name = ISOLATIONS[written];
    if (name === undefined) {
      return { kind: 'set', name: 'transaction_snapshot', value: literalOf(args[0]), local: true };
    }
    const value = isolationIn(args);
    return value && { kind: 'set', name, value, local: local || written === 'TRANSACTION' };
  }
  const name = written.toLowerCase();
  if (kind === 'VAR_SET_CURRENT') return { kind: 'set', name, value: undefined, local };
  if (kind !== 'VAR_SET_VALUE') return { kind: 'set', name, value: null, local };
  const quote = (text: string): string => `"${text.replaceAll('"', '""')}"`;
  const texts = args.flatMap((arg) => literalOf(arg) ?? []);
  const value = (name === 'search_path' ? texts.map(quote) : texts).join(', ');
  return { kind: 'set', name, value: texts.length === args.length ? value : undefined, local };
}

export function set(statement: VariableSetStmt, env: Env): void {
  const control = settingControl(statement);
  if (control === undefined) return;
  env.findings.controls.push(control);
  if (control.kind !== 'set' || control.name === 'search_path') changePathInBody(env);
}
