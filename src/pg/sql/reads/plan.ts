/* Works out which columns of each table use a result depends on, and in what way. */
import type { Findings } from '../model/findings.js';
import {
  type Limit,
  other,
  partsOf,
  type QueryScope,
  scoped,
  type TableUse,
  type Term,
} from '../model/terms.js';

/**
 * What a limit did: it kept all rows (`none`), cut off the end (`end`), or skipped rows whose
 * removal would shift others into the result (`shifting`: an offset, or a limit before a filter).
 */
export type Cut = 'none' | 'end' | 'shifting';

export interface UsePlan {
  readonly use: TableUse;
  /** Every column that has any bearing on the result. */
  readonly columns: ReadonlySet<string>;
  /**
   * Set if the use's scope is passive: the columns that decide which of its rows take part.
   *
   * A scope is passive if no enclosing scope filters on it: the outer combinations are kept or
   * dropped whatever rows it supplies. Within a scope, rows are only joined and filtered. So a row
   * that does not contribute to the result can be deleted, or changed in any other column, and
   * still does not contribute.
   */
  readonly deciding: ReadonlySet<string> | undefined;
  /** The number of skipped rows affects the result, as with `OFFSET`. */
  readonly shifts: boolean;
}

/** The scopes, windows and columns that some terms depend on, directly or indirectly. */
class Reach {
  readonly scopes = new Set<QueryScope>();
  readonly windows = new Set<QueryScope>();
  readonly columns = new Map<TableUse, Set<string>>();

  constructor(start: readonly Term[], cutOf: (limit: Limit) => Cut) {
    const terms = new Set(start);
    for (const term of terms) {
      for (const part of partsOf(term)) terms.add(part);
      if (term.kind === 'column') {
        this.columns.set(term.use, (this.columns.get(term.use) ?? new Set()).add(term.column.name));
      } else if (term.kind === 'other' && term.window !== undefined) {
        this.windows.add(term.window.home);
      } else if (term.kind === 'scoped' && !this.scopes.has(term.scope)) {
        const { scope } = term;
        const cutting = scope.limits.filter((limit) => cutOf(limit) !== 'none');
        this.scopes.add(scope);
        terms.add(other(decidersOf(scope, cutOf))).add(other(scope.needs));
        for (const { copies } of cutting) terms.add(other(copies));
      }
    }
  }
}

/**
 * The terms that select a scope's rows. If only the end is cut, duplicates just displace other rows
 * in sort order, so `copies` is left out.
 */
function decidersOf({ decides, limits }: QueryScope, cutOf: (limit: Limit) => Cut): Term[] {
  const terms = [...decides];
  for (const limit of limits) {
    if (cutOf(limit) !== 'none') terms.push(...limit.order);
    if (cutOf(limit) === 'shifting') terms.push(...limit.copies);
  }
  return terms;
}

/** Leaves out the uses that the result does not depend on, such as an unused outer join. */
export function planUses({ root, uses }: Findings, cutOf: (limit: Limit) => Cut): UsePlan[] {
  const live = new Reach([scoped(root)], cutOf);
  const reaches = new Map<QueryScope, Reach>();
  const deciding = (scope: QueryScope): Reach => {
    const reach = reaches.get(scope) ?? new Reach(decidersOf(scope, cutOf), cutOf);
    reaches.set(scope, reach);
    return reach;
  };
  const isPassive = (scope: QueryScope): boolean => {
    if (live.windows.has(scope)) return false;
    const parent = scope.parent?.home;
    for (let outer = parent; outer !== undefined; outer = outer.parent?.home) {
      if (deciding(outer).scopes.has(scope)) return false;
    }
    return parent === undefined || isPassive(parent);
  };
  return uses
    .filter(({ scope }) => live.scopes.has(scope.home))
    .map((use) => {
      const { home } = use.scope;
      return {
        use,
        columns: live.columns.get(use) ?? new Set(),
        deciding: isPassive(home) ? (deciding(home).columns.get(use) ?? new Set()) : undefined,
        shifts: home.limits.some((limit) => cutOf(limit) === 'shifting'),
      };
    });
}
