import type { Reading } from '../dependencies/reading.js';
import { dependOnScope, type Tracker } from '../dependencies/tracker.js';
import { type Entry, SHARED } from '../entries/entry.js';
import { CacheTimeoutError } from '../errors.js';
import type { Outside, Visit } from '../outside/seam.js';
import { ignore, isThenable } from '../support/async.js';
import type { Clock } from '../support/clock.js';
import type { Reporter } from '../support/reporter.js';
import type { Scope } from '../transactions/transaction.js';
import type { Transactions } from '../transactions/transactions.js';
import type { SharedMemory } from '../writes/shared-memory.js';
import { REFRESH, type WriteLog } from '../writes/write-log.js';
import { namesOfRequest, pendingKeyOf, type Request, withTimeout } from './request.js';
import { Result } from './result.js';

export interface LoadServices {
  readonly enabled: boolean;
  readonly log: WriteLog;
  readonly transactions: Transactions;
  readonly outside: Outside;
  readonly tracker: Tracker;
  readonly memory: SharedMemory;
  readonly clock: Clock;
  readonly reporter: Reporter;
}

/** One fetch of one key: it is run, its result is judged, and what passes is stored. */
export class Load {
  /** The write log's position when it began, which in a transaction or a snapshot is when that began. */
  since: number;
  /** What it has read, if it is tracked or runs inside a load that is. */
  reading: Reading | undefined = undefined;
  /** The value, for an async load. */
  promise: Promise<unknown> | undefined = undefined;
  /** The value, or the stale value that stands in for an error. */
  answer: Promise<unknown> | undefined = undefined;
  /** When the source was called, if this load is the one that counts that call. */
  calledAt: number | undefined = undefined;
  /** Set at the end, like the three verdicts below. */
  result: Result | undefined = undefined;
  /** A write came after its start. */
  overtaken = false;
  /** It may be uncommitted, so those who joined it ask again. */
  confined = false;
  /** It read what a write may be changing, so those who joined it run the method themselves. */
  unsettled = false;
  /** The entry that it is to renew, if any. */
  private replaces: Entry | undefined;
  /** The tracked load around the caller who started it. */
  private outer: Reading | undefined = undefined;
  private isRefresh = false;
  private endedAt: number | undefined = undefined;
  private visit: Visit | undefined = undefined;
  /** The entry that a part outside had. */
  private restored: Entry | undefined = undefined;

  /** @param startedAt - The write log's position when it really started. */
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
    return this.hasSeenWrites && this.losesTo(namesOfRequest(this.request));
  }

  /** Whether a write of one of these names wins. Its transaction's earlier writes do not. */
  losesTo(names: readonly string[]): boolean {
    const { log } = this.services;
    const startedAt = Math.min(this.startedAt, this.reading?.since ?? Infinity);
    if (log.touched(names, startedAt, this.isRefresh ? REFRESH : undefined)) return true;
    return this.scope !== undefined && log.touched(names, this.since, this.scope.transaction.id);
  }

  /** Gives the value of a sync load, and `promise` of an async one. */
  run(how: 'miss' | 'refresh' | 'background' = 'miss'): unknown {
    const { log, outside, tracker, enabled } = this.services;
    const { request } = this;
    const { source, isAsync } = request;
    const isRefresh = (this.isRefresh = how === 'refresh');
    if (isRefresh) source.type.refreshes.begin(request.key, this);
    if (how !== 'background') this.outer = tracker.current();
    if (enabled) this.reading = tracker.begin(source.type);
    this.reading?.holdUp(this.outer);
    const isShared = enabled && !this.isConfined;
    log.hold();
    let result: unknown;
    try {
      if (!outside.isEmpty) {
        const [mayShare, beganAt] = [isAsync && isShared, this.scope?.transaction.beganAt];
        this.visit = outside.visit({ request, mayShare, isRefresh, beganAt });
      }
      result = this.visit === undefined ? this.fetch() : this.fetchAfter(this.visit);
    } catch (error) {
      return this.fail(error);
    }
    if (!isThenable(result)) return this.succeed(result);

    if (isShared && !this.isLost) source.pending.set(pendingKeyOf(request), this);
    return (this.promise = Promise.resolve(result).then(
      (value) => this.succeed(value),
      (error: unknown) => this.fail(error),
    ));
  }

  /** For the tracked load of a caller who takes the result. */
  lendTo(outer: Reading): void {
    this.result?.lendTo(outer);
    if (this.overtaken) outer.beganAt({ position: this.since });
    dependOnScope(outer, this.scope);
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
    const result = this.reading === undefined ? fetch() : this.reading.run(fetch);
    return withTimeout(source, result);
  }

  private succeed(returned: unknown): unknown {
    const { request, restored } = this;
    const result = new Result(this.services, request, this.reading);
    this.judge(restored === undefined ? result.fromSource(returned) : result.fromOutside(restored));
    const { entry, value } = result;
    if (entry?.visible) request.source.type.learnFromLoad(entry, value);
    const counts = !this.overtaken && !this.unsettled && !this.owner?.failed;
    const isOutside = this.visit?.finish(counts, this.confined ? undefined : entry) ?? false;
    if (this.isRefresh) this.endRefresh(counts && !this.confined);
    if (counts) this.store(entry, isOutside);
    this.services.transactions.conclude(this.owner?.open ? this.owner : undefined);
    return value;
  }

  private fail(error: unknown): never {
    const { type } = this.request.source;
    if (this.calledAt !== undefined) type.table.counters.loadErrors++;
    this.judge(new Result(this.services, this.request, this.reading).fromError(error));
    type.failedAt = this.endedAt;
    // A timeout says nothing of the value, and callers who have waited that long get it.
    if (error instanceof CacheTimeoutError) this.overtaken = this.unsettled = false;
    this.visit?.finish(false);
    if (this.isRefresh) this.endRefresh(false);
    this.promise?.catch(ignore);
    throw error;
  }

  private judge(result: Result): void {
    const { log, clock } = this.services;
    const { request, reading, calledAt } = this;
    const { pending, type } = request.source;
    if (calledAt !== undefined) {
      this.endedAt = clock.now();
      type.table.counters.loadTimeMs += Math.max(0, this.endedAt - calledAt);
    }
    type.failedAt = undefined;
    pending.remove(pendingKeyOf(request), this);
    this.result = result;
    reading?.close();
    if (reading !== undefined) this.since = Math.min(this.since, reading.since);
    this.overtaken = this.hasSeenWrites && this.losesTo(result.names);
    if (this.isRefresh) this.overtaken ||= type.refreshes.isSuperseded(request.key, this);
    this.unsettled = reading !== undefined && log.isUnsettled(reading.names);
    this.confined = this.isConfined;
    if (this.outer?.open) this.lendTo(this.outer);
    log.release();
  }

  /** A refresh that is stored takes the place of an earlier one's value, and of what was made from that. */
  private endRefresh(isStored: boolean): void {
    const { memory } = this.services;
    const {
      source: { type, by },
      key,
    } = this.request;
    type.refreshes.end(key, this, isStored);
    if (!isStored) return;
    if (memory.tracks)
      memory.drop(
        { kind: 'names', names: [type.names.key(key, by)], cause: 'dependency' },
        this.owner?.transaction.id ?? REFRESH,
      );
    this.replaces = type.table.index.find(key, by);
  }

  private store(entry: Entry | undefined, isOutside: boolean): void {
    const { memory, tracker } = this.services;
    const { type } = this.request.source;
    const { table } = type;
    const { owner, replaces } = this;
    const kept = entry !== undefined && table.admits(entry) ? entry : undefined;
    if (kept !== undefined && owner !== undefined && memory.tracks)
      tracker.noteLoadedIn(kept, owner);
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
  }
}
