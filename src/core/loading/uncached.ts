import { checkValue, FUNCTION } from '../options/checks.js';
import type { Reason } from '../reasons/reason.js';
import { REASONS } from '../reasons/reasons.js';
import type { Settling } from '../support/async.js';
import {
  type Context,
  currentContext,
  hitHazards,
  runInContext,
  startInContext,
} from '../support/context.js';

/** Until these are true, no call pays for an async context on their account. */
const inUse = { uncached: false, cachedQueries: false };

/**
 * Runs `work` with no cached query or cached result serving it, whatever it calls. Use it around a read
 * that decides a write, where other processes write too.
 */
export function uncached<T>(work: () => T): Settling<T> {
  checkValue('uncached', 'the work', work, FUNCTION);
  expectUncached();
  return startInContext({ ...currentContext(), bypass: { isOn: true } }, work) as Settling<T>;
}

/** Runs a request so that `bypassFromHere` can make the rest of it uncached. */
export function runWithBypass(work: () => void): void {
  runInContext({ ...currentContext(), bypass: { isOn: false } }, work);
}

export function bypassFromHere(): void {
  const { bypass } = currentContext();
  expectUncached();
  if (bypass !== undefined) bypass.isOn = true;
}

function expectUncached(): void {
  if (!inUse.uncached) hitHazards.count++;
  inUse.uncached = true;
}

export function isInUncached(): boolean {
  return inUse.uncached && currentContext().bypass?.isOn === true;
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

/** Why statements must see the database itself: inside `uncached`, or a load of any registry. */
export function barToCachedQueries({
  bypass,
  isInUntrackedLoad,
  runs,
}: Context): Reason | undefined {
  if (bypass?.isOn) return REASONS.inUncached;
  return isInUntrackedLoad || runs.some(({ open }) => open) ? REASONS.inLoad : undefined;
}
