import { checkValue, FUNCTION } from '../options/checks.js';
import type { Settling } from '../support/async.js';
import { type Context, currentContext, hitHazards, startInContext } from '../support/context.js';

/** Until these are true, no call pays for an async context on their account. */
const inUse = { uncached: false, cachedQueries: false };

/**
 * Runs `work` with no cached query or cached result serving it, whatever it calls. Use it around a read
 * that decides a write, where other processes write too.
 */
export function uncached<T>(work: () => T): Settling<T> {
  checkValue('uncached', 'the work', work, FUNCTION);
  if (!inUse.uncached) hitHazards.count++;
  inUse.uncached = true;
  return startInContext({ ...currentContext(), isUncached: true }, work) as Settling<T>;
}

export function isInUncached(): boolean {
  return inUse.uncached && currentContext().isUncached;
}

/** From now on, the loads of every registry show in the context. */
export function expectCachedQueries(): void {
  inUse.cachedQueries = true;
}

/** Runs an untracked load's source. A tracked one shows in the context by its run. */
export function runAsLoad(work: () => unknown): unknown {
  return inUse.cachedQueries
    ? startInContext({ ...currentContext(), isInUntrackedLoad: true }, work)
    : work();
}

/** Whether statements must see the database itself: inside `uncached`, or a load of any registry. */
export function barsCachedQueries({ isUncached, isInUntrackedLoad, runs }: Context): boolean {
  return isUncached || isInUntrackedLoad || runs.some(({ open }) => open);
}
