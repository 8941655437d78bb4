import type { EntryRules } from '../caches/create-entry.js';
import { callerIsIn } from '../dependencies/dependencies.js';
import { isVerifying, runAround, type TrackedRun } from '../dependencies/tracked-run.js';
import { REFRESH } from '../dependencies/write-log.js';
import type { Engine } from '../engine.js';
import type { Reason } from '../reasons/reason.js';
import { REASONS } from '../reasons/reasons.js';
import { diagnose, seldomHits } from '../report/diagnosis.js';
import { EMPTY, type Entry, SHARED } from '../storage/entry.js';
import { attempt, handled } from '../support/async.js';
import { guard } from '../support/reporter.js';
import { handOut } from '../values/capture.js';
import { namesOfAnyResult, ofEntry, ofSkip, variantsBeyondKey } from './call-dependencies.js';
import { FastPath } from './fast-path.js';
import { type Delivery, Load } from './load.js';
import {
  fetchValue,
  type LoadGroup,
  pendingKeyOf,
  type ReadRequest,
  requiredShape,
} from './request.js';
import type { SharedRun } from './shared-run.js';
import { isInUncached } from './uncached.js';
import type { Verdict } from './verdict.js';
import { Verifier } from './verifier.js';

/** After a background load fails, the next waits a tenth of the stale window, and at most this. */
const MAX_RETRY_DELAY_MS = 1000;
/** A method is warned of once it has had so many calls, with no more than one hit in so many. */
const CALLS_TO_WARN = 1000;
const CALLS_PER_HIT = 50;

/**
 * The general way to read: a fresh entry, a stale one, a load that is under way, or a new load. A
 * caller gets its answer from `answerFromEntry`, `answerFromLoad` or `bypass`, and each tells the run around the caller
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
  read(request: ReadRequest, makesNewest = true): unknown {
    const { group } = request;
    if (isVerifying()) return fetchValue(request);
    const skip = request.variant === null ? REASONS.noVariant : skipOf(group);
    if (skip !== undefined) return this.bypass(request, skip);
    const { type, usage } = group;
    const entry = this.liveEntry(request);
    if (entry === undefined) return this.miss(request);
    type.table.counters.hits++;
    usage.hits++;
    if (makesNewest && entry.is(SHARED)) type.table.touch(entry);
    request.onHit?.(entry);
    const cached = this.answerFromEntry(request, entry);
    if (group.mode === 'shadow') return this.verifier.shadowHit(request, entry);
    return type.settings.verify === 0 ? cached : this.verifier.check(request, entry, cached);
  }

  /** Asks the source whatever is cached, and wins over the key's earlier loads. */
  refresh(request: ReadRequest): unknown {
    const { log, transactions } = this.engine;
    const { type, by } = request.group;
    if (request.variant === null) return this.bypass(request, REASONS.noVariant);
    const author = transactions.current()?.transaction.id ?? REFRESH;
    if (log.isHeld) log.record([type.names.key(request.key, by)], author);
    return new Load(this.engine, request, 'refresh').start(this.deliver);
  }

  /** Treats as a miss a run of the source that has already begun. */
  adopt(request: ReadRequest, run: SharedRun): unknown {
    this.countMiss(request);
    return new Load(this.engine, request, 'miss', run).start(this.deliver);
  }

  /** Notes a call that runs its method with no look at the cache. */
  noteBypass(group: LoadGroup, rules: EntryRules, why: Reason): void {
    if (isVerifying()) return;
    this.countOther(group);
    this.noteAlone(group, rules, why);
  }

  private noteAlone({ type, usage }: LoadGroup, rules: EntryRules, why: Reason): void {
    const { tracker, clock, enabled } = this.engine;
    // In a verification, these names would let any write of the type explain a difference.
    if (!enabled || isVerifying()) return;
    type.table.counters.bypasses++;
    usage.noteNotStored(why);
    tracker.current()?.add(ofSkip(type, rules, clock.now()));
  }

  private countMiss(request: ReadRequest): void {
    const { type, usage } = request.group;
    type.table.counters.misses++;
    if (!usage.keys.isFull && request.keyParts && seldomHits(usage))
      usage.keys.add(request.keyParts());
    this.countOther(request.group);
  }

  private countOther(group: LoadGroup): void {
    const { usage, where } = group;
    usage.others++;
    if (
      usage.calls < CALLS_TO_WARN ||
      group.hasWarnedOfMisses ||
      usage.hits * CALLS_PER_HIT > usage.calls
    )
      return;
    if (group.kind !== 'method' || group.mode === 'off' || !this.engine.enabled) return;
    group.hasWarnedOfMisses = true;
    const subject = `${where} has had ${usage.hits} hits in ${usage.calls} calls`;
    const reason = diagnose(usage) ?? REASONS.severalCauses;
    this.engine.reporter.warn({ ...reason, isQuiet: false }, subject);
  }

  private liveEntry(request: ReadRequest): Entry | undefined {
    const { type, by } = request.group;
    return this.engine.finder.live(type, request.key, by, requiredShape(request));
  }

  private miss(request: ReadRequest): unknown {
    const { finder, transactions, log } = this.engine;
    const { type, usage, mode } = request.group;
    const { table } = type;
    const stale = finder.stale(request, table.settings.staleWhileRevalidate);
    if (stale === undefined || transactions.current()?.transaction.hasWritten || isInBackground()) {
      this.countMiss(request);
      return this.joinOrStart(request, log.position);
    }
    table.counters.staleHits++;
    usage.hits++;
    table.touch(stale);
    if (mode === 'shadow') return this.joinOrStart(request, log.position);
    const value = this.answerFromEntry(request, stale);
    this.revalidate(request, stale);
    return value;
  }

  /** @param askedAt - The write log's position when the caller first asked. */
  private joinOrStart(request: ReadRequest, askedAt: number): unknown {
    const { tracker, transactions } = this.engine;
    const load = transactions.current()?.transaction.hasWritten ? undefined : joinable(request);
    if (load === undefined) return new Load(this.engine, request, 'miss').start(this.deliver);
    const outer = tracker.current();
    // A load never waits for itself.
    if (load.run && outer?.blocks(load.run)) return this.fetchAlone(request);
    if (request.group.mode !== 'shadow') return this.join(load, request, outer, askedAt);
    const find = (): Entry | undefined => this.liveEntry(request);
    return this.verifier.shadowJoin(request, (load.promise as Promise<unknown>).then(find, find));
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
      run !== undefined || (load.since < askedAt && load.losesTo(namesOfAnyResult(request)));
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
    const decide = (): unknown => {
      const { verdict, collected: read } = load;
      // With no verdict, the caller was released from a wait that might never end.
      if (verdict === undefined) return this.runAlone(request);
      if (mayHaveJoinedAfterWrite && verdict.isOutdated && load.since < askedAt)
        return this.readAgain(request, askedAt);
      if (verdict.audience === 'nobody') {
        outer?.add({ obstacles: load.dependencies.obstacles });
        return this.runAlone(request);
      }
      if (read !== undefined && !callerIsIn(variantsBeyondKey(request, read)))
        return this.runAlone(request);
      if (
        failedForOtherKeys(load, request) ||
        (isInOtherTransaction && verdict.audience === 'transaction')
      )
        return this.readAgain(request, askedAt);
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

  /** For a caller who joined a load and may not have its result. */
  private runAlone(request: ReadRequest): Promise<unknown> {
    return attempt(() => this.fetchAlone(request)).catch((error: unknown) =>
      this.serveStaleOrThrow(request, error, !request.bulk),
    );
  }

  /** A transaction's background load stays its load: it may run on that transaction's connection. */
  private revalidate(request: ReadRequest, stale: Entry): void {
    const { clock, reporter } = this.engine;
    if (clock.now() < (this.retryAt.get(stale) ?? -Infinity) || joinable(request) !== undefined)
      return;
    const load = new Load(this.engine, request, 'background');
    if (load.isDoomed) return;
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

  /** The way out for a caller who runs the source for itself alone. */
  private bypass(request: ReadRequest, why: Reason): unknown {
    this.noteBypass(request.group, request.rules, why);
    return fetchValue(request);
  }

  /** `bypass` for a call that has been counted as a miss. */
  private fetchAlone(request: ReadRequest): unknown {
    this.noteAlone(request.group, request.rules, REASONS.cannotJoin);
    return fetchValue(request);
  }

  /** @param isReported - Whether `onError` hears of an error that a stale value hides. */
  private serveStaleOrThrow(request: ReadRequest, error: unknown, isReported: boolean): unknown {
    const stale = this.engine.finder.stale(request, request.group.type.settings.staleIfError);
    if (stale === undefined || request.group.mode !== 'on') throw error;
    if (isReported) this.engine.reporter.error(error);
    return this.answerFromEntry(request, stale);
  }
}

/** Why a call skips the cache, whatever its arguments. */
export function skipOf(group: LoadGroup): Reason | undefined {
  if (group.mode === 'off') return REASONS.switchedOff;
  if (group.writesLate) return REASONS.writesLate;
  return isInUncached() ? REASONS.inUncached : undefined;
}

function joinable(request: ReadRequest): Load | undefined {
  const load = request.group.pending.get(pendingKeyOf(request)) as Load | undefined;
  return load === undefined || load.isPrivate || load.isDoomed ? undefined : load;
}

/** A result that is made from a stale value cannot be stored, so a background load waits for a fresh one. */
function isInBackground(): boolean {
  return runAround(({ purpose }) => purpose === 'background') !== undefined;
}

/** The callers of an entry getter are promised one and the same promise, where they get the same answer. */
function sharesPromise({ request: { group }, purpose }: Load): boolean {
  const { clone, staleIfError } = group.type.settings;
  return group.kind === 'getter' && !clone && (purpose === 'miss' || staleIfError === 0);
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
