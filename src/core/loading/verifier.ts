import type { CacheType } from '../caches/cache-type.js';
import { type Dependencies, hasObstacle, UNCACHEABLE } from '../dependencies/dependencies.js';
import { TrackedRun } from '../dependencies/tracked-run.js';
import { VERIFIER } from '../dependencies/write-log.js';
import type { Engine } from '../engine.js';
import { CacheMismatchError } from '../errors.js';
import { splitKey } from '../keys/variants.js';
import { DISPROVED, EMPTY, type Entry, SHARED } from '../storage/entry.js';
import { isThenable } from '../support/async.js';
import { NONE } from '../support/none.js';
import { guard } from '../support/reporter.js';
import { firstDifference } from '../values/difference.js';
import { keyWrite } from '../writes/write.js';
import { clockIn } from './call-dependencies.js';
import { fetchValue, isEmpty, type ReadRequest, withTimeout } from './request.js';

/** The most verifications that run at once in a registry. Other hits go unverified meanwhile. */
const MAX_RUNNING = 8;
/** How long a type goes unverified after its source has failed, unless a load succeeds. */
const REST_MS = 5000;

/** A hit whose method has run after all. */
interface Verification {
  readonly request: ReadRequest;
  readonly entry: Entry;
  readonly read: Dependencies;
  /** The write log's position when it, or its transaction, began. */
  readonly since: number;
}

/** Compares a share of hits with their source, and reports the differences that no write explains. */
export class Verifier {
  private running = 0;

  constructor(private readonly engine: Engine) {}

  /** The fresh value if this hit is verified and its source answers, and else `cached`. */
  check(request: ReadRequest, entry: Entry, cached: unknown): unknown {
    const { transactions, clock } = this.engine;
    const { type } = request.group;
    if (!this.isDue(type) || !entry.is(SHARED) || transactions.current()?.transaction.hasWritten)
      return cached;
    return this.verify(request, entry, () => {
      type.failedAt = clock.now();
      return cached;
    });
  }

  /** What the source gives or throws, for a call that would have been a hit. */
  shadow(request: ReadRequest, entry: Entry): unknown {
    const outer = this.engine.tracker.current();
    return this.verify(request, entry, (error) => {
      outer?.add(UNCACHEABLE);
      throw error;
    });
  }

  private verify(
    request: ReadRequest,
    entry: Entry,
    onError: (error: unknown) => unknown,
  ): unknown {
    const { log, tracker, transactions, reporter } = this.engine;
    const transaction = transactions.current()?.transaction;
    const outer = tracker.current();
    const position = log.hold();
    const run = new TrackedRun(tracker.open, 'verify');
    this.running++;
    const end = (): void => {
      this.running--;
      run.close();
    };
    const succeed = (fresh: unknown): unknown => {
      end();
      const read = run.total();
      const since = Math.min(transaction?.since ?? position, read.since);
      // A result that is private to its caller says nothing of the entry, and none does once a write has removed it.
      const isComparable =
        !hasObstacle(read, 'none') && entry.is(SHARED | DISPROVED) && !transaction?.hasWritten;
      // The outer run has the entry's dependencies, which hold for the fresh value only if the two are compared.
      outer?.add(isComparable ? { ...read, times: NONE, obstacles: NONE } : UNCACHEABLE);
      if (isComparable)
        guard(() => this.compare({ request, entry, read, since }, fresh), reporter.error);
      log.release();
      return fresh;
    };
    const fail = (error: unknown): unknown => {
      end();
      log.release();
      return onError(error);
    };
    let result: unknown;
    try {
      result = withTimeout(
        request.group,
        run.run(() => fetchValue(request)),
      );
    } catch (error) {
      return fail(error);
    }
    return isThenable(result) ? result.then(succeed, fail) : succeed(result);
  }

  private isDue({ settings, failedAt }: CacheType): boolean {
    if (Math.random() >= settings.verify || this.running >= MAX_RUNNING) return false;
    const isFailing = failedAt !== undefined && this.engine.clock.now() < failedAt + REST_MS;
    return !isFailing && this.engine.inquiries.hasRoom;
  }

  private compare({ request, entry, read, since }: Verification, fresh: unknown): void {
    const { inquiries, shared, ports, transactions } = this.engine;
    const { type } = request.group;
    type.table.counters.verified++;
    const path =
      isEmpty(fresh) && isEmpty(entry.value)
        ? undefined
        : firstDifference(entry.value, fresh, type.settings.immutable);
    if (path === undefined) return;

    if (entry.is(SHARED)) {
      type.table.remove(entry, 'conflict');
      if (request.group.mode === 'shadow') entry.flags |= DISPROVED;
      shared.dropDependents(type, entry.key, undefined, VERIFIER);
      ports.send({ writes: [keyWrite(type, entry.key, 'conflict')], final: false });
      transactions.flushEvents(transactions.current());
    }
    // A value that depends on chance or the time is knowingly served until its ttl.
    if (hasObstacle(read, 'ttl') || clockIn(request, read)) return;
    const { key } = splitKey(entry.is(EMPTY) ? request.key : entry.key);
    const mismatch = new CacheMismatchError(request.group.where, type.name, key, path);
    const names = [...type.namesOf(entry), ...read.names];
    if (inquiries.hasRoom)
      inquiries.open(names, since, mismatch, type.table.counters, request.group.usage);
  }
}
