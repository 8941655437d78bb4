import { MAX_NAMES, Reading } from '../dependencies/reading.js';
import type { Tracker } from '../dependencies/tracker.js';
import type { CacheType } from '../directory/cache-type.js';
import { backgroundTimer, isThenable, type Timer } from '../support/async.js';
import type { LoadServices } from './load.js';

/** Past this many names in all, the loads that share one run depend on whole types and tables. */
const MAX_SHARED_NAMES = 50 * MAX_NAMES;
/** A lazy result that nobody has asked for by then is no longer followed. */
const PATIENCE_MS = 1000;

/**
 * A run of a method that is not one load's own: one call for many keys, or a first call, which must
 * show the method's form before a load can begin. The loads that use it take on what it read.
 */
export class SharedRun {
  readonly startedAt: number;
  private readonly tracker: Tracker;
  private readonly reading: Reading | undefined;
  private readonly users: Reading[] = [];
  private timer: Timer | undefined;
  private isAbandoned = false;

  constructor(
    { log, tracker, enabled }: LoadServices,
    private readonly type: CacheType,
    isCheck = false,
  ) {
    this.startedAt = log.position;
    this.tracker = tracker;
    this.reading = isCheck
      ? new Reading(tracker.open, true)
      : enabled
        ? tracker.begin(type)
        : undefined;
  }

  /** If `work` throws, no load will use it, so what it read counts for the load around the caller. */
  run(work: () => unknown): unknown {
    const { reading } = this;
    if (reading === undefined) return work();
    const outer = this.tracker.current();
    reading.holdUp(outer);
    try {
      return reading.run(work);
    } catch (error) {
      reading.close();
      outer?.merge(reading);
      if (outer !== undefined) this.tracker.noteAnyOf(this.type);
      throw error;
    }
  }

  /** For a result that does its work only when it is asked, which may be never. */
  awaitUse(): void {
    this.abandonAfter(PATIENCE_MS);
  }

  /** @param user - The reading of a load that waits for this run. */
  lendTo(user: Reading | undefined): void {
    if (this.reading === undefined || user === undefined) return;
    if (this.reading.open) {
      this.reading.holdUp(user);
      this.users.push(user);
    } else {
      user.merge(this.reading);
      if (this.isAbandoned) user.caveat('never');
    }
  }

  /** Ends the run when its result has settled, and gives that result. */
  endWith(result: unknown, keys: number): unknown {
    const { reading } = this;
    if (reading === undefined) return result;
    const end = (): void => {
      clearTimeout(this.timer);
      reading.close();
      if (keys * reading.names.size > MAX_SHARED_NAMES) reading.widen();
      for (const user of this.users.splice(0)) this.lendTo(user);
    };
    if (!isThenable(result)) {
      end();
      return result;
    }
    this.abandonAfter(this.type.settings.loadTimeout);
    return Promise.resolve(result).finally(end);
  }

  private abandonAfter(ms: number): void {
    const { reading } = this;
    clearTimeout(this.timer);
    if (reading === undefined || ms === Infinity) return;
    this.timer = backgroundTimer(() => {
      this.isAbandoned = true;
      reading.close();
    }, ms);
  }
}
