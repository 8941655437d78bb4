import { basedOn, conditionsFor, objectionTo } from '../dependencies/basis.js';
import type { Reading } from '../dependencies/reading.js';
import { dependOnScope, type Tracker } from '../dependencies/tracker.js';
import type { TypeDirectory } from '../directory/type-directory.js';
import { type Entry, NONE, SHARED } from '../entries/entry.js';
import { CacheTimeoutError } from '../errors.js';
import type { Outside, Visit } from '../outside/seam.js';
import { ignore, isThenable } from '../support/async.js';
import type { Clock } from '../support/clock.js';
import { guard, type Reporter } from '../support/reporter.js';
import type { Scope } from '../transactions/transaction.js';
import type { Transactions } from '../transactions/transactions.js';
import { isObject } from '../values/classes.js';
import { findOneUse } from '../values/one-use.js';
import { REFRESH, type WriteLog } from '../writes/write-log.js';
import { describeResult, namesOfResult, valueIn } from './describe-result.js';
import { fixedTtlOf, namesOfRequest, pendingKeyOf, type Request, withTimeout } from './request.js';

export interface LoadServices {
  readonly enabled: boolean;
  readonly log: WriteLog;
  readonly transactions: Transactions;
  readonly outside: Outside;
  readonly tracker: Tracker;
  readonly types: TypeDirectory;
  readonly clock: Clock;
  readonly reporter: Reporter;
}

/** One fetch of one key: it is run, its result is judged, and what passes is stored. */
export class Load {
  /** The write log's position when it began, which in a transaction or a snapshot is when that began. */
  since: number;
  /** What it has read, if its type is tracked. */
  reading: Reading | undefined = undefined;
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
  /** Known at the end: its result is its caller's alone, so those who joined it run the method themselves. */
  uncached = false;
  /** Known at the end: it read what a write may be changing, so those who joined it do the same. */
  unsettled = false;
  hasEnded = false;
  private hasFailed = false;
  private entry: Entry | undefined = undefined;
  private value: unknown = undefined;
  /** The tracked load around the caller who started it. */
  private outer: Reading | undefined = undefined;
  /** Known at the end: it is uncached because its result may be its caller's own, or change unseen. */
  isObjected = false;
  private isRefresh = false;
  /** For a refresh: a later one has been stored. */
  private isSuperseded = false;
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
    const isRefresh = how === 'refresh';
    if (isRefresh) this.joinRefreshes();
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

  /** Makes the tracked load of a caller who takes this one's result depend on all that the result does. */
  lendTo(outer: Reading): void {
    const { request, reading, entry } = this;
    const now = this.services.clock.now();
    outer.depend(this.namesOfResult());
    outer.expireAt(entry?.deadline ?? now + (entry?.details.ttl ?? fixedTtlOf(request)));
    if (reading !== undefined) {
      outer.expireAt(reading.until);
      outer.inherit({
        conditions: conditionsFor(request, reading),
        descriptions: reading.descriptions,
      });
    }
    // A stale value may stand in for the error.
    if (this.hasFailed && request.source.type.settings.staleIfError > 0) outer.expireAt(now);
    if (this.overtaken) outer.beganAt({ position: this.since });
    if (this.isObjected) outer.caveat('never');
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

  private succeed(result: unknown): unknown {
    const { request, restored, reading } = this;
    const { enabled, reporter, clock } = this.services;
    const value = (this.value = restored === undefined ? valueIn(request, result) : restored.value);
    if (enabled && restored === undefined) this.inspect(value);
    const isKept = enabled && !this.uncached;
    let entry = restored ?? (isKept ? describeResult(request, result, reporter) : undefined);
    if (entry?.visible) this.teachShape(entry, value);
    if (entry !== undefined && reading !== undefined)
      entry = basedOn(request, reading, entry, clock.now());
    this.entry = entry;
    this.judge();
    const counts = !this.overtaken && !this.unsettled && !this.owner?.failed;
    const isOutside = this.visit?.finish(counts, this.confined ? undefined : entry) ?? false;
    if (this.isRefresh) this.leaveRefreshes(counts && !this.confined);
    if (this.outer?.open) this.lendTo(this.outer);
    if (counts) this.store(entry, isOutside);
    return value;
  }

  private fail(error: unknown): never {
    const { type } = this.request.source;
    if (this.calledAt !== undefined) type.table.counters.loadErrors++;
    this.hasFailed = true;
    if (this.reading !== undefined) this.endReading(this.reading);
    // An error is judged like an empty result, since "not found" is often thrown.
    this.judge();
    type.failedAt = this.endedAt ?? type.failedAt;
    // A timeout says nothing of the value, and callers who have waited that long get it.
    if (error instanceof CacheTimeoutError) this.overtaken = this.unsettled = this.uncached = false;
    // What it would have read is unknown.
    if (error instanceof CacheTimeoutError) this.isObjected = true;
    this.visit?.finish(false);
    if (this.isRefresh) this.leaveRefreshes(false);
    if (this.outer?.open) this.lendTo(this.outer);
    this.promise?.catch(ignore);
    throw error;
  }

  /** Finds out whether the result may go to anyone but its caller. */
  private inspect(value: unknown): void {
    const { reading } = this;
    if (reading !== undefined) {
      this.services.outside.inspect(reading, value);
      this.endReading(reading);
    }
    const oneUse = isObject(value) && !this.uncached ? findOneUse(value) : undefined;
    if (oneUse !== undefined)
      this.becomeUncached(
        `its result holds ${oneUse}, which can be used only once. Cache the data that it is made from`,
      );
  }

  private endReading(reading: Reading): void {
    reading.close();
    this.since = Math.min(this.since, reading.since);
    const objection = objectionTo(this.request, reading, this.hasFailed);
    this.isObjected = objection !== undefined;
    if (objection !== undefined) this.becomeUncached(objection.advice);
  }

  private becomeUncached(advice: string | undefined): void {
    const { type, where } = this.request.source;
    this.uncached = true;
    type.table.counters.bypasses++;
    if (advice !== undefined)
      this.services.reporter.warnOnce(
        `${where} runs uncached, because ${advice.replace(/\.$/, '')}.`,
      );
  }

  private namesOfResult(): string[] {
    const names = namesOfResult(this.request, this.entry, this.value);
    return this.reading === undefined || this.entry !== undefined
      ? names
      : [...names, ...this.reading.names];
  }

  /** The first load is also the judge of the puts before it. */
  private teachShape({ key }: Entry, value: unknown): void {
    const { shape, table, keys } = this.request.source.type;
    const isFirst = !shape.isKnown;
    // A `toJSON()` that throws teaches nothing, and must not fail the call.
    guard(() => shape.learn(keys.bare(key), value), ignore);
    if (!isFirst) return;
    const unfit = table.entries().filter((entry) => shape.rejects(entry));
    table.removeAll(unfit, 'set');
    this.services.transactions.conclude(this.owner);
  }

  private joinRefreshes(): void {
    const { source, key } = this.request;
    this.isRefresh = true;
    source.type.refreshes.add(key, this);
  }

  /** A refresh that is stored wins over the earlier ones of its key, which come first in their set. */
  private leaveRefreshes(isStored: boolean): void {
    const { source, key } = this.request;
    for (const other of isStored ? (source.type.refreshes.get(key) as Set<Load>) : NONE) {
      if (other === this) break;
      other.isSuperseded = true;
    }
    source.type.refreshes.remove(key, this);
  }

  private judge(): void {
    const { log, clock } = this.services;
    const { request, calledAt } = this;
    const { pending, type } = request.source;
    if (calledAt !== undefined) {
      this.endedAt = clock.now();
      type.table.counters.loadTimeMs += Math.max(0, this.endedAt - calledAt);
    }
    pending.remove(pendingKeyOf(request), this);
    this.overtaken =
      this.isSuperseded || (this.hasSeenWrites && this.losesTo(this.namesOfResult()));
    this.unsettled = this.reading !== undefined && log.isUnsettled(this.reading.names);
    this.confined = this.isConfined;
    this.hasEnded = true;
    type.failedAt = undefined;
    log.release();
  }

  private store(entry: Entry | undefined, isOutside: boolean): void {
    const { type } = this.request.source;
    const { table } = type;
    const { owner, replaces } = this;
    const kept = entry !== undefined && table.admits(entry) ? entry : undefined;
    if (kept !== undefined && owner !== undefined && this.services.types.tracks)
      this.services.tracker.noteLoadedIn(kept, owner);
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
