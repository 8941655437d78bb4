// From their modules, where fake timers do not reach them.
import { performance } from 'node:perf_hooks';
import { setImmediate } from 'node:timers';

const LONGEST_RUN_MS = 1;

/** The present turn of the event loop, from its first hit on. */
let turn: { readonly beganAt: number; readonly ended: Promise<void> } | undefined;

/** Resolves at once, unless hits have kept the event loop from turning for a millisecond. */
export function whenDue(): Promise<void> {
  const now = performance.now();
  turn ??= {
    beganAt: now,
    ended: new Promise((resolve) => setImmediate(() => resolve((turn = undefined)))),
  };
  return now - turn.beganAt < LONGEST_RUN_MS ? Promise.resolve() : turn.ended;
}
