import type { Node } from 'libpg-query';
import { isAdvisory } from './built-ins.js';
import type { Env } from './env.js';
import { isRead } from './namespace.js';
import { relationRows } from './relations.js';
import { call } from './routines.js';

const DOES_MORE = /^(?:(?:Insert|Update|Delete|Merge)Stmt|intoClause|lockingClause)$/;

/**
 * For a query that is too large or too deep to walk: whether it surely only reads. Each name in it is taken
 * for every function, operator, type and relation that has that name.
 * @param env - Its findings are used up.
 */
export function surelyOnlyReads(node: Node, env: Env): boolean {
  const { catalog, findings } = env;
  if (catalog === undefined || !('SelectStmt' in node)) return false;
  const names = new Set(['', '=']);
  const parts = new Set<object>([node]);
  for (const part of parts) {
    for (const [key, value] of Object.entries(part) as [string, unknown][]) {
      if (DOES_MORE.test(key)) return false;
      if (key === 'A_Const') continue;
      if (key === 'relname') isRead(value as string, undefined, env);
      if (typeof value === 'string') names.add(value);
      else if (typeof value === 'object' && value !== null) parts.add(value);
      const called =
        key === 'funcname'
          ? (value as { String: { sval: string } }[]).at(-1)?.String.sval
          : undefined;
      if (called !== undefined && !catalog.routines.has(called)) return false;
    }
  }
  for (const name of names) {
    if (name === 'set_config' || isAdvisory(name) || env.connection.temporary.has(name))
      return false;
    for (const routines of [catalog.routines, catalog.operators, catalog.casts])
      for (const routine of routines.get(name) ?? []) {
        if (routine.defaults !== undefined) return false;
        call(routine, env);
      }
    for (const relation of catalog.relations.get(name) ?? []) relationRows(relation, env);
  }
  const { writes, writesEverything, controls, takesLock } = findings;
  return !writesEverything && !takesLock && writes.length + controls.length === 0;
}
