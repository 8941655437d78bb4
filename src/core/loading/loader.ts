import { conditionsFor, meets } from '../dependencies/basis.js';
import { EMPTY, type Entry } from '../entries/entry.js';
import { ANY_TAG } from '../keys/names.js';
import { handled } from '../support/async.js';
import type { Scope } from '../transactions/transaction.js';
import { REFRESH } from '../writes/write-log.js';
import { fetchValue, namesOfAnyResult } from './describe-result.js';
import { Load, type LoadServices } from './load.js';
import type { Reader } from './reader.js';
import { fixedTtlOf, meaningFor, pendingKeyOf, type Request } from './request.js';
import type { SharedRun } from './shared-run.js';
import type { Verifier } from './verifier.js';

/** After a background load fails, the next waits a tenth of the stale window, and at most this. */
const MAX_RETRY_DELAY_MS = 1000;

/** Decides what a caller gets: a live entry, a stale one, a load under way, or a new one. */
export class Loader {
  constructor(
    private readonly services: LoadServices,
    private readonly reader: Reader,
    private readonly verifier: Verifier,
  ) {}

  /** The value, or a promise of it. */
  read(request: Request, makesNewest = true): unknown {
    const { type, by } = request.source;
    if (request.rules.variant === null || this.verifier.isChecking) return this.bypass(request);
    const entry = this.reader.hit(type, request.key, by, makesNewest, meaningFor(request));
    if (entry === undefined) return this.miss(request);
    if (type.settings.verify === 0) return answerFrom(entry, request);
    return this.verifier.check(request, entry, () => answerFrom(entry, request));
  }

  /** `read`, for a request that `Reader.hit` has just missed. */
  miss(request: Request): unknown {
    const { table } = request.source.type;
    const scope = this.services.transactions.current();
    const stale = this.reader.stale(request, table.settings.staleWhileRevalidate);
    if (stale === undefined || scope?.transaction.hasWritten) {
      table.counters.misses++;
      return this.joinOrStart(request, this.services.log.position);
    }
    table.counters.staleHits++;
    table.touch(stale);
    this.services.tracker.noteEntry(request.source.type, stale);
    this.revalidate(request, scope, stale);
    return table.valueOf(stale);
  }

  /** Asks the source whatever is cached, and overtakes the key's earlier loads. */
  reload(request: Request): unknown {
    const { log, transactions } = this.services;
    const { type, by } = request.source;
    if (request.rules.variant === null) return this.bypass(request);
    const scope = transactions.current();
    if (log.isHeld) log.record([type.names.key(request.key, by)], scope?.transaction.id ?? REFRESH);
    const load = new Load(this.services, request, scope, log.position);
    return this.copyFor(load, load.run('refresh'));
  }

  /** Treats as a miss a run of the source that has already begun. */
  adopt(request: Request, run: SharedRun): unknown {
    const { services } = this;
    request.source.type.table.counters.misses++;
    const fetch = (): unknown => {
      run.lendTo(services.tracker.own());
      return request.fetch();
    };
    return this.start(
      new Load(services, { ...request, fetch }, services.transactions.current(), run.startedAt),
    );
  }

  /** @param askedAt - The write log's position when the caller first asked. */
  private joinOrStart(request: Request, askedAt: number): unknown {
    const { log, transactions } = this.services;
    const scope = transactions.current();
    const load = scope?.transaction.hasWritten ? undefined : this.joinable(request);
    // A load never waits for itself.
    if (load?.reading && this.services.tracker.current()?.holdsUp(load.reading))
      return this.bypass(request);
    if (load === undefined)
      return this.start(new Load(this.services, request, scope, log.position));
    return this.join(load, request, scope, askedAt);
  }

  private join(load: Load, request: Request, scope: Scope | undefined, askedAt: number): unknown {
    const { reading } = load;
    const outer = this.services.tracker.current();
    // Whether a write before this caller concerns the result shows only when the result is there.
    const mayBeOld =
      reading !== undefined || (load.since < askedAt && load.losesTo(namesOfAnyResult(request)));
    const mayBeForeign = load.owner !== undefined && load.scope !== scope;
    const shared = (): unknown => this.copyFor(load, this.answerOf(load));
    // The callers of an entry getter are promised one and the same promise.
    if (request.source.kind === 'getter' && !mayBeOld && !mayBeForeign && outer === undefined)
      return shared();

    const decide = (): unknown => {
      const { result } = load;
      if (mayBeOld && load.overtaken && load.since < askedAt)
        return this.askAgain(request, askedAt);
      if (result?.isUnsafe) outer?.caveat('never');
      // With no result, it was released from a wait that might never end.
      if (result === undefined || result.isUncached || load.unsettled) return this.bypass(request);
      if (reading !== undefined && !meets(conditionsFor(request, reading)))
        return this.bypass(request);
      if (mayBeForeign && load.confined) return this.askAgain(request, askedAt);
      if (outer !== undefined) load.lendTo(outer);
      return shared();
    };
    reading?.holdUp(outer);
    const promise = load.promise as Promise<unknown>;
    return handled(
      (reading === undefined ? promise : Promise.race([promise, reading.released()])).then(
        decide,
        decide,
      ),
    );
  }

  /** Runs the source for this caller alone. */
  private bypass(request: Request): unknown {
    this.noteBypass(request);
    return fetchValue(request);
  }

  /** What the source then reads counts for the load around the caller, as if that had read it. */
  noteBypass(request: Pick<Request, 'source' | 'rules'>): void {
    const { tracker, clock } = this.services;
    const { type } = request.source;
    if (this.verifier.isChecking) return;
    type.table.counters.bypasses++;
    const outer = tracker.current();
    outer?.beware([type.names.anyWrite, ANY_TAG]);
    outer?.expireAt(clock.now() + fixedTtlOf(request));
  }

  private askAgain(request: Request, askedAt: number): unknown {
    const { type, by } = request.source;
    const entry = this.reader.live(type, request.key, by, meaningFor(request));
    return entry === undefined ? this.joinOrStart(request, askedAt) : type.table.valueOf(entry);
  }

  private joinable(request: Request): Load | undefined {
    const load = request.source.pending.get(pendingKeyOf(request)) as Load | undefined;
    return load === undefined || load.isConfined || load.isLost ? undefined : load;
  }

  private start(load: Load): unknown {
    let result: unknown;
    try {
      result = load.run();
    } catch (error) {
      result = this.staleInstead(load, error);
    }
    return this.copyFor(load, load.promise === undefined ? result : this.answerOf(load));
  }

  /** A transaction's background load stays its load: it may run on that transaction's connection. */
  private revalidate(request: Request, scope: Scope | undefined, stale: Entry): void {
    const { clock, log, reporter } = this.services;
    const { type } = request.source;
    if (clock.now() < stale.details.retryAt || this.joinable(request) !== undefined) return;
    const load = new Load(this.services, request, scope, log.position);
    if (load.isLost) return;
    const failed = (error: unknown): void => {
      const delay = Math.min(MAX_RETRY_DELAY_MS, type.settings.staleWhileRevalidate / 10);
      stale.details.retryAt = clock.now() + delay;
      if (load.calledAt !== undefined) reporter.error(error);
    };
    try {
      load.run('background');
      load.promise?.catch(failed);
    } catch (error) {
      failed(error);
    }
  }

  private answerOf(load: Load): Promise<unknown> {
    const promise = load.promise as Promise<unknown>;
    if (load.request.source.type.settings.staleIfError === 0) return promise;
    return (load.answer ??= handled(
      promise.catch((error: unknown) => this.staleInstead(load, error)),
    ));
  }

  private staleInstead({ request, calledAt }: Load, error: unknown): unknown {
    const stale = this.reader.stale(request, request.source.type.settings.staleIfError);
    if (stale === undefined) throw error;
    if (calledAt !== undefined) this.services.reporter.error(error);
    return stale.value;
  }

  /** With `clone`, each caller gets its own copy. A `clone` that throws fails no call. */
  private copyFor(load: Load, result: unknown): unknown {
    const { table } = load.request.source.type;
    if (table.settings.clone === undefined) return result;
    const copy = (value: unknown): unknown => {
      try {
        const { result } = load;
        if (result?.isUncached) return value;
        return result?.entry !== undefined && result.value === value
          ? table.valueOf(result.entry)
          : table.copy(value);
      } catch {
        return value; // `onError` has heard of it when the result was to be stored.
      }
    };
    return load.promise ? handled((result as Promise<unknown>).then(copy)) : copy(result);
  }
}

function answerFrom(entry: Entry, { source }: Request): unknown {
  return entry.is(EMPTY) && source.kind === 'getter' ? undefined : source.type.table.valueOf(entry);
}
