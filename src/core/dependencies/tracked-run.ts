import type { Tags } from '../options/cache-options.js';
import { checkValue, STRINGS } from '../options/checks.js';
import { defer, type Deferred } from '../support/async.js';
import {
  type Context,
  contextWithin,
  currentContext,
  type Enclosure,
  hitHazards,
  startInContext,
} from '../support/context.js';
import { DependencyCollector } from './collector.js';
import type { Dependencies } from './dependencies.js';
import { tagName } from './names.js';
import { type Rows, TimesRead, type TimeValue } from './times.js';

/**
 * Why a method runs. Inside a `'background'` run, such as a live result's, a stale value stands in only for an error.
 * Inside a `'verify'` run nothing that can be loaded comes from the cache.
 */
export type RunPurpose = 'miss' | 'refresh' | 'background' | 'verify';

/** A run's place in the context. Timers and sockets keep that alive, so it lets go of the run at the end. */
interface RunHandle extends Enclosure {
  open: boolean;
  run: TrackedRun | undefined;
}

/** Counts the open runs of all registries. While there is none, no read looks at its async context. */
const openRuns = { count: 0, verifying: 0 };

/** The innermost open run around the caller that passes `test`. */
export function runAround(test?: (run: TrackedRun) => unknown): TrackedRun | undefined {
  if (openRuns.count === 0) return undefined;
  for (const { run } of currentContext().runs as readonly RunHandle[])
    if (run !== undefined && (test === undefined || test(run))) return run;
  return undefined;
}

export function isVerifying(): boolean {
  return openRuns.verifying > 0 && runAround(({ purpose }) => purpose === 'verify') !== undefined;
}

/** Adds tags to the tracked loads that are running around the call. Elsewhere it does nothing. */
export function dependsOn(tags: Tags): void {
  checkValue('dependsOn', 'the tags', tags, STRINGS);
  const names = [tags].flat().map(tagName);
  runAround((run) => run.add({ names, tags: names }));
}

/** One run of a method, which collects the dependencies of all that is read in its async context. */
export class TrackedRun extends DependencyCollector {
  /** A live result asks for these. Each is also set by the runs inside it. */
  hasWritten = false;
  mayHaveReadUncommitted = false;
  private readonly handle: RunHandle = { open: true, run: this };
  private readonly context: Context;
  /** The runs that cannot end before this one has. */
  private waiters: Set<TrackedRun> | undefined = undefined;
  private timesRead: TimesRead | undefined = undefined;
  private release: Deferred<void> | undefined = undefined;

  /**
   * @param siblings - The open runs of its registry.
   * @param method - What stands for its method, if that is tracked.
   */
  constructor(
    readonly siblings: Set<TrackedRun>,
    readonly purpose: RunPurpose,
    readonly method?: object,
  ) {
    super();
    const context = contextWithin('runs', this.handle);
    const { startedBy } = context;
    this.context =
      method === undefined || startedBy.includes(method)
        ? context
        : { ...context, startedBy: [...startedBy, method] };
    siblings.add(this);
    openRuns.count++;
    hitHazards.count++;
    if (purpose === 'verify') openRuns.verifying++;
  }

  get isOpen(): boolean {
    return this.handle.open;
  }

  get isAwaited(): boolean {
    return this.release !== undefined;
  }

  /** Work that the method left behind adds nothing once the run is closed. */
  override add(more: Partial<Dependencies>): void {
    if (this.handle.open) super.add(more);
  }

  note(fact: 'hasWritten' | 'mayHaveReadUncommitted'): void {
    for (const { run } of this.context.runs as readonly RunHandle[]) if (run) run[fact] = true;
  }

  noteRows(rows: Rows): void {
    if (this.handle.open) (this.timesRead ??= new TimesRead()).add(rows);
  }

  protected override addTime(time: TimeValue): void {
    if (!this.timesRead?.has(time)) super.addTime(time);
  }

  run(work: () => unknown): unknown {
    return startInContext(this.context, work);
  }

  close(): void {
    const { handle } = this;
    if (!handle.open) return;
    handle.open = false;
    handle.run = this.waiters = this.timesRead = undefined;

    this.siblings.delete(this);
    openRuns.count--;
    hitHazards.count--;
    if (this.purpose === 'verify') openRuns.verifying--;
  }

  addWaiter(waiter: TrackedRun | undefined): void {
    if (waiter !== undefined && this.isOpen) (this.waiters ??= new Set()).add(waiter);
  }

  /** Whether `other` is this run, or cannot end before it. To wait for `other` would be a deadlock. */
  blocks(other: TrackedRun): boolean {
    const found = new Set<TrackedRun>([this]);
    for (const run of found) run.waiters?.forEach((waiter) => found.add(waiter));
    return found.has(other);
  }

  /** Resolves if the callers who joined this run are to stop waiting for it. */
  released(): Promise<void> {
    return (this.release ??= defer()).promise;
  }

  releaseWaiters(): void {
    this.release?.resolve();
    this.release = undefined;
  }
}
