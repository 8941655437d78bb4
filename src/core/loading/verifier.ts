import type { CacheType } from '../caches/cache-type.js';
import { type Dependencies, obstacleLiftedBy, UNCACHEABLE } from '../dependencies/dependencies.js';
import { TrackedRun } from '../dependencies/tracked-run.js';
import { VERIFIER } from '../dependencies/write-log.js';
import type { Engine } from '../engine.js';
import { CacheMismatchError, CacheTimeoutError, THROWN } from '../errors.js';
import { splitKey } from '../keys/variants.js';
import { DISPROVED, EMPTY, type Entry, SHARED } from '../storage/entry.js';
import { isThenable } from '../support/async.js';
import { NONE } from '../support/none.js';
import { guard } from '../support/reporter.js';
import { looseCopy } from '../values/capture.js';
import { firstDifference } from '../values/difference.js';
import type { ImmutableClass } from '../values/libraries.js';
import { keyWrite } from '../writes/write.js';
import { clockIn, ofSkip } from './call-dependencies.js';
import { fetchValue, isEmpty, type ReadRequest, withTimeout } from './request.js';

/** The most verifications that run at once in a registry. Other hits go unverified meanwhile. */
const MAX_RUNNING = 8;
/** How long a type goes unverified after its source has failed, unless a load succeeds. */
const REST_MS = 5000;

/** A run of the method for a call that the cache could have answered. */
interface Rerun {
  readonly hasFailed: boolean;
  /** What the method returned or threw. */
  readonly outcome: unknown;
  readonly read: Dependencies;
  /** The write log's position when it, or its transaction, began. */
  readonly since: number;
  /** Whether it says anything about an entry. A timeout does not, nor does what is private to its caller. */
  readonly isTelling: boolean;
}

/** Compares what the cache has with its source, and reports the differences that no write explains. */
export class Verifier {
  private running = 0;

  constructor(private readonly engine: Engine) {}

  /** The fresh value if this hit is verified and its source answers, and else `cached`. */
  check(request: ReadRequest, entry: Entry, cached: unknown): unknown {
    const { transactions, tracker, clock } = this.engine;
    const { type } = request.group;
    if (!this.isDue(type) || !entry.is(SHARED) || transactions.current()?.transaction.hasWritten)
      return cached;
    const outer = tracker.current();
    return this.rerun(request, (fresh) => {
      if (!fresh.hasFailed) return this.replace(request, entry, fresh, outer);
      type.failedAt = clock.now();
      return cached;
    });
  }

  /** What the source gives or throws, for a call that would have been a hit. */
  shadowHit(request: ReadRequest, entry: Entry): unknown {
    const outer = this.engine.tracker.current();
    return this.rerun(request, (fresh) => this.replace(request, entry, fresh, outer));
  }

  /**
   * The same for a call that would have joined a load.
   * @param stored - The entry that this caller would get once that load has ended.
   */
  shadowJoin(request: ReadRequest, stored: Promise<Entry | undefined>): unknown {
    const { tracker, log, clock } = this.engine;
    const outer = tracker.current();
    outer?.add(ofSkip(request.group.type, request.rules, clock.now()));
    return this.rerun(request, (fresh) => {
      outer?.add(fresh.read);
      // By the time that the load ends, the caller may have changed its result.
      const kept = { ...fresh, outcome: looseCopy(fresh.outcome).value };
      log.hold(fresh.since);
      void stored
        .then((entry) => entry && this.compare(request, entry, kept))
        .finally(() => log.release(fresh.since));
      return resultOf(fresh);
    });
  }

  /** Gives the caller the fresh result in place of the entry's value. */
  private replace(
    request: ReadRequest,
    entry: Entry,
    fresh: Rerun,
    outer: TrackedRun | undefined,
  ): unknown {
    const isCompared = this.compare(request, entry, fresh) && !fresh.hasFailed;
    // The outer run has the entry's dependencies, which hold for the fresh value only if the two are compared.
    outer?.add(
      isCompared
        ? { ...fresh.read, contextReads: NONE, times: NONE, obstacles: NONE }
        : UNCACHEABLE,
    );
    return resultOf(fresh);
  }

  /** Runs the method with nothing inside it cached, and gives what `use` makes of that. */
  private rerun(request: ReadRequest, use: (fresh: Rerun) => unknown): unknown {
    const { log, tracker, transactions } = this.engine;
    const transaction = transactions.current()?.transaction;
    const position = log.hold(transaction?.since);
    const run = new TrackedRun(tracker.open, 'verify');
    this.running++;
    const end = (outcome: unknown, hasFailed = false): unknown => {
      this.running--;
      run.close();
      const read = run.total();
      const since = Math.min(position, read.since);
      const isLate = hasFailed && outcome instanceof CacheTimeoutError;
      const isTelling = !isLate && !obstacleLiftedBy(read, 'none') && !transaction?.hasWritten;
      try {
        return use({ hasFailed, outcome, read, since, isTelling });
      } finally {
        log.release(position);
      }
    };
    let result: unknown;
    try {
      result = withTimeout(
        request.group,
        run.run(() => fetchValue(request)),
      );
    } catch (error) {
      return end(error, true);
    }
    return isThenable(result) ? result.then(end, (error) => end(error, true)) : end(result);
  }

  private isDue({ settings, failedAt }: CacheType): boolean {
    if (Math.random() >= settings.verify || this.running >= MAX_RUNNING) return false;
    const isFailing = failedAt !== undefined && this.engine.clock.now() < failedAt + REST_MS;
    return !isFailing && this.engine.mismatches.hasRoom;
  }

  /** Says whether the two could be compared. Nothing can, once a write has removed the entry. */
  private compare(request: ReadRequest, entry: Entry, fresh: Rerun): boolean {
    if (!fresh.isTelling || !entry.is(SHARED | DISPROVED)) return false;
    const { type, usage } = request.group;
    usage.verified++;
    guard(() => {
      const path = differenceOf(entry, fresh, type.settings.immutable);
      if (path !== undefined) this.disprove(request, entry, fresh, path);
    }, this.engine.reporter.error);
    return true;
  }

  private disprove(request: ReadRequest, entry: Entry, { read, since }: Rerun, path: string): void {
    const { mismatches, shared, ports, transactions } = this.engine;
    const { type, usage, where, mode } = request.group;
    const wasShared = entry.is(SHARED);
    // A value that depends on chance or the time is knowingly served until its ttl.
    const isExpected = obstacleLiftedBy(read, 'ttl') ?? clockIn(request, read);
    const { key } = splitKey(entry.is(EMPTY) ? request.key : entry.key);
    const error = isExpected ? undefined : new CacheMismatchError(where, type.name, key, path);
    const names = [...type.namesOf(entry), ...read.names];
    mismatches.disprove({
      table: type.table,
      entry,
      usage,
      isShadow: mode === 'shadow',
      error,
      names,
      since,
    });
    if (!wasShared) return;
    shared.dropDependents(type, entry.key, undefined, VERIFIER);
    ports.send({ writes: [keyWrite(type, entry.key, 'conflict')], final: false });
    transactions.flushEvents(transactions.current());
  }
}

function resultOf({ hasFailed, outcome }: Rerun): unknown {
  if (hasFailed) throw outcome;
  return outcome;
}

/** An error may be a refusal, such as "forbidden", that a hit would have left out. */
function differenceOf(
  { value }: Entry,
  { hasFailed, outcome }: Rerun,
  immutable: readonly ImmutableClass[],
): string | undefined {
  if (hasFailed) return THROWN;
  return isEmpty(outcome) && isEmpty(value)
    ? undefined
    : firstDifference(value, outcome, immutable);
}
