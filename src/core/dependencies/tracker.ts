import { REASONS } from '../reasons/reasons.js';
import { currentContext } from '../support/context.js';
import { obstacle } from './dependencies.js';
import { runAround, type RunPurpose, TrackedRun } from './tracked-run.js';

/** Begins the tracked runs of one registry, and finds the one around a caller. */
export class Tracker {
  readonly open = new Set<TrackedRun>();
  /** The instances that all callers share, so that their `vary` can be asked again for any caller. */
  readonly singletons = new WeakSet<object>();

  /** With either, a load could ask who its caller is, and so every load is followed. */
  hasVary = false;
  hasRequestContext = false;

  /**
   * A method of an untracked type is otherwise followed only if the run around it must learn what it reads.
   * @param method - Undefined for such a method.
   */
  begin(method: object | undefined, purpose: RunPurpose): TrackedRun | undefined {
    const isFollowed =
      method !== undefined ||
      this.hasVary ||
      this.hasRequestContext ||
      purpose === 'verify' ||
      this.own() !== undefined;
    return isFollowed ? new TrackedRun(this.open, purpose, method) : undefined;
  }

  /** The tracked methods that began the caller's work and have returned, and so have left it behind. */
  endedMethods(): readonly object[] {
    const isRunning = (method: object): unknown => runAround((run) => run.method === method);
    return currentContext().startedBy.filter((method) => !isRunning(method));
  }

  /** Like `own`, for a read of this registry's caches. If another registry's run is nearer, that becomes uncacheable. */
  current(): TrackedRun | undefined {
    const run = runAround();
    if (run === undefined || run.siblings === this.open) return run;
    run.add(obstacle(REASONS.otherRegistry));
    return this.own();
  }

  /** The innermost run of this registry around the caller. */
  own(): TrackedRun | undefined {
    return runAround(this.isOwn);
  }

  private readonly isOwn = ({ siblings }: TrackedRun): boolean => siblings === this.open;
}
