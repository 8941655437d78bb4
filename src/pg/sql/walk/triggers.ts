/* What the triggers and rules of a relation do when it is written. */
import type { Relation, Trigger, WriteKind } from '../../catalog/catalog.js';
import { UNKNOWN } from '../model/terms.js';
import { columnsSetBy } from './built-ins.js';
import { declarationOf } from './declared.js';
import { type Cte, type Env, inDefinition, opaqueRows } from './env.js';
import { bodyOf, call } from './routines.js';
import { all, as, parseDefinition } from './tree.js';

/** @param listed - The columns that an update names, for `UPDATE OF`. */
function triggersOf(
  relation: Relation,
  kinds: readonly WriteKind[],
  listed: readonly string[],
): Trigger[] {
  const names = (trigger: Trigger): boolean =>
    trigger.columns.length === 0 || trigger.columns.some((column) => listed.includes(column));
  return [relation, ...relation.descendants]
    .flatMap(({ triggers }) => triggers)
    .filter((trigger) =>
      kinds.some((kind) => trigger.events.includes(kind) && (kind !== 'update' || names(trigger))),
    );
}

/** The columns in which the rows that are stored may differ from what the statement says. */
export function columnsAltered(
  relation: Relation,
  kind: 'insert' | 'update',
  listed: readonly string[],
  env: Env,
): string[] {
  const every = [relation, ...relation.descendants].flatMap(({ columns }) => columns);
  return triggersOf(relation, [kind], listed)
    .filter(({ timing, forEachRow }) => timing === 'before' && forEachRow)
    .flatMap(
      ({ routine, args }) =>
        columnsSetBy(routine, args) ??
        (declarationOf(routine, env) ? undefined : bodyOf(routine, env)?.sets) ??
        every.map(({ name }) => name),
    );
}

/**
 * @param rowEnv - For `AFTER` row triggers, which fire only if a row was written. The others can
 * fire with a row count of 0: a statement trigger always, and a `BEFORE` one by skipping its row.
 */
export function fireTriggers(
  relation: Relation,
  kinds: readonly WriteKind[],
  listed: readonly string[],
  env: Env,
  rowEnv: Env,
): void {
  for (const trigger of triggersOf(relation, kinds, listed)) {
    const [parsed] = parseDefinition(trigger, trigger.definition, env.parser);
    const { whenClause, transitionRels, deferrable } = as('CreateTrigStmt', parsed?.node) ?? {};
    env.walk.expression(whenClause, inDefinition(env));
    if (columnsSetBy(trigger.routine, trigger.args) !== undefined) continue;
    const ctes = new Map<string, Cte>();
    for (const { name = '' } of all('TriggerTransition', transitionRels)) {
      ctes.set(name, () => opaqueRows(UNKNOWN));
    }
    const followsRow = trigger.forEachRow && trigger.timing === 'after';
    const fire = (): void =>
      call(trigger.routine, { ...(followsRow ? rowEnv : env), ctes, isInTrigger: true });
    if (deferrable) env.findings.deferred(fire);
    else fire();
  }
}

/** Walks the rules and returns whether there are any. A rule can replace the count and result. */
export function applyRules(relation: Relation, kind: WriteKind, env: Env): boolean {
  const rules = relation.rules.filter(({ event }) => event === kind);
  for (const rule of rules) {
    if (!env.findings.visit(rule, String(env.isCounted))) continue;
    const [parsed] = parseDefinition(rule, rule.definition, env.parser);
    const { whereClause, actions = [] } = as('RuleStmt', parsed?.node) ?? {};
    const inner = inDefinition(env);
    env.walk.expression(whereClause, inner);
    for (const node of actions) env.walk.statement({ node, text: '' }, inner);
  }
  return rules.length > 0;
}
