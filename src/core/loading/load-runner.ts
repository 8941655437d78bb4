import { type Entry, SHARED } from '../entries/entry.js';
import { CacheTimeoutError } from '../errors.js';
import { StoreVisit } from '../store/store-visit.js';
import type { Stores } from '../store/stores.js';
import { backgroundTimer, deadline, ignore, isThenable } from '../support/async.js';
import type { Clock } from '../support/clock.js';
import type { Reporter } from '../support/reporter.js';
import type { Transactions } from '../transactions/transactions.js';
import type { WriteLog } from '../writes/write-log.js';
import { describeResult, namesOfResult, valueIn } from './describe-result.js';
import type { Load, Source } from './load.js';

export interface LoadServices {
  readonly enabled: boolean;
  readonly log: WriteLog;
  readonly transactions: Transactions;
  readonly stores: Stores;
  readonly clock: Clock;
  readonly reporter: Reporter;
}

/** Takes one load from its start, through the store or the source, to where its result belongs. */
export class LoadRunner {
  constructor(private readonly services: LoadServices) {}

  /**
   * Gives the value of a sync load, and `load.promise` of an async one.
   * @param isRefresh - Whether the source is asked even if the store has a value.
   */
  run(load: Load, isRefresh: boolean): unknown {
    const { log, stores, enabled } = this.services;
    const { source, key, isAsync } = load.request;
    const { type } = source;
    const isShared = enabled && !load.isConfined;
    const tier = isAsync && isShared ? stores.tierOf(type) : undefined;
    log.hold();
    let result: unknown;
    try {
      if (tier !== undefined)
        load.visit = new StoreVisit(this.services, tier, type, key, source.by, isRefresh);
      result = load.visit ? this.fetchAfter(load.visit, load) : this.fetch(load);
    } catch (error) {
      return this.fail(load, error);
    }
    if (!isThenable(result)) return this.succeed(load, result);

    if (isShared && !load.isLost(log)) source.pending.set(key, load);
    return (load.promise = Promise.resolve(result).then(
      (value) => this.succeed(load, value),
      (error: unknown) => this.fail(load, error),
    ));
  }

  private fetch(load: Load): unknown {
    const { fetch, source, ridesAlong } = load.request;
    if (ridesAlong === undefined || !ridesAlong()) {
      source.type.table.counters.loads++;
      load.calledAt = this.services.clock.now();
    }
    return this.withTimeout(source, fetch());
  }

  private async fetchAfter(visit: StoreVisit, load: Load): Promise<unknown> {
    const restored = await visit.look(load.request.rules, load.scope?.transaction.beganAt);
    load.restored = restored;
    return restored === undefined ? this.fetch(load) : undefined;
  }

  /** Only the source is timed. The store has its own bounds, and its slowness must fail no call. */
  private withTimeout(source: Source, result: unknown): unknown {
    const ms = source.type.settings.loadTimeout;
    if (ms === Infinity || !isThenable(result)) return result;
    const late = (): Error =>
      new CacheTimeoutError(`${source.where}: a load took over ${ms} ms (\`loadTimeout\`).`);
    return deadline(result, ms, late, backgroundTimer);
  }

  private succeed(load: Load, result: unknown): unknown {
    const { request, restored } = load;
    const { enabled, reporter } = this.services;
    const value = restored === undefined ? valueIn(request, result) : restored.value;
    const entry = restored ?? (enabled ? describeResult(request, result, reporter) : undefined);
    this.end(load, entry, value);
    const counts = !load.overtaken && !load.owner?.failed;
    const inStore = load.visit?.finish(counts && !load.confined ? entry : undefined) ?? false;
    if (counts && !inStore) load.visit?.dropOldValue();
    if (counts) this.keep(load, entry, inStore);
    return value;
  }

  private fail(load: Load, error: unknown): never {
    if (load.calledAt !== undefined) load.request.source.type.table.counters.loadErrors++;
    // An error is judged like an empty result, since "not found" is often thrown.
    this.end(load, undefined, undefined);
    // A timeout says nothing of the value, and callers who have waited that long get it.
    if (error instanceof CacheTimeoutError) load.overtaken = false;
    load.visit?.finish(undefined);
    load.promise?.catch(ignore);
    throw error;
  }

  private end(load: Load, entry: Entry | undefined, value: unknown): void {
    const { log, clock } = this.services;
    const { request, calledAt } = load;
    const { pending, type } = request.source;
    if (calledAt !== undefined) {
      load.endedAt = clock.now();
      type.table.counters.loadTimeMs += Math.max(0, load.endedAt - calledAt);
    }
    pending.remove(request.key, load);
    load.overtaken =
      load.hasSeenWrites(log) && load.losesTo(log, namesOfResult(request, entry, value));
    load.confined = load.isConfined;
    log.release();
  }

  private keep(load: Load, entry: Entry | undefined, inStore: boolean): void {
    const { type } = load.request.source;
    const { table } = type;
    const { owner, replaces } = load;
    const kept = entry !== undefined && table.admits(entry) ? entry : undefined;
    // The source no longer gives the old value, so it goes even if nothing takes its place.
    if (replaces?.is(SHARED) && !(kept?.visible && kept.key === replaces.key)) {
      table.remove(replaces, 'expiry');
    }
    if (owner !== undefined && load.confined) {
      if (kept !== undefined)
        owner.transaction.record(owner, { kind: 'own load', type, entry: kept });
    } else if (entry !== undefined) {
      if (kept !== undefined) table.put(kept, 'load', load.endedAt);
      owner?.transaction.record(owner, { kind: 'load', type, entry, inStore });
    }
    this.services.transactions.conclude(owner);
  }
}
