import type { CacheBus } from '../bus/cache-bus.js';
import type { Engine } from '../core/engine.js';
import type { CacheChangeHandler, CacheHandlerHandle } from '../core/events/listeners.js';
import { sweep } from '../core/loading/lookups.js';
import { Reader } from '../core/loading/reader.js';
import type { CacheOptions, Tags } from '../core/options/cache-options.js';
import {
  BOOLEAN,
  check,
  checkOptions,
  checkValue,
  FUNCTION,
  hasMethods,
  hasTag,
  isRecord,
  oneOf,
  RECORD,
} from '../core/options/checks.js';
import type { CacheTypes, TypeName, Untyped, ValueOf } from '../core/options/declared-types.js';
import {
  defaultMemoryLimit,
  MEMORY_LIMIT,
  type MemoryLimit,
  toBytes,
} from '../core/options/memory-limit.js';
import { type CacheMode, MODE } from '../core/options/mode.js';
import type { RegistrySettings } from '../core/options/settings.js';
import { reportOf } from '../core/report/build-report.js';
import type { CacheHealth } from '../core/report/health.js';
import type { CacheReport } from '../core/report/report.js';
import { type CacheStats, Counters, statsSince } from '../core/report/stats.js';
import { MemoryBudget } from '../core/storage/memory-budget.js';
import type { Settling } from '../core/support/async.js';
import { Clock } from '../core/support/clock.js';
import { Reporter } from '../core/support/reporter.js';
import {
  runToEnd,
  TRANSACTION_OPTIONS,
  type TransactionOptions,
} from '../core/transactions/transactions.js';
import type { ImmutableClass } from '../core/values/libraries.js';
import { sourceOf } from '../core/values/reflection.js';
import { tagWrites } from '../core/writes/write.js';
import type { CacheDatabase } from '../database/cache-database.js';
import { type CachedQueriesOptions, COVER_OPTIONS } from '../database/queries/query-cache.js';
import { Calls } from './calls.js';
import { LruCache } from './lru-cache.js';
import { Wiring } from './wiring.js';

/** The options of several types, by name. */
export type CacheDefinitions = { [T in keyof CacheTypes]?: CacheOptions<CacheTypes[T]> } & {
  [type: string]: CacheOptions | undefined;
};

export interface CacheRegistryOptions {
  /** Default options for every type. A type's own options override them. */
  defaults?: CacheOptions;
  caches?: CacheDefinitions;
  /** With `false`, every read goes to the source. Writes still reach listeners. */
  enabled?: boolean;
  /** `'shadow'` tries the cache without serving from it. A type or a decorator may be more cautious. */
  mode?: CacheMode;
  /** The clock, in milliseconds. */
  now?: () => number;
  /** Receives errors from background work, such as a failed refresh. Default: `console.error`. */
  onError?: (error: Untyped) => unknown;
  onWarning?: (message: string) => unknown;
  /**
   * Carries writes to the other instances of the application. By default the `database` does. `false` says that
   * this is the only process, or that the ttl is bound enough.
   */
  bus?: CacheBus | false;
  /** With `'eventual'`, writes do not wait for the other instances, which serve old values for some milliseconds. */
  consistency?: 'strong' | 'eventual';
  /** Invalidates on database writes. Types then default to `track` and `clone`, and their results to a minute. */
  database?: CacheDatabase;
  /**
   * Bounds loaded entries and the answers of cached queries together, as bytes or `'200mb'`. By default it is
   * a quarter of the heap's limit, and leaves out untracked results that are kept by reference.
   */
  maxMemory?: MemoryLimit;
  /** How many live results run at once, so that they leave the pool to the requests. 4 by default. */
  maxLiveRuns?: number;
  /** Classes whose instances never change, such as `Money`. Copies of a value share them. */
  immutable?: readonly ImmutableClass[];
}

const COUNT_OF_RUNS = check(
  'a whole number above 0',
  (value) => Number.isInteger(value) && (value as number) > 0,
);

export const REGISTRY_OPTIONS = {
  defaults: RECORD,
  caches: RECORD,
  enabled: BOOLEAN,
  mode: MODE,
  now: FUNCTION,
  onError: FUNCTION,
  onWarning: FUNCTION,
  bus: check(
    'a bus, such as redisBus(…) gives, or false',
    (value) => value === false || hasMethods(value, 'connect'),
  ),
  consistency: oneOf('strong', 'eventual'),
  database: check('a database, such as watchPostgres(…) gives', (value) =>
    hasTag(value, 'CacheDatabase'),
  ),
  maxMemory: MEMORY_LIMIT,
  maxLiveRuns: COUNT_OF_RUNS,
  immutable: check(
    'an array of classes',
    (value) =>
      Array.isArray(value) &&
      value.every((item) => FUNCTION.accepts(item) && isRecord(item.prototype)),
  ),
};

/** A set of caches, one for each type, with their listeners and transactions. */
export class CacheRegistry {
  /** @internal */
  readonly engine: Engine;
  /** @internal */
  readonly calls: Calls;
  /** @internal */
  readonly wiring: Wiring;
  private readonly reader: Reader;
  private readonly caches = new Map<string, LruCache>();
  private readonly handedOut = new Set<string>();

  constructor(options: CacheRegistryOptions = {}) {
    const checked = checkOptions('CacheRegistry', options, REGISTRY_OPTIONS);
    const { defaults = {}, caches = {}, enabled = true, now, onError, onWarning, bus } = checked;
    const { database, maxMemory, mode = 'on', immutable = [], maxLiveRuns = 4 } = checked;

    const settings: RegistrySettings = {
      mode: enabled ? mode : 'disabled',
      hasDatabase: database !== undefined,
      defaultVary: defaults.vary,
      boundsAll: maxMemory !== undefined,
      immutable: [...immutable],
    };
    const [clock, reporter] = [new Clock(now), new Reporter(onError, onWarning)];
    const budget = new MemoryBudget(
      maxMemory === undefined ? defaultMemoryLimit() : toBytes(maxMemory),
      clock,
    );
    this.wiring = new Wiring(
      { clock, reporter, budget, defaults, settings, maxLiveRuns },
      bus,
      checked.consistency !== 'eventual',
    );
    this.engine = this.wiring.engine;
    this.reader = new Reader(this.engine);
    this.calls = new Calls(this.reader, this.wiring.queries, this.handedOut);
    for (const [type, definition] of definitionsIn('CacheRegistry', caches))
      this.define(type, definition);
    // Last, so that a wrong option leaves no driver patched.
    if (database !== undefined) this.wiring.watch(database);
  }

  /** Returns the cache of a type, creating it on first use. Later calls return the same object. */
  getCache<T extends keyof CacheTypes & string>(type: T): LruCache<CacheTypes[T]>;
  getCache<V = Untyped, Getter extends 'sync' | 'async' = 'sync'>(
    type: TypeName,
  ): LruCache<V, Getter>;
  getCache(type: string): LruCache {
    this.engine.types.get(type);
    this.handedOut.add(type);
    return this.reserveCache(type);
  }

  /** @internal Like `getCache`, but a new type is not created until its cache is first used. */
  reserveCache(type: string): LruCache {
    let cache = this.caches.get(type);
    if (cache === undefined) this.caches.set(type, (cache = new LruCache(type, this.reader)));
    return cache;
  }

  /** Sets a type's options, and drops what it has cached so far. Throws the second time. */
  define<T extends TypeName>(type: T, options: CacheOptions<ValueOf<T>>): void;
  define<V>(type: TypeName, options: CacheOptions<V>): void;
  define(type: string, options: CacheOptions): void {
    this.engine.forgetLoads(this.engine.types.define(type, options));
  }

  getCaches(): LruCache[] {
    return Array.from(this.engine.types.all(), ({ name }) => this.reserveCache(name));
  }

  /** Empties every cache, in one event, and drops the answers of cached queries. */
  clearAllCaches(): void {
    this.engine.transactions.write([{ kind: 'all', cause: 'clear' }]);
  }

  /** Removes the entries of every type that have one of these tags. */
  invalidateTags(tags: Tags): void {
    this.engine.transactions.write(tagWrites('invalidateTags', tags));
  }

  /** The statistics of each type, by type name. */
  getStats(): Record<string, CacheStats> {
    return Object.fromEntries(
      this.getCaches().map((cache) => [cache.getValueType(), cache.getStats()]),
    );
  }

  /** What each method and statement has gained, and why it misses. Log it as a string, or serve it as JSON. */
  getReport(): CacheReport {
    const { types, budget, shared, subscribers } = this.engine;
    for (const type of types.all()) sweep(this.engine, type);
    this.wiring.queries?.tidy();
    const memory = {
      used: budget.used,
      limit: budget.limit === Infinity ? null : Math.floor(budget.limit),
    };
    const { hasPeers, buses } = this.wiring;
    const methods = [...types.all()].flatMap(({ table }) => table.usages.all());
    const queries = shared.answers?.usages.all() ?? [];
    return reportOf(
      { methods, queries },
      {
        mode: this.engine.mode,
        memory,
        ...this.wiring.queries?.traffic.report(),
        ...(subscribers.runs > 0 && {
          live: { subscribers: subscribers.all.size, runs: subscribers.runs },
        }),
        warnings: this.engine.reporter.warnings,
        ...(hasPeers && { bus: { peers: buses.peers, writeWaits: { ...buses.waits } } }),
      },
    );
  }

  /** Changes `mode` while the app runs. `'off'` also drops all that was loaded. */
  setMode(mode: CacheMode): void {
    const { types, shared, transactions } = this.engine;
    checkValue('setMode', 'the mode', mode, MODE);
    if (this.engine.isDisabled) return;
    types.registry.mode = mode;
    for (const { table } of types.all()) table.settings = table.settings.with({});
    if (mode !== 'off') return;
    for (const type of types.all()) shared.dropLoaded(type);
    if (shared.answers) this.engine.backlog.removeFrom(shared.answers, () => 'resync');
    transactions.flushEvents(transactions.current());
  }

  /** Reports whether the bus, the stores, the database watcher and its change feed are working. */
  getHealth(): CacheHealth {
    return this.wiring.health();
  }

  /** Calls `handler` with each event that concerns one of `types`, or with every event. */
  registerCacheChangedHandler(
    handler: CacheChangeHandler,
    types: TypeName | readonly TypeName[] | null = null,
  ): CacheHandlerHandle {
    return this.engine.listeners.register(handler, types);
  }

  /**
   * Runs `work`, sync or async, so that the cache stays correct whether it succeeds or fails, and
   * listeners get one event. Put it around a database transaction; it does not start one.
   */
  transaction<T>(work: () => T, options: TransactionOptions = {}): T {
    checkValue('transaction', 'the work', work, FUNCTION);
    const checked = checkOptions('transaction', options, TRANSACTION_OPTIONS);
    return runToEnd(this.calls.begin(checked), work, true);
  }

  /**
   * Runs `work`, sync or async, with its `SELECT`s answered from memory where that is safe. That ends when
   * `work` settles, takes a lock or begins a transaction. Throws without a `database`.
   */
  cachedQueries<T>(work: () => T, options?: CachedQueriesOptions): Settling<T> {
    checkValue('cachedQueries', 'the work', work, FUNCTION);
    const checked =
      options === undefined ? {} : checkOptions('cachedQueries', options, COVER_OPTIONS);
    const cover = this.calls.queries('cachedQueries').cover(sourceOf(work), checked);
    return cover.runToEnd(work) as Settling<T>;
  }

  /** @internal The cumulative counters of each type, which `resetStats` does not affect. */
  totals(): { type: string; stats: CacheStats; invalidations: ReadonlyMap<string, number> }[] {
    return Array.from(this.engine.types.all(), (type) => {
      const { usages, size, weight } = sweep(this.engine, type);
      return {
        type: type.name,
        stats: statsSince(new Counters(), usages.total(), size, weight),
        invalidations: usages.invalidations(),
      };
    });
  }

  /** Connects the bus, the stores and the change feed. Waits a second at most. Never rejects. */
  start(): Promise<void> {
    return this.wiring.start();
  }

  /** Waits until writes are sent, acknowledged and received, and mismatches reported. Rejects after 5 s. */
  async sync(): Promise<void> {
    await Promise.all([this.wiring.sync(), this.engine.mismatches.settled()]);
  }

  /** Sends pending writes for up to a second, then closes the registry's own connections. */
  close(): Promise<void> {
    return this.wiring.close();
  }
}

/** Lists the definitions, including `__proto__`, which an object literal makes its prototype. */
export function definitionsIn(where: string, caches: CacheDefinitions): [string, CacheOptions][] {
  checkValue(where, 'the caches', caches, RECORD);
  const prototype = Object.getPrototypeOf(caches) as object | null;
  const hidden: [string, CacheOptions][] =
    prototype === null || Object.hasOwn(prototype, 'constructor') ? [] : [['__proto__', prototype]];
  const named = Object.entries(caches).filter(([, options]) => options !== undefined);
  return [...hidden, ...(named as [string, CacheOptions][])];
}
