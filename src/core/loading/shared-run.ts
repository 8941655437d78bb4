import type { EntryRules } from '../caches/create-entry.js';
import { MAX_NAMES } from '../dependencies/collector.js';
import { type Dependencies, UNCACHEABLE } from '../dependencies/dependencies.js';
import type { RunPurpose, TrackedRun } from '../dependencies/tracked-run.js';
import type { Engine } from '../engine.js';
import { backgroundTimer, isThenable, type Timer } from '../support/async.js';
import { ofSkip } from './call-dependencies.js';
import type { LoadGroup } from './request.js';
import { runAsLoad } from './uncached.js';

/** Past this many names in all, the loads that share one run depend on whole types and tables. */
const MAX_SHARED_NAMES = 50 * MAX_NAMES;
/** A lazy result that nobody has asked for by then is no longer followed. */
const PATIENCE_MS = 1000;

/**
 * A run of a method that is not one load's own: one call for many keys, or a method's first call,
 * which must show whether it is sync or async before a load can begin. The loads that use its result
 * take on what it read.
 */
export class SharedRun {
  readonly startPosition: number;
  private readonly tracked: TrackedRun | undefined;
  private readonly users: TrackedRun[] = [];
  private collected: Dependencies | undefined;
  private timer: Timer | undefined;

  constructor(
    private readonly engine: Engine,
    private readonly group: LoadGroup,
    private readonly rules: EntryRules,
    purpose: RunPurpose = 'miss',
  ) {
    const { log, tracker } = engine;
    this.startPosition = log.position;
    this.tracked = tracker.begin(group.trackedMethod, purpose);
  }

  /** If `work` throws, no load will use it, so for the run around the caller it was a skipped call. */
  run(work: () => unknown): unknown {
    const { tracked, engine } = this;
    if (tracked === undefined) return runAsLoad(work);
    const outer = engine.tracker.current();
    tracked.addWaiter(outer);
    try {
      return tracked.run(work);
    } catch (error) {
      this.end(1);
      this.handTo(outer);
      outer?.add(ofSkip(this.group.type, this.rules, engine.clock.now()));
      throw error;
    }
  }

  /** For a result that does its work only when it is asked, which may be never. */
  awaitUse(): void {
    this.abandonAfter(PATIENCE_MS);
  }

  /** Gives what this run has read, now or at its end, to the run of a load that uses its result. */
  handTo(user: TrackedRun | undefined): void {
    if (this.tracked === undefined || user === undefined) return;
    if (this.collected !== undefined) return user.add(this.collected);
    this.tracked.addWaiter(user);
    this.users.push(user);
  }

  /** Ends the run when its result has settled, and gives that result. */
  endWith(result: unknown, keys: number): unknown {
    if (this.tracked === undefined) return result;
    if (!isThenable(result)) {
      this.end(keys);
      return result;
    }
    this.abandonAfter(this.group.type.settings.loadTimeout);
    return Promise.resolve(result).finally(() => this.end(keys));
  }

  private end(keys: number): void {
    const tracked = this.tracked as TrackedRun;
    clearTimeout(this.timer);
    tracked.close();
    if (keys * tracked.nameCount > MAX_SHARED_NAMES) tracked.widen();
    this.collected = tracked.total();
    for (const user of this.users.splice(0)) user.add(this.collected);
  }

  private abandonAfter(ms: number): void {
    clearTimeout(this.timer);
    if (this.tracked === undefined || ms === Infinity) return;
    this.timer = backgroundTimer(() => {
      this.tracked?.add(UNCACHEABLE);
      this.end(1);
    }, ms);
  }
}
