import type { Untyped } from '../cache-types.js';
import { EMPTY, type Entry } from '../entries/entry.js';
import { type CacheStats, Counters, statsSince } from '../entries/stats.js';
import { showEntry } from '../events/change.js';
import type { CacheEntry } from '../events/change-event.js';
import type { Key } from '../keys/key-space.js';
import { BulkLoad, keysIn, LIST, requirePrimaryKey } from '../loading/bulk-load.js';
import { type Request, Source } from '../loading/load.js';
import type { Reader } from '../loading/reader.js';
import type { CacheOptions, EntryGetter, EntryInput } from '../options/cache-options.js';
import { check, checkOptions, checkValue, FUNCTION, TEXT } from '../options/checks.js';
import { CACHE_OPTIONS } from '../options/settings.js';
import { attempt, sleep } from '../support/async.js';
import type { CacheType } from '../types/cache-type.js';
import { ENTRY_OPTIONS, NO_RULES, readInput, type Rules } from '../types/describe-entry.js';
import { keyWrite, type Write } from '../writes/write.js';
import type { Engine } from './engine.js';
import { EntryGetters } from './entry-getters.js';
import { requireKeyName } from './write-builder.js';

/** The options of one `set`. */
export type SetOptions<V> = Pick<EntryInput<V>, 'ttl' | 'tags'>;

/** The options of one `getOrLoad`. `by` names the alternate key that is asked for. */
export type LoadOptions<V> = SetOptions<V> & { by?: string };

/** What `get` gives. Only a cache that is declared `'async'` may answer with a promise. */
export type GetResult<V, Getter> = Getter extends 'async'
  ? V | undefined | Promise<V | undefined>
  : V | undefined;

type SyncGetter<V> = (key: Untyped) => EntryInput<V> | null | undefined;

const LOAD_OPTIONS = { ...ENTRY_OPTIONS, by: TEXT };
const ARRAY = check('an array', Array.isArray);

/**
 * The cache of one type. Get it from `registry.getCache` or `@InjectLruCache`.
 * Write `LruCache<V, 'async'>` if the type's own entry getter is async.
 */
export class LruCache<V = Untyped, Getter extends 'sync' | 'async' = 'sync'> {
  private readonly engine: Engine;
  private readonly reader: Reader;
  private readonly type: CacheType;
  private readonly getters: EntryGetters;
  /** The direct loaders' loads, for each `by`. */
  private readonly loaders = new Map<string | undefined, Source>();
  private baseline = new Counters();

  /** @internal */
  constructor(engine: Engine, type: CacheType) {
    this.engine = engine;
    this.reader = engine.reader;
    this.type = type;
    this.getters = new EntryGetters(engine.loader, type);
  }

  /**
   * Reads by primary or unnamed key, and makes the entry the newest. A miss calls `entryGetter`,
   * or else the cache's own. `notFromCache` calls it even on a hit.
   */
  get(key: unknown, notFromCache?: boolean, entryGetter?: null): GetResult<V, Getter>;
  get(key: unknown, notFromCache: boolean | undefined, entryGetter: SyncGetter<V>): V | undefined;
  get(
    key: unknown,
    notFromCache: boolean | undefined,
    entryGetter: EntryGetter<V>,
  ): GetResult<V, 'async'>;
  get(key: unknown, notFromCache?: boolean, entryGetter?: EntryGetter<V> | null): unknown {
    const quick = notFromCache ? undefined : this.reader.quickHit(this.type, key);
    return quick === undefined ? this.read(key, notFromCache, entryGetter) : quick.value;
  }

  /** `get`, but a hit leaves the order alone. */
  getWithoutLruChange(
    key: unknown,
    notFromCache?: boolean,
    entryGetter?: null,
  ): GetResult<V, Getter>;
  getWithoutLruChange(
    key: unknown,
    notFromCache: boolean | undefined,
    entryGetter: SyncGetter<V>,
  ): V | undefined;
  getWithoutLruChange(
    key: unknown,
    notFromCache: boolean | undefined,
    entryGetter: EntryGetter<V>,
  ): GetResult<V, 'async'>;
  getWithoutLruChange(
    key: unknown,
    notFromCache?: boolean,
    entryGetter?: EntryGetter<V> | null,
  ): unknown {
    return this.read(key, notFromCache, entryGetter, false);
  }

  /** Reads by a named alternate key, and makes the entry the newest. Never loads. */
  getBy(name: string, key: unknown): V | undefined {
    const entry = this.reader.hit(this.type, this.key(key), name);
    if (entry !== undefined && name !== undefined) return this.show(entry);
    requireKeyName(this.type, name, this.type.label);
    this.type.table.counters.misses++;
    return undefined;
  }

  /** Reads without loading, counting or changing the order. */
  peek(key: unknown): V | undefined {
    const entry = this.reader.live(this.type, this.key(key), undefined);
    return entry && this.show(entry);
  }

  has(key: unknown): boolean {
    return this.reader.present(this.type, this.key(key), undefined) !== undefined;
  }

  /** The cached value, or else what `loader` gives. Concurrent misses of a key share one load. */
  getOrLoad<K, R extends V | null | undefined = V>(
    key: K,
    loader: (key: K) => R | PromiseLike<R>,
    options?: LoadOptions<V>,
  ): Promise<V | Extract<R, null | undefined>> {
    return attempt(() => {
      const { type } = this;
      checkValue(type.label, 'the loader', loader, FUNCTION);
      if (options !== undefined) checkOptions(type.label, options, LOAD_OPTIONS);
      const source = this.loadersBy(options?.by);
      const canonical = this.key(key);
      const entry = this.reader.hit(type, canonical, source.by);
      if (entry !== undefined) return type.table.copy(entry.value);
      const rules = { ttl: options?.ttl, tags: options?.tags } as Rules;
      type.learn(rules);
      return this.engine.loader.miss(request(source, canonical, () => loader(key), rules));
    }) as Promise<V>;
  }

  /** Loads the missing keys in one call. Resolves in the order asked, without the absent ones. */
  getMany<K>(
    keys: readonly K[],
    loader: (
      missing: K[],
    ) => Iterable<V | null | undefined> | PromiseLike<Iterable<V | null | undefined>>,
  ): Promise<V[]> {
    return attempt(() => {
      checkValue(this.type.label, 'the loader', loader, FUNCTION);
      requirePrimaryKey(this.type, NO_RULES, this.type.label, 'getMany');
      const fetch = loader as (missing: unknown[]) => unknown;
      const source = this.loadersBy(undefined);
      return new BulkLoad(this.engine, source, keysIn(keys, source), NO_RULES).read(fetch);
    }) as Promise<V[]>;
  }

  /**
   * Loads a key again, through `loader` or else the entry getter, while the old value is still
   * served. If the load fails, the promise rejects and the old value stays.
   */
  refresh<K>(
    key: K,
    loader?: (key: K) => V | null | undefined | PromiseLike<V | null | undefined>,
  ): Promise<V | null | undefined> {
    return attempt(() => {
      if (loader === undefined) return this.read(key, true);
      checkValue(this.type.label, 'the loader', loader, FUNCTION);
      return this.engine.loader.reload(
        request(this.loadersBy(undefined), this.key(key), () => loader(key), NO_RULES),
      );
    }) as Promise<V>;
  }

  /** Inserts or updates an entry, and makes it the newest. */
  set(entry: EntryInput<V>): void;
  set(key: unknown, value: V, options?: SetOptions<V>): void;
  set(key: unknown, value?: V, options?: SetOptions<V>): void {
    if (arguments.length < 2) return this.setAll([key as EntryInput<V>]);
    if (options !== undefined) checkOptions(this.type.label, options, ENTRY_OPTIONS);
    const { engine, type } = this;
    engine.set(
      type,
      engine.writes.entry(type, this.key(key), value, (options as Rules) ?? NO_RULES),
    );
  }

  /** Sets all entries in one event, or throws and sets none. */
  setAll(entries: readonly EntryInput<V>[]): void {
    checkValue(this.type.label, "setAll's entries", entries, ARRAY);
    const inputs = Array.from(entries, (entry) =>
      readInput(this.type, entry as EntryInput<unknown>),
    );
    this.write(this.engine.writes.setAll(this.type, inputs));
  }

  /** `set`, in a later turn of the event loop. */
  setAsync(entry: EntryInput<V>): Promise<void>;
  setAsync(key: unknown, value: V, options?: SetOptions<V>): Promise<void>;
  async setAsync(...args: unknown[]): Promise<void> {
    await sleep(0);
    this.set(...(args as [unknown, V]));
  }

  /** `setAll`, in a later turn of the event loop. */
  async setAllAsync(entries: readonly EntryInput<V>[]): Promise<void> {
    await sleep(0);
    this.setAll(entries);
  }

  /** Deletes by primary key, and says whether it was cached. Listeners hear of it either way. */
  delete(key: unknown): boolean {
    const canonical = this.key(key);
    const wasCached = this.reader.present(this.type, canonical, undefined)?.key === canonical;
    this.write([keyWrite(this.type, canonical, 'delete')]);
    return wasCached;
  }

  /** Deletes by a named alternate key, and says whether it was cached. */
  deleteBy(name: string, key: unknown): boolean {
    requireKeyName(this.type, name, this.type.label);
    const write = this.engine.writes.removeBy(this.type, name, this.key(key), 'delete');
    this.write([write]);
    return write.kind === 'key';
  }

  /** Deletes by primary keys, in one event. */
  deleteAll(keys: Iterable<unknown>): void {
    checkValue(this.type.label, "deleteAll's keys", keys, LIST);
    this.write(Array.from(keys, (key) => keyWrite(this.type, this.key(key), 'delete')));
  }

  clear(): void {
    this.write([{ kind: 'type', type: this.type, cause: 'clear' }]);
  }

  /** Drops what has expired. Writes do this bit by bit, so it is seldom needed. */
  cleanup(): void {
    this.engine.cleanUp(this.type);
  }

  /** The live entries that all callers share, oldest first. */
  getEntries(): CacheEntry<V>[] {
    const table = this.engine.cleanUp(this.type);
    return table.entries().map((entry) => showEntry(table, entry) as CacheEntry<V>);
  }

  forEach(fn: (entry: CacheEntry<V>) => void): void {
    for (const entry of this.getEntries()) fn(entry);
  }

  /** The number of entries that `getEntries` gives. */
  getSize(): number {
    return this.engine.cleanUp(this.type).size;
  }

  /** `null` is unbounded. */
  getMaxSize(): number | null {
    const { maxSize } = this.type.settings;
    return maxSize === Infinity ? null : maxSize;
  }

  /** `0` or `null` is unbounded. Shrinking evicts, in one event. */
  setMaxSize(maxSize: number | null): void {
    const { clock, transactions } = this.engine;
    this.adjust('maxSize', maxSize);
    this.type.table.shrink(clock.now());
    transactions.conclude(transactions.current(), true);
  }

  getValueType(): string {
    return this.type.name;
  }

  /** Sets what `get` calls on a miss. */
  setEntryGetter(entryGetter: EntryGetter<V> | null): void {
    this.adjust('entryGetter', entryGetter);
  }

  /** Whether listeners hear of evictions and expiry. */
  dispatchLruRemoves(on: boolean): void {
    this.adjust('dispatchLruRemoves', on);
  }

  /** Whether listeners hear of the entries that `clear` removes. */
  dispatchClearRemoves(on: boolean): void {
    this.adjust('dispatchClearRemoves', on);
  }

  getStats(): CacheStats {
    const { counters, size, weight } = this.engine.cleanUp(this.type);
    return statsSince(this.baseline, counters, size, weight);
  }

  resetStats(): void {
    this.baseline = { ...this.engine.cleanUp(this.type).counters };
  }

  private key(key: unknown): Key {
    return this.type.keys.of(key, this.type.label);
  }

  private show(entry: Entry): V | undefined {
    return entry.is(EMPTY) ? undefined : (this.type.table.copy(entry.value) as V);
  }

  private write(writes: readonly Write[]): void {
    this.engine.transactions.write(writes);
  }

  private adjust<K extends keyof CacheOptions>(name: K, value: CacheOptions<V>[K]): void {
    const { table, label } = this.type;
    checkValue(label, `\`${name}\``, value, CACHE_OPTIONS[name]);
    table.settings = table.settings.with({ [name]: value });
  }

  private read(
    key: unknown,
    notFromCache?: boolean,
    entryGetter?: EntryGetter<Untyped> | null,
    makesNewest = true,
  ): unknown {
    const canonical = this.key(key);
    if (notFromCache) return this.getters.reload(canonical, key, entryGetter);
    const entry = this.reader.hit(this.type, canonical, undefined, makesNewest);
    return entry === undefined ? this.getters.miss(canonical, key, entryGetter) : this.show(entry);
  }

  private loadersBy(by: string | undefined): Source {
    let source = this.loaders.get(by);
    if (source === undefined) {
      const { type } = this;
      if (by !== undefined) {
        requireKeyName(type, by, type.label);
        requirePrimaryKey(type, NO_RULES, type.label, '`by`');
      }
      this.loaders.set(by, (source = new Source(type, by, type.label)));
    }
    return source;
  }
}

function request(source: Source, key: Key, fetch: () => unknown, rules: Rules): Request {
  return { source, key, fetch, rules, isAsync: true, unless: undefined };
}
