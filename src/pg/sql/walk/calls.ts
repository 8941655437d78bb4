/* Turns a function call into a term. Tracks JSON, since libraries return related rows in it. */
import type { FuncCall } from 'libpg-query';
import type { Equality } from '../../catalog/catalog.js';
import { PG_REASONS } from '../../reasons.js';
import { convert, type Operand } from '../model/operands.js';
import { type JsonItem, other, type Term } from '../model/terms.js';
import { callAdvisory, IGNORES_COPIES, KEEPS_TIME } from './built-ins.js';
import type { Env, NameScope } from './env.js';
import { callByName } from './routines.js';
import { isTime, readArguments } from './times.js';
import { namesIn } from './tree.js';

export function operandOf(
  term: Term | undefined,
  equality: Equality | undefined,
): Operand | undefined {
  return term?.kind === 'constant' ? convert(term.operand, equality) : undefined;
}

export function functionCall(node: FuncCall, env: Env): Term {
  const { walk, block } = env;
  const names = namesIn(node.funcname);
  const last = names.at(-1) ?? '';
  if (
    node.args?.length === 1 &&
    env.catalog?.typeNames.has(last) &&
    !env.catalog.routines.has(last)
  )
    return walk.expression(
      { TypeCast: { arg: node.args[0], typeName: { names: node.funcname } } },
      env,
    );
  const count =
    (node.args?.length ?? 0) + (node.agg_within_group ? (node.agg_order?.length ?? 0) : 0);
  // In `FROM`, the server turns `unnest(a, b)` into one call for each.
  const routines = callByName(names, names.join() === 'unnest' ? 1 : count, env);
  const mayAggregate = routines.some(({ kind }) => kind === 'aggregate') && !node.over;
  const checkLevel = mayAggregate ? watchLevels(env) : undefined;
  const args = (node.args ?? []).map((arg) => walk.expression(arg, env));
  const parts = [...args, walk.expression([node.agg_order, node.agg_filter, node.over], env)];
  // citext's `min` and `max` behave like the built-in ones.
  const isBuiltIn = routines.every(
    (routine) => routine.isBuiltIn || routine.extension === 'citext',
  );
  const name = isBuiltIn ? last : '';
  checkLevel?.();
  env.findings.mayFormat ||= name !== 'count';

  const items = node.func_variadic ? undefined : jsonItems(name, args);
  if (items === undefined) readArguments(name, routines, args, env);

  if (node.over) return windowCall(parts, env);
  if (mayAggregate && block !== undefined) {
    // If some overload is not an aggregate, it is unknown whether the query groups its rows.
    if (routines.some(({ kind }) => kind !== 'aggregate')) env.findings.isCoarse = true;
    block.hasAggregate = true;
    if (!node.agg_distinct && !IGNORES_COPIES.has(name)) parts.push(...block.copies);
    const [item] = args;
    const listsAll = /^jsonb?_agg$/.test(name) && node.agg_filter === undefined;
    if (listsAll && item) return { kind: 'list', scope: block.scope, item, parts };
  }
  // An overload of the user's own does not rule out that the built-in one is meant.
  const mayBeBuiltIn = isBuiltIn || routines.some((routine) => routine.isBuiltIn);
  if (mayBeBuiltIn) callAdvisory(last, env.findings);
  if (mayBeBuiltIn && last === 'set_config') {
    const [setting, value, local] = [
      operandOf(args[0], 'text'),
      operandOf(args[1], 'text'),
      operandOf(args[2], 'boolean'),
    ];
    env.findings.controls.push({ kind: 'set_config', name: setting, value, local });
    if (typeof setting?.source === 'string' && /^search_path$/i.test(setting.source))
      changePathInBody(env);
  }
  if (items !== undefined) return { kind: 'json', items, parts };
  const term: Term = { kind: 'other', parts, isTime: KEEPS_TIME.has(name) && args.some(isTime) };
  if (routines.some((routine) => routine.returnsSet)) block?.sets.push(term);
  return term;
}

/** A body's statements are planned as they run, so a new search path can change their tables. */
export function changePathInBody({ variables, findings }: Env): void {
  if (variables !== undefined) findings.notUnderstood('writing', PG_REASONS.setsSearchPath);
}

export function windowCall(parts: readonly Term[], { block }: Env): Term {
  if (block === undefined) return other(parts);
  block.hasWindow = true;
  return {
    kind: 'other',
    parts: [...parts, ...block.copies, ...block.windows],
    window: block.scope,
  };
}

/**
 * An aggregate over only an outer query's columns groups that outer query. This is too rare to
 * model, so it sets `isCoarse`. Call the returned function after walking the arguments.
 */
export function watchLevels({ level, findings }: Env): () => void {
  const hitsFrom = (from: NameScope | undefined): number =>
    from ? from.hits + hitsFrom(from.outer) : 0;
  const [own, outer] = [level?.hits, hitsFrom(level?.outer)];
  return () => {
    if (level?.hits === own && hitsFrom(level?.outer) > outer) findings.isCoarse = true;
  };
}

function jsonItems(name: string, args: readonly Term[]): JsonItem[] | undefined {
  if (/^(?:to_jsonb?|row_to_json)$/.test(name)) {
    return args.slice(0, 1).map((term) => ({ step: undefined, term }));
  }
  if (/^jsonb?_build_array$/.test(name)) return args.map((term, step) => ({ step, term }));
  if (!/^jsonb?_build_object$/.test(name)) return undefined;
  // Of two equal keys the last wins.
  const items = new Map<string, Term>();
  for (let i = 0; i < args.length; i += 2) {
    const [key, term] = [operandOf(args[i], 'text')?.source, args[i + 1]];
    if (typeof key !== 'string' || term === undefined) return undefined;
    items.set(key, term);
  }
  return [...items].map(([step, term]) => ({ step, term }));
}
