import type { CachedMethod, MethodNames, ReadOptions } from '../core/calls/cached-method.js';
import { type CacheEvictOptions, planEviction } from '../core/calls/evict.js';
import { ManyKeysMethod } from '../core/calls/many-keys.js';
import { type CachedOptions, OneKeyMethod } from '../core/calls/one-key.js';
import type { PlannedWrite, WritePlanner } from '../core/calls/planned-write.js';
import { type CachePutOptions, PutMethod } from '../core/calls/put.js';
import type { Engine } from '../core/engine.js';
import { CacheConfigError } from '../core/errors.js';
import { type LiveObserver, type LiveOptions, LiveResult } from '../core/live/live-result.js';
import type { Reader } from '../core/loading/reader.js';
import type { CacheOptions } from '../core/options/cache-options.js';
import type { Reason } from '../core/reasons/reason.js';
import type { OpenTransaction, TransactionOptions } from '../core/transactions/transactions.js';
import { asInvalidation, unknownEntityWrite } from '../core/writes/write.js';
import type { QueryCache } from '../database/queries/query-cache.js';

export interface TypeSummary {
  readonly name: string;
  readonly isDefined: boolean;
  readonly definesVary: boolean;
  /** It belongs to one method. */
  readonly isOwn: boolean;
  /** The app has its `LruCache`, and so may read or write it by hand. */
  readonly hasCache: boolean;
  readonly isTracked: boolean;
  readonly invalidatedBy: readonly string[];
}

/** The API that a framework adapter uses for decorated methods. `where` names one in errors. */
export class Calls {
  private readonly ownTypes = new Set<string>();
  private readonly engine: Engine;

  constructor(
    private readonly reader: Reader,
    private readonly queryCache: QueryCache | undefined,
    private readonly caches: { has(type: string): boolean },
  ) {
    this.engine = reader.engine;
  }

  cached(type: string, names: MethodNames, options: CachedOptions): CachedMethod {
    return new OneKeyMethod(this.reader, this.engine.types.get(type), names, options);
  }

  /** Gives a method's own type the options that its decorator has for it. */
  configure(type: string, options: CacheOptions): void {
    this.engine.forgetLoads(this.engine.types.configure(type, options));
  }

  /** For the checks at the start. */
  describeTypes(): TypeSummary[] {
    return Array.from(this.engine.types.all(), ({ name, definition, settings }) => ({
      name,
      isDefined: definition !== undefined,
      definesVary: definition?.vary !== undefined,
      isOwn: this.ownTypes.has(name),
      hasCache: this.caches.has(name),
      isTracked: settings.track,
      invalidatedBy: settings.invalidatedBy,
    }));
  }

  cachedMany(type: string, names: MethodNames, options: ReadOptions): CachedMethod {
    return new ManyKeysMethod(this.reader, this.engine.types.get(type), names, options);
  }

  put(type: string, where: string, options: CachePutOptions): WritePlanner {
    return new PutMethod(this.engine, this.engine.types.get(type), where, options).plan;
  }

  evict(type: string, where: string, options: CacheEvictOptions): WritePlanner {
    return planEviction(this.engine, this.engine.types.get(type), where, options);
  }

  /** Subscribes to a live result. Gives the function that unsubscribes. */
  subscribe(
    work: () => unknown,
    observer: LiveObserver,
    options: LiveOptions,
    where: string,
  ): () => void {
    const result = new LiveResult(this.engine, work, observer, options, where);
    return () => void result.unsubscribe();
  }

  /** Completes all live results, and those that are subscribed to later. Says whether there were any. */
  completeLiveResults(): boolean {
    const { subscribers } = this.engine;
    const hadAny = subscribers.all.size > 0;
    subscribers.close();
    return hadAny;
  }

  /** Throws if the registry has no database. */
  queries(where: string): QueryCache {
    if (this.queryCache !== undefined) return this.queryCache;
    throw new CacheConfigError(
      `${where}: cached queries need a database to watch. Add the option \`database: watchPostgres()\`, from nestjs-lru-cache/pg.`,
    );
  }

  begin({ isolated }: TransactionOptions = {}): OpenTransaction {
    const { transactions } = this.engine;
    return isolated === false ? transactions.beginBatch() : transactions.begin();
  }

  /**
   * Begins the transaction of a write method with these decorators.
   * @param mayStore - Without it, a put only invalidates.
   */
  beginWrite(planned: readonly PlannedWrite[], source: string, mayStore: boolean): OpenTransaction {
    const { types, transactions } = this.engine;
    const suspected = planned.flatMap((each) => each.suspected);
    const others = suspected.some(({ kind }) => kind === 'all')
      ? types.all()
      : suspected.some(({ cause }) => cause === 'tag')
        ? types.tagged()
        : [];
    return transactions.begin({
      source,
      types: [...planned.map(({ type }) => type), ...others],
      succeeded: (result) =>
        planned
          .flatMap((each) => each.succeeded(result))
          .map((write) => (mayStore ? write : asInvalidation(write, write.cause))),
      failed: () =>
        planned.flatMap(({ type, suspected }) => [...suspected, unknownEntityWrite(type)]),
    });
  }

  /** Marks an instance as shared by all callers, so its `vary` can be called for any of them. */
  noteSingleton(instance: object): void {
    this.engine.tracker.singletons.add(instance);
  }

  /** From now on every load is followed, so that a read of the request's context is seen. */
  followAllLoads(): void {
    this.engine.tracker.hasRequestContext = true;
  }

  /** Lets each write of one type empty another as well. */
  emptyOnWrite(type: string, source: string): void {
    const { invalidatedBy } = this.engine.types.get(type).settings;
    this.configure(type, { invalidatedBy: [...invalidatedBy, source] });
  }

  /** Reserves a type name for a single method: `name`, with a number appended if that is taken. */
  ownType(name: string): string {
    let own = name;
    for (let n = 2; this.ownTypes.has(own); n++) own = `${name}#${n}`;
    this.ownTypes.add(own);
    this.engine.types.get(own).isOwn = true;
    return own;
  }

  /** Frees and empties such a type when its app closes. The next app may have the same methods. */
  releaseOwnType(name: string): void {
    this.ownTypes.delete(name);
    const type = this.engine.types.get(name);
    this.engine.backlog.removeFrom(type.table, () => 'resync');
    this.engine.forgetLoads(type);
  }

  /** Whether a type was defined with this same options object. */
  isDefined(type: string, options: CacheOptions): boolean {
    return this.engine.types.find(type)?.definition === options;
  }

  /** Whether a watcher sees the writes that concern each type. */
  get watchesAllTypes(): boolean {
    return (
      this.queryCache !== undefined &&
      [...this.engine.types.all()].every(({ settings }) => settings.track)
    );
  }

  get isEnabled(): boolean {
    return !this.engine.isDisabled;
  }

  /** Tells `onError`. */
  report(error: unknown): void {
    this.engine.reporter.error(error);
  }

  /** As `Reporter.warn`. */
  warn(reason: Reason, subject?: string): void {
    this.engine.reporter.warn(reason, subject);
  }
}
