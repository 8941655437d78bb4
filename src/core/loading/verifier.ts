import type { CacheType } from '../caches/cache-type.js';
import { type Dependencies, hasObstacle, UNCACHEABLE } from '../dependencies/dependencies.js';
import { TrackedRun } from '../dependencies/tracked-run.js';
import { VERIFIER } from '../dependencies/write-log.js';
import type { Engine } from '../engine.js';
import { CacheMismatchError } from '../errors.js';
import { splitKey } from '../keys/variants.js';
import { EMPTY, type Entry, SHARED } from '../storage/entry.js';
import { isThenable, track } from '../support/async.js';
import { runOutside } from '../support/context.js';
import { NONE } from '../support/none.js';
import { guard } from '../support/reporter.js';
import { firstDifference } from '../values/difference.js';
import { keyWrite } from '../writes/write.js';
import { fetchValue, isEmpty, type ReadRequest, withTimeout } from './request.js';

/** The most verifications that run at once in a registry. Other hits go unverified meanwhile. */
const MAX_RUNNING = 8;
const MAX_INQUIRIES = 1000;
/** How long a type goes unverified after its source has failed, unless a load succeeds. */
const REST_MS = 5000;
/** How long after a difference the write that explains it may still arrive: from here, or from another process. */
const GRACE_MS = 100;
const GRACE_OF_PEERS_MS = 1000;
/** How long an inquiry waits for the transactions that were open. */
const PATIENCE_MS = 2000;

/** Taken before a test can fake it, since `sync()` waits for inquiries. */
const startTimer = setTimeout;
const pause = (ms: number): Promise<void> => new Promise((resolve) => startTimer(resolve, ms));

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
  /** The differences for which a write may still arrive. */
  private readonly inquiries = new Set<Promise<unknown>>();

  constructor(private readonly engine: Engine) {}

  /** Resolves when each difference found so far is explained or reported. */
  async settled(): Promise<void> {
    await Promise.all(this.inquiries);
  }

  /** The fresh value if this hit is verified and its source answers, and else `cached`. */
  check(request: ReadRequest, entry: Entry, cached: unknown): unknown {
    const { log, tracker, transactions, clock, reporter } = this.engine;
    const { type } = request.group;
    const transaction = transactions.current()?.transaction;
    if (!this.isDue(type) || !entry.is(SHARED) || transaction?.hasWritten) return cached;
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
      // A result that is private to its caller says nothing of the entry, and none does once the entry has left.
      const isComparable =
        !hasObstacle(read, 'none') && entry.is(SHARED) && !transaction?.hasWritten;
      // The outer run has the entry's dependencies, which hold for the fresh value only if the two are compared.
      outer?.add(isComparable ? { ...read, obstacles: NONE } : UNCACHEABLE);
      if (isComparable)
        guard(() => this.compare({ request, entry, read, since }, fresh), reporter.error);
      log.release();
      return fresh;
    };
    const fail = (): unknown => {
      end();
      type.failedAt = clock.now();
      log.release();
      return cached;
    };
    try {
      const fetched = run.run(() => fetchValue(request));
      const result = withTimeout(request.group, fetched);
      return isThenable(result) ? result.then(succeed, fail) : succeed(result);
    } catch {
      return fail();
    }
  }

  private isDue({ settings, failedAt }: CacheType): boolean {
    if (Math.random() >= settings.verify || this.running >= MAX_RUNNING) return false;
    const isFailing = failedAt !== undefined && this.engine.clock.now() < failedAt + REST_MS;
    return !isFailing && this.inquiries.size < MAX_INQUIRIES;
  }

  private compare(verification: Verification, fresh: unknown): void {
    const { log, shared, ports, transactions } = this.engine;
    const { request, entry, read } = verification;
    const { type } = request.group;
    type.table.counters.verified++;
    const path =
      isEmpty(fresh) && isEmpty(entry.value) ? undefined : firstDifference(entry.value, fresh);
    if (path === undefined) return;

    type.table.remove(entry, 'conflict');
    shared.dropDependents(type, entry.key, undefined, VERIFIER);
    ports.send({ writes: [keyWrite(type, entry.key, 'conflict')], final: false });
    transactions.flushEvents(transactions.current());
    // A value that depends on chance or the time is knowingly served until its ttl.
    if (hasObstacle(read, 'ttl')) return;
    log.hold();
    track(
      this.inquiries,
      runOutside(() => this.inquire(verification, path).finally(() => log.release())),
    );
  }

  /** Gives every write that may explain a difference the time to arrive. If one cannot, there is no alarm. */
  private async inquire(
    { request, entry, read, since }: Verification,
    path: string,
  ): Promise<void> {
    const { log, ports, transactions, reporter } = this.engine;
    const { type, where } = request.group;
    const names = [...type.namesOf(entry), ...read.names];
    const isExplained = (): boolean =>
      log.isWrittenSince(names, since, VERIFIER) || log.isBeingWritten(names);
    const grace = ports.hasPeers ? GRACE_OF_PEERS_MS : GRACE_MS;
    let scopes = [...transactions.openScopes];
    for (let waited = 0; !isExplained(); waited += GRACE_MS) {
      scopes = scopes.filter(({ open }) => open);
      if (waited >= PATIENCE_MS && scopes.some(({ transaction }) => transaction.hasWritten)) return;
      if (waited >= (scopes.length > 0 ? PATIENCE_MS : grace)) break;
      await pause(GRACE_MS);
    }
    if (!isExplained()) await ports.sync();
    if (isExplained()) return;
    type.table.counters.mismatches++;
    const { key } = splitKey(entry.is(EMPTY) ? request.key : entry.key);
    reporter.error(new CacheMismatchError(where, type.name, key, path));
  }
}
