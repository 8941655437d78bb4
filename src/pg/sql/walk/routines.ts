/* A call has the reads and writes of the routine that it calls. */
import type { Routine } from '../../catalog/catalog.js';
import { PG_REASONS } from '../../reasons.js';
import { QueryScope, scoped } from '../model/terms.js';
import { parseSearchPath } from '../search-path.js';
import { type Body, EMPTY_BODY, readBody } from './bodies.js';
import {
  callBuiltIn,
  callExtension,
  dependsOnTime,
  EVERYDAY,
  isAdvisory,
  readsUnseen,
} from './built-ins.js';
import { declarationOf, declaredStatements } from './declared.js';
import { type Env, inDefinition, NO_CTES } from './env.js';
import { isTemporarySchema } from './namespace.js';
import { parseExpression } from './tree.js';

const bodies = new WeakMap<Routine, Body | undefined>();

export function bodyOf(routine: Routine, env: Env): Body | undefined {
  if (!bodies.has(routine) && routine.definition !== undefined) {
    bodies.set(routine, readBody(routine.definition, env));
  }
  return bodies.get(routine);
}

/** Analyzes a call by name. Argument types are unknown, so every overload is included. */
export function callByName(names: readonly string[], args: number, env: Env): readonly Routine[] {
  const [name = '', schema] = names.toReversed();
  const { catalog, path, findings } = env;
  if (isTemporarySchema(schema)) {
    const definitions = env.connection.functions.get(name) ?? [''];
    if (!findings.visit(env.connection, name)) return [];
    for (const definition of definitions) {
      runBody(readBody(definition, env), 'a temporary function', { ...env, ctes: NO_CTES });
    }
    // It is not in the catalog, so it could be an aggregate or return a set.
    findings.isCoarse = true;
    findings.addObstacle(PG_REASONS.callsTemporary);
    return [];
  }
  const isVisible = (routine: Routine): boolean =>
    schema === undefined
      ? routine.schema === 'pg_catalog' || (path?.includes(routine.schema) ?? true)
      : routine.schema === schema;
  const routines = (catalog?.routines.get(name) ?? []).filter(
    (routine) => isVisible(routine) && args >= routine.minArgs && args <= routine.maxArgs,
  );
  const isEveryday = catalog === undefined && (EVERYDAY.has(name) || isAdvisory(name));
  if (routines.length === 0) findings.missing(!isEveryday);
  for (const routine of routines) {
    if (args < routine.maxArgs) useDefaults(routine, env);
    call(routine, { ...env, ctes: NO_CTES });
  }
  return routines;
}

/** The caller works out the defaults of the arguments that it leaves out, whatever the routine's volatility. */
function useDefaults(routine: Routine, env: Env): void {
  const { defaults } = routine;
  if (defaults === undefined || !env.findings.visit(routine, `defaults ${env.isCounted}`)) return;
  env.walk.expression(parseExpression(routine, `ROW(${defaults})`, env.parser), inDefinition(env));
}

/** @param env - Its `ctes` are what the body sees: a trigger's transition tables, or nothing. */
export function call(routine: Routine, env: Env): void {
  const { findings } = env;
  if (routine.isBuiltIn) return callBuiltIn(routine, env);
  if (callExtension(routine, findings)) return;
  const path = pathIn(routine, env);
  const isOtherRole = env.isOtherRole || routine.isSecurityDefiner;
  const way = JSON.stringify([
    env.isCounted,
    env.isInTrigger,
    isOtherRole,
    path,
    ...env.ctes.keys(),
  ]);
  if (!findings.visit(routine, way)) return;
  if (routine.kind === 'aggregate') return routine.parts.forEach((part) => call(part, env));

  const label = `${routine.schema}.${routine.name}()`;
  const body = withDeclaration(routine, label, env);
  if (body === undefined && routine.volatility === 'immutable') return;
  runBody(body, label, { ...env, callerPath: path, isOtherRole }, routine);
}

/** The body, in which the tables that the user lists take the place of what cannot be read. */
function withDeclaration(routine: Routine, label: string, env: Env): Body | undefined {
  const body = bodyOf(routine, env);
  const tables = declarationOf(routine, env);
  if (tables === undefined || body?.isDynamic === false) return body;
  const listed = declaredStatements(tables, label, env).map((node) => ({ node, text: '' }));
  const known = body ?? EMPTY_BODY;
  return {
    ...known,
    isDynamic: false,
    mayCallAnything: false,
    statements: [...known.statements, ...listed],
  };
}

function pathIn(routine: Routine, { callerPath }: Env): readonly string[] | undefined {
  if (routine.searchPath !== undefined) return parseSearchPath(routine.searchPath, undefined);
  // In a `SECURITY DEFINER` routine, `$user` is the owner, so the path is unknown.
  return routine.isSecurityDefiner ? undefined : callerPath;
}

/** @param routine - Undefined for a `DO` block or a temporary function. */
export function runBody(
  body: Body | undefined,
  label: string,
  outer: Env,
  routine?: Routine,
): void {
  const { findings } = outer;
  // The server lets only a volatile function write by itself.
  const mayWrite = (routine?.volatility ?? 'volatile') === 'volatile';

  if (body === undefined || body.isDynamic) {
    const reason = body ? PG_REASONS.buildsSql : PG_REASONS.unreadableBody;
    findings.notUnderstood(mayWrite ? 'writing' : 'reading', reason(label, routine?.name));
    readsUnseen(label, findings);
  }
  if (body === undefined) return;
  // Dynamic SQL could be DDL. Triggers are exempt, or every write would reread the catalog.
  if (body.isDynamic && mayWrite && !outer.isInTrigger) {
    findings.changeSchema();
    findings.controls.push({ kind: 'set', name: undefined, value: undefined, local: false });
  }
  if (body.mayCallAnything && outer.catalog?.hasVolatileFunctions) {
    findings.notUnderstood('writing', PG_REASONS.callsAnything(label, routine?.name));
  }
  if (body.namesMovingTime) dependsOnTime(findings);
  if (body.usesCursor) findings.addObstacle(PG_REASONS.fetchesCursor(label));
  // What the body reads can affect anything, and its rows cannot be identified in the result.
  const scope = new QueryScope(findings.root);
  findings.root.decides.push(scoped(scope));
  const { variables } = body;
  const path = outer.callerPath;
  const hidden = { level: undefined, block: undefined, isTop: false };
  const env: Env = { ...outer, ...hidden, scope, path, variables };
  for (const statement of body.statements) env.walk.statement(statement, env);
}
