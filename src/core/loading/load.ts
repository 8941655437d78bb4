import { type Dependencies, UNCACHEABLE } from '../dependencies/dependencies.js';
import type { RunPurpose, TrackedRun } from '../dependencies/tracked-run.js';
import { REFRESH } from '../dependencies/write-log.js';
import type { Engine } from '../engine.js';
import type { CallKey } from '../keys/call-key.js';
import type { StoreLookup } from '../ports.js';
import type { Reason } from '../reasons/reason.js';
import { REASONS } from '../reasons/reasons.js';
import { type Entry, SHARED } from '../storage/entry.js';
import { ignore, isThenable } from '../support/async.js';
import { NONE } from '../support/none.js';
import { openTransactionNames, type TransactionScope } from '../transactions/transaction.js';
import { anyKeyWrite } from '../writes/write.js';
import {
  contextReadIn,
  fixedTtlOf,
  namesOfRequest,
  namesOfResult,
  ofRun,
} from './call-dependencies.js';
import { SOURCE_HIT, TRACKED_HIT } from './leases.js';
import {
  haveChanged,
  hitOf,
  keyToKeep,
  pendingKeyOf,
  type ReadRequest,
  valueIn,
  withTimeout,
} from './request.js';
import type { SharedRun } from './shared-run.js';
import { runAsLoad } from './uncached.js';
import { type FinishedLoad, judge, type Verdict } from './verdict.js';

/** With no `loadTimeout`, nobody joins a load that is older. Its connection may have gone silent. */
const LONGEST_JOINED_MS = 30_000;

/** Gives a finished load's result to the caller who started it, or throws its error. */
export type Delivery = (load: Load, outer: TrackedRun | undefined) => unknown;

/** One fetch of one key: ask the store, call the source, judge the result, and store what passes. */
export class Load implements FinishedLoad {
  readonly scope: TransactionScope | undefined;
  /** Present if its type is tracked, or if it runs inside a load that is. */
  run: TrackedRun | undefined = undefined;
  /** For an async load, what the caller who started it gets. */
  promise: Promise<unknown> | undefined = undefined;
  /** When the source was called, if this load is the one that counts that call. */
  calledAt: number | undefined = undefined;
  /** These are set at its end. */
  hasFailed = false;
  hasChangedArguments = false;
  outcome: unknown = undefined;
  value: unknown = undefined;
  restored: Entry | undefined = undefined;
  collected: Dependencies | undefined = undefined;
  verdict: Verdict | undefined = undefined;
  /** The write log's position when it started. */
  private readonly startPosition: number;
  /** The entry that it is to renew, if any. */
  private readonly previous: Entry | undefined;
  /** The position from which it holds the write log. */
  private heldSince = 0;
  /** When others could first join it. */
  private sharedAt = Infinity;

  private lookup: StoreLookup | undefined = undefined;
  /** The key of its arguments when an async source first returned. That may go on to read them at any time. */
  private keyAtFirstAwait: CallKey | undefined = undefined;

  /** @param adopted - A run of the method that began before this load, and whose result `fetch` gives. */
  constructor(
    private readonly engine: Engine,
    readonly request: ReadRequest,
    readonly purpose: RunPurpose,
    private readonly adopted?: SharedRun,
  ) {
    const { type, by } = request.group;
    this.scope = engine.transactions.current();
    this.startPosition = adopted?.startPosition ?? engine.log.position;
    this.previous = type.table.index.find(request.key, by);
  }

  /** The write log's position from which writes win over it: the start of its transaction or snapshot, or its own. */
  get since(): number {
    return Math.min(
      this.scope?.transaction.since ?? this.startPosition,
      this.run?.since ?? Infinity,
    );
  }

  get owner(): TransactionScope | undefined {
    const owner = this.scope?.owner;
    return owner !== undefined && (owner.open || owner.failed) ? owner : undefined;
  }

  /** Whether its transaction has written or failed, so that it may have read what is not committed. */
  get mayHaveReadUncommitted(): boolean {
    const owner = this.scope?.owner;
    return owner !== undefined && (owner.failed || owner.transaction.hasWritten);
  }

  /** Whether it is already certain that a write wins, whatever the result will be. */
  get isAlreadyOutdated(): boolean {
    return (
      this.engine.log.position > this.since &&
      this.wasWrittenDuringLoad(namesOfRequest(this.request))
    );
  }

  /** What its result or its error stands on, once it has a verdict. */
  get dependencies(): Partial<Dependencies> {
    const { request, collected: read, hasFailed } = this;
    const { refusal, entry, isOutdated } = this.verdict as Verdict;
    const now = this.engine.clock.now();
    const ttl = entry?.details.ttl ?? fixedTtlOf(request.group.type, request.rules);
    return {
      ...(read && ofRun(request, read, hasFailed)),
      // Nobody knows what a load that timed out would have gone on to read.
      ...(refusal === REASONS.timeout && UNCACHEABLE),
      names: [...this.namesWith(entry), ...openTransactionNames(this.scope)],
      expiresAt: Math.min(entry?.deadline ?? now + ttl, read?.expiresAt ?? Infinity),
      since: isOutdated ? this.since : Infinity,
      isObserved: true,
    };
  }

  /** Whether it is too old to be joined. */
  isOverdue(): boolean {
    const hasTimeout = this.request.group.type.settings.loadTimeout !== Infinity;
    return !hasTimeout && this.engine.clock.now() - this.sharedAt > LONGEST_JOINED_MS;
  }

  /** Whether a write of one of these names wins over it. Its own transaction's earlier writes do not. */
  wasWrittenDuringLoad(names: readonly string[]): boolean {
    const { log } = this.engine;
    const startPosition = Math.min(this.startPosition, this.run?.since ?? Infinity);
    const masks = this.collected?.masks;
    const except = this.purpose === 'refresh' ? REFRESH : undefined;
    if (log.isWrittenSince(names, startPosition, except, masks)) return true;
    const transaction = this.scope?.transaction;
    return (
      transaction !== undefined && log.isWrittenSince(names, this.since, transaction.id, masks)
    );
  }

  isOutdated(entry: Entry | undefined): boolean {
    const { group, key } = this.request;
    // A load that took its place has stored a newer result.
    const stored = group.type.table.index.find(key, group.by);
    if (stored !== undefined && stored !== this.previous && this.isOverdue()) return true;
    if (this.purpose === 'refresh' && group.type.refreshes.isSuperseded(key, this)) return true;
    return (
      this.engine.log.position > this.since && this.wasWrittenDuringLoad(this.namesWith(entry))
    );
  }

  /** Gives what `deliver` does: at once if the source is sync, and else as `promise`. */
  start(deliver: Delivery): unknown {
    const { log, ports, tracker } = this.engine;
    const { request, purpose } = this;
    const { type, pending } = request.group;
    const isRefresh = purpose === 'refresh';
    if (isRefresh) type.refreshes.begin(request.key, this);
    const outer = purpose === 'background' ? undefined : tracker.current();
    this.run = tracker.begin(request.group.trackedMethod, purpose);
    this.run?.addWaiter(outer);
    this.adopted?.handTo(this.run);
    const isShared = !this.mayHaveReadUncommitted;
    this.heldSince = log.hold(this.since);
    let result: unknown;
    try {
      if (!ports.isEmpty) {
        // In shadow mode no caller may get a store's value.
        const mayShare = request.isAsync && isShared && request.group.mode === 'on';
        const beganAt = this.scope?.transaction.beganAt;
        this.lookup = ports.onMiss({ request, mayShare, isRefresh, beganAt });
      }
      result = this.lookup === undefined ? this.fetch() : this.fetchUnlessStored(this.lookup);
    } catch (error) {
      return deliver(this.finish(error, true), outer);
    }
    if (!isThenable(result)) return deliver(this.finish(result, false), outer);

    if (isShared && !this.isAlreadyOutdated) {
      this.sharedAt = this.calledAt ?? this.engine.clock.now();
      pending.set(pendingKeyOf(request), this);
    }
    return (this.promise = Promise.resolve(result).then(
      (outcome) => deliver(this.finish(outcome, false), outer),
      (error: unknown) => {
        this.promise?.catch(ignore);
        return deliver(this.finish(error, true), outer);
      },
    ));
  }

  private namesWith(entry: Entry | undefined): string[] {
    const names = namesOfResult(this.request, entry, this.value);
    // A tracked entry has them already.
    return entry?.details.dependencies?.names.length
      ? names
      : [...names, ...(this.collected?.names ?? NONE)];
  }

  private async fetchUnlessStored(lookup: StoreLookup): Promise<unknown> {
    this.request.pin?.();
    this.restored = await lookup.look();
    return this.restored === undefined ? this.fetch() : undefined;
  }

  /** Only the source is timed. A store has its own bounds, and its slowness must fail no call. */
  private fetch(): unknown {
    const { request, engine } = this;
    const { type, usage } = request.group;
    if (request.bulk?.isFirstOfBatch() === false) return this.callSource();
    usage.loads++;
    this.calledAt = engine.clock.now();
    return engine.aroundLoad === undefined
      ? this.callSource()
      : engine.aroundLoad(usage.name, type.name, () => this.callSource());
  }

  private callSource(): unknown {
    const { request, run } = this;
    const fetch = (): unknown => request.fetch();
    const result = run === undefined ? runAsLoad(fetch) : run.run(fetch);
    if (isThenable(result)) this.keyAtFirstAwait = keyToKeep(request);
    return withTimeout(request.group, result);
  }

  private finish(outcome: unknown, hasFailed: boolean): this {
    const { engine, request, run, restored } = this;
    const { type, pending } = request.group;
    this.hasFailed = hasFailed;
    this.outcome = outcome;
    this.hasChangedArguments = haveChanged(request, this.keyAtFirstAwait);
    if (!hasFailed) this.value = restored ? restored.value : valueIn(request, outcome);
    if (run !== undefined) {
      if (type.settings.track) engine.ports.inspect(run);
      run.close();
      this.collected = run.total();
    }
    pending.remove(pendingKeyOf(request), this);
    const verdict = (this.verdict = judge(engine, this));
    engine.log.release(this.heldSince);
    const endedAt = this.report(verdict);
    this.keepResult(verdict, endedAt);
    engine.transactions.flushEvents(this.owner?.open ? this.owner : undefined);
    return this;
  }

  /** Counts the load, and tells the user what its verdict has to say. Gives the time, if it had to look. */
  private report({ refusal, isBypass }: Verdict): number | undefined {
    const { clock, reporter } = this.engine;
    const { calledAt, hasFailed } = this;
    const { type, where, usage } = this.request.group;
    const endedAt = calledAt === undefined ? undefined : clock.now();
    if (calledAt !== undefined) {
      const ms = Math.max(0, (endedAt as number) - calledAt);
      usage.loadTimeMs += ms;
      if (hasFailed) usage.loadErrors++;
      else usage.payoff.noteLoad(ms);
    }
    type.failedAt = hasFailed ? endedAt : undefined;
    if (refusal === undefined) return endedAt;
    usage.noteNotStored(refusal);
    this.request.group.futile.noteRefusal(this.request.key, refusal);
    if (isBypass) usage.bypasses++;
    const isMisused = this.request.group.kind === 'method' && this.showsHitsWrong(refusal);
    if (isMisused) this.request.group.switchOff(refusal);
    reporter.warn(
      refusal,
      isBypass || isMisused ? `${where} runs uncached` : `${where}: a result is not cached`,
    );
    return endedAt;
  }

  /** Whether what others have stored is wrong for its method: its argument is no key of the type, or each caller has other results. */
  private showsHitsWrong(refusal: Reason): boolean {
    const contextRead = this.collected && contextReadIn(this.request, this.collected);
    return refusal === REASONS.otherEntity || (refusal === contextRead && !refusal.isQuiet);
  }

  private keepResult(
    { refusal, entry, taken, mayHaveReadUncommitted, isOutdated }: Verdict,
    now: number | undefined,
  ): void {
    const { shared } = this.engine;
    const { owner, purpose } = this;
    const { group, key } = this.request;
    const { type, by } = group;
    if (entry?.visible) type.learnFromLoad(entry, taken?.isFlat);
    // Whether the source has just said what the key's value is, even if that cannot be stored.
    const isRaced = isOutdated || refusal === REASONS.writeInProgress;
    const isCurrent = !this.hasFailed && !isRaced && !mayHaveReadUncommitted;
    const isInStore = this.lookup?.finish(isCurrent, entry) ?? false;
    let { previous } = this;
    if (purpose === 'refresh') {
      type.refreshes.end(key, this, isCurrent);
      if (isCurrent) {
        shared.dropDependents(type, key, by, owner?.transaction.id ?? REFRESH);
        previous = type.table.index.find(key, by);
      } else if (!this.hasFailed && mayHaveReadUncommitted) {
        // The answer cannot be kept, and neither can the value that it was to replace.
        this.engine.transactions.write([anyKeyWrite(type, key, 'set')], false);
      }
    }
    if (!isCurrent) return;

    const stored = refusal === undefined ? entry : undefined;
    if (previous?.is(SHARED) && !(stored?.visible && stored.key === previous.key))
      type.table.remove(previous, 'expiry');
    if (stored !== undefined) type.table.put(stored, 'load', now);
    // So that the leases of its databases are there when it is wanted.
    const sources = stored?.details.dependencies?.sources;
    if (sources?.length)
      this.engine.leases.ask(hitOf(this.request) | SOURCE_HIT | TRACKED_HIT, sources);
    if (entry !== undefined)
      owner?.transaction.recordLoad(owner, { kind: 'load', type, entry, isInStore });
  }
}
