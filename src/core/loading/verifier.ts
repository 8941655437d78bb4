import { Reading, readingAround } from '../dependencies/reading.js';
import type { CacheType } from '../directory/cache-type.js';
import { EMPTY, type Entry, SHARED } from '../entries/entry.js';
import { CacheMismatchError } from '../errors.js';
import { splitKey } from '../keys/variants.js';
import { isThenable, track } from '../support/async.js';
import { runOutside } from '../support/context.js';
import { guard } from '../support/reporter.js';
import { firstDifference } from '../values/difference.js';
import { keyWrite } from '../writes/write.js';
import { CHECK } from '../writes/write-log.js';
import { fetchValue, isEmpty } from './describe-result.js';
import type { LoadServices } from './load.js';
import { type Request, withTimeout } from './request.js';

/** The most checks that run at once in a registry. Other hits go unchecked meanwhile. */
const MAX_CHECKS = 8;
const MAX_VERDICTS = 1000;
/** How long a type goes unchecked after its source has failed, unless a load succeeds. */
const REST_MS = 5000;
/** How long after a difference the write that explains it may still be told: here, or by another process. */
const GRACE_MS = 100;
const GRACE_OF_PEERS_MS = 1000;
/** How long a verdict waits for the transactions that were open. */
const PATIENCE_MS = 2000;

/** Taken before a test can fake it, since `sync()` waits for verdicts. */
const startTimer = setTimeout;
const pause = (ms: number): Promise<void> => new Promise((resolve) => startTimer(resolve, ms));

/** A hit whose method runs after all. */
interface Check {
  readonly request: Request;
  readonly entry: Entry;
  readonly reading: Reading;
  /** The write log's position when the check, or its transaction, began. */
  readonly since: number;
}

/** Compares a share of hits with their source, and reports the differences that no write explains. */
export class Verifier {
  private running = 0;
  private readonly verdicts = new Set<Promise<unknown>>();

  constructor(private readonly services: LoadServices) {}

  /** Whether the caller is inside a check, where nothing that can be loaded comes from the cache. */
  get isChecking(): boolean {
    return this.running > 0 && readingAround((reading) => reading.isCheck) !== undefined;
  }

  /** Resolves when the verdicts under way are in. */
  async settled(): Promise<void> {
    await Promise.all(this.verdicts);
  }

  /** The fresh value if this hit is checked, and else what `cached` gives. */
  check(request: Request, entry: Entry, cached: () => unknown): unknown {
    const { log, tracker, transactions, clock } = this.services;
    const { type } = request.source;
    const transaction = transactions.current()?.transaction;
    if (!this.isDue(type) || !entry.is(SHARED) || transaction?.hasWritten) return cached();
    const outer = tracker.current();
    const position = log.hold();
    const check = {
      request,
      entry,
      reading: new Reading(tracker.open, true),
      since: transaction?.since ?? position,
    };
    this.running++;
    const end = (): void => {
      this.running--;
      check.reading.close();
      // The fresh value may stand on more than the entry did.
      outer?.depend(check.reading.names);
      outer?.beganAt({ position: check.reading.since });
      if (check.reading.caveats.has('never')) outer?.caveat('never');
    };
    const succeed = (fresh: unknown): unknown => {
      end();
      guard(() => this.compare(check, fresh), this.services.reporter.error);
      log.release();
      return fresh;
    };
    const fail = (): unknown => {
      end();
      type.failedAt = clock.now();
      log.release();
      return cached();
    };
    try {
      const result = withTimeout(
        request.source,
        check.reading.run(() => fetchValue(request)),
      );
      return isThenable(result) ? result.then(succeed, fail) : succeed(result);
    } catch {
      return fail();
    }
  }

  private isDue({ settings, failedAt }: CacheType): boolean {
    if (Math.random() >= settings.verify || this.running >= MAX_CHECKS) return false;
    const isFailing = failedAt !== undefined && this.services.clock.now() < failedAt + REST_MS;
    return !isFailing && this.verdicts.size < MAX_VERDICTS;
  }

  private compare(check: Check, fresh: unknown): void {
    const { log, memory, outside, transactions } = this.services;
    const { request, entry, reading } = check;
    const { type } = request.source;
    // What is the caller's own says nothing of the entry, and neither does anything once the entry has left.
    if (
      reading.caveats.has('never') ||
      !entry.is(SHARED) ||
      transactions.current()?.transaction.hasWritten
    )
      return;
    type.table.counters.verified++;
    const path =
      isEmpty(fresh) && isEmpty(entry.value) ? undefined : firstDifference(entry.value, fresh);
    if (path === undefined) return;

    type.table.remove(entry, 'conflict');
    memory.drop({ kind: 'names', names: [type.names.key(entry.key)], cause: 'dependency' }, CHECK);
    outside.send({ writes: [keyWrite(type, entry.key, 'conflict')], final: false });
    transactions.conclude(transactions.current());
    // A value that depends on chance or the time is knowingly served until its ttl.
    if (reading.caveats.has('ttl')) return;
    log.hold();
    track(
      this.verdicts,
      runOutside(() => this.judge(check, path).finally(() => log.release())),
    );
  }

  /** Gives every write that may explain a difference the time to arrive. If one cannot, there is no alarm. */
  private async judge({ request, entry, reading, since }: Check, path: string): Promise<void> {
    const { log, outside, transactions, reporter } = this.services;
    const { type, where } = request.source;
    const names = [...type.namesOf(entry), ...reading.names];
    const isExplained = (): boolean =>
      log.touched(names, Math.min(since, reading.since), CHECK) || log.isUnsettled(names);
    let scopes = [...transactions.openScopes];
    for (let waited = 0; !isExplained(); waited += GRACE_MS) {
      scopes = scopes.filter(({ open }) => open);
      if (waited >= PATIENCE_MS && scopes.some(({ transaction }) => transaction.hasWritten)) return;
      if (
        waited >=
        (scopes.length > 0 ? PATIENCE_MS : outside.hasPeers ? GRACE_OF_PEERS_MS : GRACE_MS)
      )
        break;
      await pause(GRACE_MS);
    }
    if (!isExplained()) await outside.sync();
    if (isExplained()) return;
    type.table.counters.mismatches++;
    const { key } = splitKey(entry.is(EMPTY) ? request.key : entry.key);
    reporter.error(new CacheMismatchError(where, type.name, key, path));
  }
}
