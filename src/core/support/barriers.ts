import { checkValue, FUNCTION } from '../options/checks.js';
import { type Settling, started } from './async.js';
import { currentFrame, firstOpen, type Frame, hitHazards, startInFrame } from './context.js';

/**
 * Keeps the cache from serving the work in its async context. It never closes, since work that is left
 * behind can only lose hits by that.
 */
export class Barrier implements Frame {
  readonly open = true;
  outer: Frame | undefined = currentFrame();

  /** @param blocks - Cached queries alone, or cached results too. */
  constructor(readonly blocks: 'queries' | 'everything') {}
}

/** Until these are true, no call pays for an async context on their account. */
export const barriersInUse = { aroundLoads: false, uncached: false };

/**
 * Runs `work` with no cached query or cached result serving it, whatever it calls. Use it around a read
 * that decides a write, where other processes write too.
 */
export function uncached<T>(work: () => T): Settling<T> {
  checkValue('uncached', 'the work', work, FUNCTION);
  if (!barriersInUse.uncached) hitHazards.count++;
  barriersInUse.uncached = true;
  return runBehind('everything', work) as Settling<T>;
}

export function isInUncached(): boolean {
  return barriersInUse.uncached && isBehind('everything');
}

/** Runs an untracked load's source, which must see the database itself. A tracked one has its `RunFrame`. */
export function runAsLoad(work: () => unknown): unknown {
  return barriersInUse.aroundLoads ? runBehind('queries', work) : work();
}

function runBehind(blocks: Barrier['blocks'], work: () => unknown): unknown {
  // A job that schedules itself would otherwise pile up frames for ever.
  return isBehind(blocks) ? started(work()) : startInFrame(new Barrier(blocks), work);
}

function isBehind(blocks: Barrier['blocks']): boolean {
  for (let frame = currentFrame(); frame !== undefined; frame = firstOpen(frame.outer))
    if (frame instanceof Barrier && frame.blocks === blocks) return true;
  return false;
}
