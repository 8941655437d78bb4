import { callerIsIn } from '../dependencies/context-reads.js';
import { isVerifying, runAround, type TrackedRun } from '../dependencies/tracked-run.js';
import { REFRESH } from '../dependencies/write-log.js';
import type { Engine } from '../engine.js';
import type { Reason } from '../reasons/reason.js';
import { REASONS } from '../reasons/reasons.js';
import { CALLS_PER_HIT, CALLS_TO_WARN, diagnose, seldomHits } from '../report/diagnosis.js';
import { callsIn, servedIn } from '../report/stats.js';
import { EMPTY, type Entry, SHARED } from '../storage/entry.js';
import { attempt, handled } from '../support/async.js';
import { guard } from '../support/reporter.js';
import { handOut } from '../values/capture.js';
import { namesOfAnyResult, ofEntry, ofSkip, variantsBeyondKey } from './call-dependencies.js';
import { FastPath } from './fast-path.js';
import { SOURCE_HIT, TRACKED_HIT } from './leases.js';
import { type Delivery, Load } from './load.js';
import {
  fetchValue,
  hitOf,
  type LoadGroup,
  pendingKeyOf,
  type ReadRequest,
  requiredShape,
  type UncachedCall,
  withTimeout,
} from './request.js';
import type { SharedRun } from './shared-run.js';
import { isInUncached, runAsLoad } from './uncached.js';
import type { Verdict } from './verdict.js';
import { Verifier } from './verifier.js';

/** After a background load fails, the next waits a tenth of the stale window, and at most this. */
const MAX_RETRY_DELAY_MS = 1000;

/**
 * The general way to read: a fresh entry, a stale one, a load that is under way, or a new load. A
 * caller gets its answer from `answerFromEntry`, `answerFromLoad` or `runUncached`, and each tells the run around the caller
 * what that answer stands on.
 */
export class Reader {
  readonly fastPath: FastPath;
  readonly verifier: Verifier;
  /** For a stale entry whose background load has failed: no other starts before this time. */
  private readonly retryAt = new WeakMap<Entry, number>();

  constructor(readonly engine: Engine) {
    this.fastPath = new FastPath(engine);
    this.verifier = new Verifier(engine);
  }

  /** The value, or a promise of it. */
  read(request: ReadRequest, makesNewest = true, mayWait = true): unknown {
    const { group } = request;
    const skip = request.variant === null ? REASONS.noVariant : skipOf(group);
    if (skip !== undefined) return this.runUncached(request, skip);
    const { type, usage } = group;
    const entry = this.liveEntry(request);
    if (entry === undefined) {
      const renewal = mayWait ? this.renewalFor(request) : undefined;
      return renewal?.then(() => this.read(request, makesNewest, false)) ?? this.miss(request);
    }
    usage.hits++;
    if (makesNewest && entry.is(SHARED)) type.table.touch(entry);
    const cached = this.answerFromEntry(request, entry);
    if (group.mode === 'shadow') return this.verifier.shadowHit(request, entry);
    return type.settings.verify === 0 ? cached : this.verifier.check(request, entry, cached);
  }

  /** Asks the source whatever is cached, and wins over the key's earlier loads. */
  refresh(request: ReadRequest): unknown {
    const { log, transactions } = this.engine;
    const { type, by } = request.group;
    if (request.variant === null) return this.runUncached(request, REASONS.noVariant);
    runAround()?.note('hasWritten');
    const author = transactions.current()?.transaction.id ?? REFRESH;
    if (log.isHeld) log.record([type.names.key(request.key, by)], author);
    return new Load(this.engine, request, 'refresh').start(this.deliver);
  }

  /** Treats as a miss a run of the source that has already begun. */
  adopt(request: ReadRequest, run: SharedRun): unknown {
    this.countMiss(request);
    return new Load(this.engine, request, 'miss', run).start(this.deliver);
  }

  /** The way out for a caller who runs the source for itself alone. */
  runUncached(call: UncachedCall, reason: Reason): unknown {
    const { tracker, clock } = this.engine;
    const { group, rules } = call;
    // In a verification, these names would let any write of the type explain a difference.
    if (isVerifying()) return fetchValue(call);
    group.usage.bypasses++;
    group.usage.noteNotStored(reason);
    // One who found a load has been counted as a miss.
    if (reason !== REASONS.cannotJoin) this.countNoHit(group, 'skips');
    tracker.current()?.add(ofSkip(group.type, rules, clock.now()));
    return fetchValue(call);
  }

  private countMiss(request: ReadRequest): void {
    const { usage } = request.group;
    if (this.engine.finder.withholds(request)) usage.unserved++;
    if (!usage.keys.isFull && request.keyParts && seldomHits(usage))
      usage.keys.add(request.keyParts());
    this.countNoHit(request.group, 'misses');
  }

  private countNoHit(group: LoadGroup, counter: 'misses' | 'skips'): void {
    const { usage, where } = group;
    usage[counter]++;
    const [calls, hits] = [callsIn(usage), servedIn(usage)];
    if (calls < CALLS_TO_WARN || hits * CALLS_PER_HIT > calls || group.hasWarnedOfMisses) return;
    if (group.kind !== 'method' || group.mode === 'off') return;
    group.hasWarnedOfMisses = true;
    const reason = diagnose(usage) ?? REASONS.severalCauses;
    this.engine.reporter.warn(
      { ...reason, isQuiet: false },
      `${where} has had ${hits} hits in ${calls} calls`,
    );
  }

  private liveEntry(request: ReadRequest): Entry | undefined {
    const { type, by } = request.group;
    return this.engine.finder.live(type, request.key, by, requiredShape(request), hitOf(request));
  }

  /** If only a lapsed lease keeps an async caller from an entry or a load, it waits: that costs a round trip, and a load at least as much. */
  private renewalFor(request: ReadRequest): Promise<unknown> | undefined {
    const { leases } = this.engine;
    const { type, by, mode } = request.group;
    if (leases.isEmpty || !request.isAsync || mode !== 'on') return undefined;
    const entry = type.table.index.find(request.key, by);
    if ((entry ?? joinable(request)) === undefined) return undefined;
    const renewal = leases.renewal(
      hitOf(request) | SOURCE_HIT | (type.settings.track ? TRACKED_HIT : 0),
      entry?.details.dependencies?.sources,
    );
    if (renewal !== undefined) request.pin?.();
    return renewal;
  }

  private miss(request: ReadRequest): unknown {
    const { finder, transactions, log } = this.engine;
    const { type, usage, mode } = request.group;
    const { table } = type;
    const stale = finder.stale(request, table.settings.staleWhileRevalidate, hitOf(request));
    // The caller may have seen the commit of a write that is still open here, and will be the next in the log.
    const askedAt = log.hasOpenWrites ? log.position + 1 : log.position;
    if (stale === undefined || transactions.current()?.transaction.hasWritten || isInBackground()) {
      this.countMiss(request);
      return this.joinOrStart(request, askedAt);
    }
    usage.staleHits++;
    table.touch(stale);
    if (mode === 'shadow') return this.joinOrStart(request, askedAt);
    const value = this.answerFromEntry(request, stale);
    this.revalidate(request, stale);
    return value;
  }

  /** @param askedAt - The write log's position when the caller first asked. */
  private joinOrStart(request: ReadRequest, askedAt: number): unknown {
    const { tracker, transactions, leases } = this.engine;
    const load = transactions.current()?.transaction.hasWritten ? undefined : joinable(request);
    if (load === undefined || !leases.allowJoin(request.group.type.settings.track))
      return this.start(request);
    request.group.usage.payoff.noteJoin();
    const outer = tracker.current();
    // A load never waits for itself.
    if (load.run && outer?.blocks(load.run)) return this.runUncached(request, REASONS.cannotJoin);
    if (request.group.mode !== 'shadow') return this.join(load, request, outer, askedAt);
    const find = (): Entry | undefined => this.liveEntry(request);
    return this.verifier.shadowJoin(request, (load.promise as Promise<unknown>).then(find, find));
  }

  private start(request: ReadRequest): unknown {
    const { group, key } = request;
    const {
      kind,
      usage,
      futile,
      type: { settings },
    } = group;
    // An entry that may be served stale is wanted for a bad time, whatever its hits.
    const mustPay =
      settings.track && settings.hasDatabase && kind === 'method' && settings.grace === 0;
    // Other keys, or an outer load, would need all the work of this one.
    const isAlone = request.bulk === undefined && runAround() === undefined;
    const reason = isAlone ? futile.reasonAgainst(key, mustPay) : undefined;
    if (reason === undefined) return new Load(this.engine, request, 'miss').start(this.deliver);
    usage.bypasses++;
    usage.noteNotStored(reason);
    return futile.follow(
      key,
      withTimeout(
        group,
        runAsLoad(() => fetchValue(request)),
      ),
    );
  }

  private join(
    load: Load,
    request: ReadRequest,
    outer: TrackedRun | undefined,
    askedAt: number,
  ): unknown {
    const { run, promise } = load as Load & { promise: Promise<unknown> };
    // Whether a write before this caller concerns the result shows only when the result is there.
    const mayHaveJoinedAfterWrite =
      run !== undefined ||
      (load.since < askedAt && load.wasWrittenDuringLoad(namesOfAnyResult(request)));
    const isInOtherTransaction =
      load.owner !== undefined && load.scope !== this.engine.transactions.current();
    if (
      !mayHaveJoinedAfterWrite &&
      !isInOtherTransaction &&
      outer === undefined &&
      sharesPromise(load)
    )
      return promise;

    request.pin?.();
    const withoutLoad = (): Promise<unknown> =>
      attempt(() => this.runUncached(request, REASONS.cannotJoin)).catch((error: unknown) =>
        this.serveStaleOrThrow(request, error, !request.bulk),
      );
    const decide = (): unknown => {
      const { verdict, collected: read } = load;
      // With no verdict, the caller was released from a wait that might never end.
      if (verdict === undefined) return withoutLoad();
      const isOutdated = mayHaveJoinedAfterWrite && verdict.isOutdated && load.since < askedAt;
      if (isOutdated) return this.readAgain(request, askedAt);
      if (!verdict.mayShare) {
        if (verdict.mayHaveReadUncommitted) return this.readAgain(request, askedAt);
        outer?.add({ obstacles: load.dependencies.obstacles });
        return withoutLoad();
      }
      if (read !== undefined && !callerIsIn(variantsBeyondKey(request, read))) return withoutLoad();
      // Which databases it has read shows only now.
      if (read?.sources.length && !this.engine.leases.allowJoin(true, read.sources))
        return withoutLoad();
      if (failedForOtherKeys(load, request)) return this.readAgain(request, askedAt);
      return this.answerFromLoad(load, request, outer, true);
    };
    run?.addWaiter(outer);
    const ended = run === undefined ? promise : Promise.race([promise, run.released()]);
    return handled(ended.then(decide, decide));
  }

  private readAgain(request: ReadRequest, askedAt: number): unknown {
    const entry = this.liveEntry(request);
    return entry === undefined
      ? this.joinOrStart(request, askedAt)
      : this.answerFromEntry(request, entry);
  }

  /** A transaction's background load stays its load: it may run on that transaction's connection. */
  private revalidate(request: ReadRequest, stale: Entry): void {
    const { clock, reporter } = this.engine;
    if (clock.now() < (this.retryAt.get(stale) ?? -Infinity) || joinable(request) !== undefined)
      return;
    const load = new Load(this.engine, request, 'background');
    if (load.isAlreadyOutdated) return;
    const backOff = (error: unknown): void => {
      const window = request.group.type.settings.staleWhileRevalidate;
      this.retryAt.set(stale, clock.now() + Math.min(MAX_RETRY_DELAY_MS, window / 10));
      if (load.calledAt !== undefined) reporter.error(error);
    };
    guard(() => load.start(this.deliver), backOff);
  }

  private readonly deliver: Delivery = (load, outer) =>
    this.answerFromLoad(load, load.request, outer, load.purpose === 'miss');

  /** The way out for an entry, fresh or stale. */
  private answerFromEntry({ group: { type, kind } }: ReadRequest, entry: Entry): unknown {
    this.engine.tracker.current()?.add(ofEntry(type, entry));
    return kind === 'getter' && entry.is(EMPTY) ? undefined : handOut(entry);
  }

  /** The way out for a load's value or error, for the caller who started it and for those who joined. */
  private answerFromLoad(
    load: Load,
    request: ReadRequest,
    outer: TrackedRun | undefined,
    mayServeStale: boolean,
  ): unknown {
    outer?.add(load.dependencies);
    if (!load.hasFailed) return resultFor(request, load);
    if (!mayServeStale) throw load.outcome;
    const isFirst = request === load.request && load.calledAt !== undefined;
    return this.serveStaleOrThrow(request, load.outcome, isFirst);
  }

  /** @param isReported - Whether `onError` hears of an error that a stale value hides. */
  private serveStaleOrThrow(request: ReadRequest, error: unknown, isReported: boolean): unknown {
    const stale = this.engine.finder.stale(request, request.group.type.settings.staleIfError, 0);
    if (stale === undefined || request.group.mode !== 'on') throw error;
    if (isReported) this.engine.reporter.error(error);
    return this.answerFromEntry(request, stale);
  }
}

/** Why a call skips the cache, whatever its arguments. */
export function skipOf(group: LoadGroup): Reason | undefined {
  if (group.mode === 'off') return group.offBecause ?? REASONS.switchedOff;
  return isVerifying() || isInUncached() ? REASONS.inUncached : undefined;
}

function joinable(request: ReadRequest): Load | undefined {
  const load = request.group.pending.get(pendingKeyOf(request)) as Load | undefined;
  return load === undefined ||
    load.mayHaveReadUncommitted ||
    load.isAlreadyOutdated ||
    load.isOverdue()
    ? undefined
    : load;
}

/** A result that is made from a stale value cannot be stored, so a background load waits for a fresh one. */
function isInBackground(): boolean {
  return runAround(({ purpose }) => purpose === 'background') !== undefined;
}

/** The callers of an entry getter are promised one and the same promise, where they get the same answer. */
function sharesPromise({ request: { group }, purpose }: Load): boolean {
  const { staleIfError } = group.type.settings;
  return (
    group.kind === 'getter' &&
    group.keeper.isByReference &&
    (purpose === 'miss' || staleIfError === 0)
  );
}

/** A bulk load may have failed because of a key that this caller did not ask for. */
function failedForOtherKeys(load: Load, { bulk, group, key }: ReadRequest): boolean {
  if (load.verdict?.refusal !== REASONS.error) return false;
  const asked = bulk?.asked ?? new Set([group.type.keys.bare(key)]);
  return load.request.bulk?.fetchedWith.some((other) => !asked.has(other)) ?? false;
}

/** The caller who ran the source gets the very object. With `clone`, all others get a copy. */
function resultFor(request: ReadRequest, load: Load): unknown {
  const { taken } = load.verdict as Verdict;
  const ranSource = request === load.request && load.restored === undefined;
  return ranSource || taken === undefined ? load.value : handOut(taken);
}
