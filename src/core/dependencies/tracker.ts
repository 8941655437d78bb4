import { REASONS } from '../reasons/reasons.js';
import { currentOrigins } from '../support/context.js';
import { NONE } from '../support/none.js';
import { obstacle } from './dependencies.js';
import { runAround, type RunPurpose, TrackedRun } from './tracked-run.js';

/** Begins the tracked runs of one registry, and finds the one around a caller. */
export class Tracker {
  readonly open = new Set<TrackedRun>();
  /** The instances that all callers share, so that their `vary` can be asked again for any caller. */
  readonly singletons = new WeakSet<object>();

  /**
   * A method of an untracked type is followed only if the run around it must learn what it reads.
   * @param origin - Undefined for such a method.
   */
  begin(origin: object | undefined, purpose: RunPurpose): TrackedRun | undefined {
    const isFollowed = origin !== undefined || purpose === 'verify' || this.own() !== undefined;
    return isFollowed ? new TrackedRun(this.open, purpose, origin) : undefined;
  }

  /** The origins of the caller's work that have returned, and so have left it behind. */
  endedOrigins(): readonly object[] {
    const isRunning = (origin: object): unknown => runAround((run) => run.origin === origin);
    return currentOrigins()?.filter((origin) => !isRunning(origin)) ?? NONE;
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
