import type { Node } from 'libpg-query';
import type { Reason } from '../../adapter-api.js';
import type { Catalog } from '../catalog/catalog.js';
import { PG_REASONS } from '../reasons.js';
import { abridge } from './abridge.js';
import { AnalyzedStatement } from './analyzed-statement.js';
import { parserFor } from './grammar.js';
import { Findings } from './model/findings.js';
import { parseSearchPath } from './search-path.js';
import type { Analysis, DeclaredRoutines, Parser, SessionState, Statement } from './statement.js';
import { isAdvisory } from './walk/built-ins.js';
import { type ConnectionState, type Env, NO_CTES } from './walk/env.js';
import { surelyOnlyReads } from './walk/outline.js';
import { call } from './walk/routines.js';
import { WALK } from './walk/statements.js';
import { as, forEachEntry, namesIn, parse, type Parsed, targetsOf } from './walk/tree.js';

/** Setting one of these can change the effective search path. Undefined is an unknown setting. */
const PATH_SETTINGS = [undefined, 'search_path', 'role', 'session_authorization'];
/** These can bring an earlier `search_path` back. */
const UNDO = [
  'commit',
  'rollback',
  'rollback to',
  'prepare transaction',
  'reset all',
  'discard all',
];

const NONE = new Map<string, never>();

/**
 * Finds what a text reads, writes and does to its connection. Never throws, and keeps nothing of
 * the parse tree, so the result can be cached while the catalog and the session stay the same.
 * @param catalog - Without one, reads are uncacheable, and any possible write touches everything.
 */
export function analyze(
  text: string,
  newest: Parser,
  catalog: Catalog | undefined,
  { searchPath, isOtherRole = false, temporary = NONE, prepared = NONE }: SessionState,
  declared: DeclaredRoutines = NONE,
): Analysis {
  const parser = parserFor(catalog, newest);
  const short = abridge(text);
  if (short === undefined) return unknownText(PG_REASONS.statementTooLong);
  const isAbridged = short !== text;
  let list: Parsed[];
  try {
    list = parse(short, parser);
  } catch {
    return unknownText(PG_REASONS.notParsed);
  }
  const connection: ConnectionState = {
    searchPath,
    isOtherRole,
    temporary,
    prepared,
    functions: new Map(),
  };
  let onlyReads = true;
  let current = catalog;
  const statements = list.map((parsed) => {
    const statement = analyzeOne(
      parsed,
      { parser, catalog: current, connection, declared },
      isAbridged,
    );
    const controls = statement.controls(undefined);
    onlyReads &&= !statement.writes && !statement.mayLock && controls.length === 0;
    if (statement.changesSchema) current = undefined;
    for (const control of controls) {
      const isSet = control.kind === 'set';
      if (isSet && control.name === 'search_path' && control.value) {
        connection.searchPath = parseSearchPath(control.value, undefined);
      } else if (isSet ? PATH_SETTINGS.includes(control.name) : UNDO.includes(control.kind)) {
        connection.searchPath = undefined;
        connection.isOtherRole = true;
      }
    }
    return statement;
  });
  return { statements, onlyReads, onlySelects: list.every(({ node }) => 'SelectStmt' in node) };
}

export function unknownText(reason: Reason): Analysis {
  return { statements: [notUnderstood(reason)], onlyReads: false, onlySelects: false };
}

function notUnderstood(reason: Reason): Statement {
  const findings = new Findings();
  findings.notUnderstood('writing', reason);
  findings.changeSchema();
  return new AnalyzedStatement(findings, false, '');
}

type Surroundings = Pick<Env, 'parser' | 'catalog' | 'connection' | 'declared'>;

function analyzeOne(parsed: Parsed, around: Surroundings, isAbridged: boolean): Statement {
  const env = newEnv(around);
  const { findings, catalog } = env;
  try {
    WALK.statement(parsed, env);
    // Types are not inferred, so any implicit cast could be applied anywhere.
    if (findings.uses.length > 0) for (const cast of catalog?.casts.get('') ?? []) call(cast, env);
  } catch {
    return tooLarge(parsed.node, around);
  }
  if (isAbridged && findings.controls.length > 0) return notUnderstood(PG_REASONS.statementTooLong);
  if (isAbridged) findings.forgetValues();
  return new AnalyzedStatement(findings, runsEachControl(parsed.node), parsed.text);
}

function tooLarge(node: Node, around: Surroundings): Statement {
  const findings = new Findings();
  findings.readsEverything = true;
  findings.addObstacle(PG_REASONS.sqlTooDeep);
  try {
    if (surelyOnlyReads(node, newEnv(around))) return new AnalyzedStatement(findings, false, '');
  } catch {
    // So is a view or a function that it names.
  }
  return notUnderstood(PG_REASONS.statementTooDeep);
}

function newEnv(around: Surroundings): Env {
  const { connection } = around;
  const findings = new Findings();
  return {
    ...around,
    walk: WALK,
    findings,
    scope: findings.root,
    level: undefined,
    block: undefined,
    ctes: NO_CTES,
    path: connection.searchPath,
    callerPath: connection.searchPath,
    isOtherRole: connection.isOtherRole,
    variables: undefined,
    isTop: true,
    isCounted: false,
    isInTrigger: false,
    policies: [],
  };
}

/** Whether each setting or advisory lock is applied exactly once, unlike one in a branch, a routine or per row. */
function runsEachControl(node: Node): boolean {
  const query = as('SelectStmt', node);
  if (query === undefined) return 'VariableSetStmt' in node;
  const targets = targetsOf(query.targetList);
  const isControl = ({ val }: { val?: Node }): boolean => {
    const { funcname, args } = as('FuncCall', val) ?? {};
    let isPlain = true;
    forEachEntry(args, (key) => (isPlain &&= key !== 'FuncCall'));
    const name = namesIn(funcname).at(-1) ?? '';
    return isPlain && (name === 'set_config' || (isAdvisory(name) && targets.length === 1));
  };
  const isBare = Object.keys(query).every((key) =>
    ['targetList', 'limitOption', 'op'].includes(key),
  );
  return isBare && targets.every(isControl);
}
