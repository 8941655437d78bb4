import { type Entry, SHARED } from '../entries/entry.js';
import { CacheTimeoutError } from '../errors.js';
import type { Outside, Visit } from '../outside/seam.js';
import { backgroundTimer, deadline, ignore, isThenable } from '../support/async.js';
import type { Clock } from '../support/clock.js';
import type { Reporter } from '../support/reporter.js';
import type { Scope } from '../transactions/transaction.js';
import type { Transactions } from '../transactions/transactions.js';
import type { WriteLog } from '../writes/write-log.js';
import { describeResult, namesOfResult, valueIn } from './describe-result.js';
import type { Request } from './request.js';

export interface LoadServices {
  readonly enabled: boolean;
  readonly log: WriteLog;
  readonly transactions: Transactions;
  readonly outside: Outside;
  readonly clock: Clock;
  readonly reporter: Reporter;
}

/** One fetch of one key: it is run, its result is judged, and what passes is stored. */
export class Load {
  /** The write log's position when it began, which in a transaction is when that began. */
  readonly since: number;
  /** The result, for an async load. */
  promise: Promise<unknown> | undefined = undefined;
  /** The result, or the stale value that stands in for an error. */
  answer: Promise<unknown> | undefined = undefined;
  /** When the source was called, if this load is the one that counts that call. */
  calledAt: number | undefined = undefined;
  /** Known at the end: a write came after its start. */
  overtaken = false;
  /** Known at the end: its result may be uncommitted, so those who joined it ask again. */
  confined = false;
  /** The entry that it is to renew, if any. */
  private readonly replaces: Entry | undefined;
  private endedAt: number | undefined = undefined;
  private visit: Visit | undefined = undefined;
  /** The entry that a part outside had. */
  private restored: Entry | undefined = undefined;

  /**
   * @param startedAt - The write log's position when it really started.
   */
  constructor(
    private readonly services: LoadServices,
    readonly request: Request,
    readonly scope: Scope | undefined,
    readonly startedAt: number,
  ) {
    const { type, by } = request.source;
    this.replaces = type.table.index.find(request.key, by);
    this.since = scope === undefined ? startedAt : scope.transaction.since;
  }

  /** The scope that is now responsible for it, open or failed. Nothing once that has succeeded. */
  get owner(): Scope | undefined {
    const owner = this.scope?.owner;
    return owner !== undefined && (owner.open || owner.failed) ? owner : undefined;
  }

  /** Whether its transaction has failed or written, so that no other caller is handed its result. */
  get isConfined(): boolean {
    const owner = this.scope?.owner;
    return owner !== undefined && (owner.failed || owner.transaction.hasWritten);
  }

  /** Whether it is already certain that a write wins, whatever the result will be. */
  get isLost(): boolean {
    const { source, key } = this.request;
    return this.hasSeenWrites && this.losesTo(source.type.namesOfLookup(key, source.by));
  }

  /** Whether a write of one of these names wins. Its transaction's earlier writes do not. */
  losesTo(names: readonly string[]): boolean {
    const { log } = this.services;
    if (log.touched(names, this.startedAt)) return true;
    return this.scope !== undefined && log.touched(names, this.since, this.scope.transaction.id);
  }

  /** Gives the value of a sync load, and `promise` of an async one. */
  run(isRefresh = false): unknown {
    const { log, outside, enabled } = this.services;
    const { source, key, rules, isAsync } = this.request;
    const isShared = enabled && !this.isConfined;
    log.hold();
    let result: unknown;
    try {
      if (!outside.isEmpty) {
        const { type, by } = source;
        const [mayShare, beganAt] = [isAsync && isShared, this.scope?.transaction.beganAt];
        this.visit = outside.visit({ type, key, by, rules, mayShare, isRefresh, beganAt });
      }
      result = this.visit === undefined ? this.fetch() : this.fetchAfter(this.visit);
    } catch (error) {
      return this.fail(error);
    }
    if (!isThenable(result)) return this.succeed(result);

    if (isShared && !this.isLost) source.pending.set(key, this);
    return (this.promise = Promise.resolve(result).then(
      (value) => this.succeed(value),
      (error: unknown) => this.fail(error),
    ));
  }

  private get hasSeenWrites(): boolean {
    return this.services.log.position > this.since;
  }

  private async fetchAfter(visit: Visit): Promise<unknown> {
    this.restored = await visit.look();
    return this.restored === undefined ? this.fetch() : undefined;
  }

  /** Only the source is timed. A part outside has its own bounds, and its slowness must fail no call. */
  private fetch(): unknown {
    const { fetch, source, ridesAlong } = this.request;
    if (ridesAlong === undefined || !ridesAlong()) {
      source.type.table.counters.loads++;
      this.calledAt = this.services.clock.now();
    }
    const result = fetch();
    const ms = source.type.settings.loadTimeout;
    if (ms === Infinity || !isThenable(result)) return result;
    const late = (): Error =>
      new CacheTimeoutError(`${source.where}: a load took over ${ms} ms (\`loadTimeout\`).`);
    return deadline(result, ms, late, backgroundTimer);
  }

  private succeed(result: unknown): unknown {
    const { request, restored } = this;
    const { enabled, reporter } = this.services;
    const value = restored === undefined ? valueIn(request, result) : restored.value;
    const entry = restored ?? (enabled ? describeResult(request, result, reporter) : undefined);
    this.judge(entry, value);
    const counts = !this.overtaken && !this.owner?.failed;
    const isOutside = this.visit?.finish(counts, this.confined ? undefined : entry) ?? false;
    if (counts) this.store(entry, isOutside);
    return value;
  }

  private fail(error: unknown): never {
    if (this.calledAt !== undefined) this.request.source.type.table.counters.loadErrors++;
    // An error is judged like an empty result, since "not found" is often thrown.
    this.judge(undefined, undefined);
    // A timeout says nothing of the value, and callers who have waited that long get it.
    if (error instanceof CacheTimeoutError) this.overtaken = false;
    this.visit?.finish(false);
    this.promise?.catch(ignore);
    throw error;
  }

  private judge(entry: Entry | undefined, value: unknown): void {
    const { log, clock } = this.services;
    const { request, calledAt } = this;
    const { pending, type } = request.source;
    if (calledAt !== undefined) {
      this.endedAt = clock.now();
      type.table.counters.loadTimeMs += Math.max(0, this.endedAt - calledAt);
    }
    pending.remove(request.key, this);
    this.overtaken = this.hasSeenWrites && this.losesTo(namesOfResult(request, entry, value));
    this.confined = this.isConfined;
    log.release();
  }

  private store(entry: Entry | undefined, isOutside: boolean): void {
    const { type } = this.request.source;
    const { table } = type;
    const { owner, replaces } = this;
    const kept = entry !== undefined && table.admits(entry) ? entry : undefined;
    // The source no longer gives the old value, so it goes even if nothing takes its place.
    if (replaces?.is(SHARED) && !(kept?.visible && kept.key === replaces.key)) {
      table.remove(replaces, 'expiry');
    }
    if (owner !== undefined && this.confined) {
      if (kept !== undefined)
        owner.transaction.record(owner, { kind: 'own load', type, entry: kept });
    } else if (entry !== undefined) {
      if (kept !== undefined) table.put(kept, 'load', this.endedAt);
      owner?.transaction.record(owner, { kind: 'load', type, entry, isOutside });
    }
    this.services.transactions.conclude(owner);
  }
}
