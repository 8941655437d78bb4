import { EMPTY, type Entry } from '../entries/entry.js';
import { handled } from '../support/async.js';
import type { Scope } from '../transactions/transaction.js';
import { ANYONE } from '../writes/write-log.js';
import { namesOfAnyResult } from './describe-result.js';
import { Load, type LoadServices } from './load.js';
import type { Reader } from './reader.js';
import type { Request } from './request.js';

/** After a background load fails, the next waits a tenth of the stale window, and at most this. */
const MAX_RETRY_DELAY_MS = 1000;

/** Decides what a caller gets: a live entry, a stale one, a load under way, or a new one. */
export class Loader {
  constructor(
    private readonly services: LoadServices,
    private readonly reader: Reader,
  ) {}

  /** The value, or a promise of it. */
  read(request: Request, makesNewest: boolean): unknown {
    const { type, by } = request.source;
    const entry = this.reader.hit(type, request.key, by, makesNewest);
    if (entry === undefined) return this.miss(request);
    return request.source.givesEntries && entry.is(EMPTY)
      ? undefined
      : type.table.copy(entry.value);
  }

  /** `read`, for a key that `Reader.hit` has just missed. */
  miss(request: Request): unknown {
    const { type, by } = request.source;
    const { table } = type;
    const scope = this.services.transactions.current();
    const stale = this.reader.stale(type, request.key, by, table.settings.staleWhileRevalidate);
    if (stale === undefined || scope?.transaction.hasWritten) {
      table.counters.misses++;
      return this.joinOrStart(request, this.services.log.position);
    }
    table.counters.staleHits++;
    table.touch(stale);
    this.revalidate(request, scope, stale);
    return table.copy(stale.value);
  }

  /** Asks the source whatever is cached, and overtakes the key's earlier loads. */
  reload(request: Request): unknown {
    const { log, transactions } = this.services;
    const { type, by } = request.source;
    const scope = transactions.current();
    if (log.isHeld) log.record([type.names.key(request.key, by)], scope?.transaction.id ?? ANYONE);
    const load = new Load(this.services, request, scope, log.position);
    return this.copyFor(load, load.run(true));
  }

  /** Treats as a miss a call of the source that was made at the write log's position `startedAt`. */
  adopt(request: Request, startedAt: number): unknown {
    request.source.type.table.counters.misses++;
    return this.start(
      new Load(this.services, request, this.services.transactions.current(), startedAt),
    );
  }

  /** @param askedAt - The write log's position when the caller first asked. */
  private joinOrStart(request: Request, askedAt: number): unknown {
    const { log, transactions } = this.services;
    const scope = transactions.current();
    const load = scope?.transaction.hasWritten ? undefined : this.joinable(request);
    if (load === undefined)
      return this.start(new Load(this.services, request, scope, log.position));
    return this.join(load, request, scope, askedAt);
  }

  private join(load: Load, request: Request, scope: Scope | undefined, askedAt: number): unknown {
    // Whether a write before this caller concerns the result shows only when the result is there.
    const mayBeOld = load.since < askedAt && load.losesTo(namesOfAnyResult(request));
    const mayBeForeign = load.owner !== undefined && load.scope !== scope;
    const shared = (): unknown => this.copyFor(load, this.answerOf(load));
    if (!mayBeOld && !mayBeForeign) return shared();
    const decide = (): unknown =>
      (mayBeOld && load.overtaken) || (mayBeForeign && load.confined)
        ? this.askAgain(request, askedAt)
        : shared();
    return handled((load.promise as Promise<unknown>).then(decide, decide));
  }

  private askAgain(request: Request, askedAt: number): unknown {
    const { type, by } = request.source;
    const entry = this.reader.live(type, request.key, by);
    return entry === undefined ? this.joinOrStart(request, askedAt) : type.table.copy(entry.value);
  }

  private joinable({ source, key }: Request): Load | undefined {
    const load = source.pending.get(key) as Load | undefined;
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
      load.run();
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

  private staleInstead({ request: { source, key }, calledAt }: Load, error: unknown): unknown {
    const { type, by } = source;
    const stale = this.reader.stale(type, key, by, type.settings.staleIfError);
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
        return table.copy(value);
      } catch {
        return value; // `onError` has heard of it when the result was to be stored.
      }
    };
    return load.promise ? handled((result as Promise<unknown>).then(copy)) : copy(result);
  }
}
