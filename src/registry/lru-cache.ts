import type { CacheType } from '../core/caches/cache-type.js';
import {
  checkEntry,
  ENTRY_OPTIONS,
  type EntryRules,
  NO_RULES,
  withVariant,
} from '../core/caches/create-entry.js';
import { requireKeyName, requirePrimaryKey } from '../core/caches/requirements.js';
import { WriteBuilder } from '../core/calls/write-builder.js';
import type { Engine } from '../core/engine.js';
import type { CacheEntry } from '../core/events/change-event.js';
import { showEntry } from '../core/events/change.js';
import { isEncoded, type Key } from '../core/keys/key-text.js';
import { BulkLoad } from '../core/loading/bulk-load.js';
import { callerVariant } from '../core/loading/caller-variant.js';
import { type FastPath, MISSED } from '../core/loading/fast-path.js';
import {
  countEntries,
  countLookup,
  explainEntry,
  hasValue,
  listEntries,
  lookUp,
  sweep,
} from '../core/loading/lookups.js';
import type { Reader } from '../core/loading/reader.js';
import { LoadGroup } from '../core/loading/request.js';
import type { CacheOptions, EntryGetter, EntryInput } from '../core/options/cache-options.js';
import {
  check,
  checkOptions,
  checkValue,
  FUNCTION,
  LIST,
  parseValue,
  TEXT,
} from '../core/options/checks.js';
import type { Untyped } from '../core/options/declared-types.js';
import { type CacheMode, MODE } from '../core/options/mode.js';
import { CACHE_OPTIONS } from '../core/options/settings.js';
import { type CacheStats, Counters, statsSince } from '../core/report/stats.js';
import type { EntryTable } from '../core/storage/entry-table.js';
import type { Entry } from '../core/storage/entry.js';
import { attempt, sleep } from '../core/support/async.js';
import { handOut } from '../core/values/capture.js';
import type { Write } from '../core/writes/write.js';
import { getterRequest, loaderRequest } from './requests.js';

/** The options of one `set`. */
export type SetOptions<V> = Pick<EntryInput<V>, 'ttl' | 'tags'>;

/** The options of one `getOrLoad`. `by` names the alternate key that is asked for. */
export type LoadOptions<V> = SetOptions<V> & { by?: string };

/** The result of `get`. It can be a promise only for a cache that is declared `'async'`. */
export type GetResult<V, Getter> = Getter extends 'async'
  ? V | undefined | Promise<V | undefined>
  : V | undefined;

/** The result of `explain`. A remembered "not found" counts as cached. */
export interface CacheExplanation {
  cached: boolean;
  /** Milliseconds on the registry's clock. `null` if the key is not cached, or never expires. */
  expiresAt: number | null;
  /** Readable descriptions, such as a table and a condition. They may contain keys and values. */
  dependsOn: string[];
}

export type SyncGetter<V> = (key: Untyped) => EntryInput<V> | null | undefined;

const LOAD_OPTIONS = { ...ENTRY_OPTIONS, by: TEXT };
const ARRAY = check('an array', Array.isArray);

/**
 * The cache of one type. Get it from `registry.getCache` or `@InjectLruCache`.
 * Write `LruCache<V, 'async'>` if the type's own entry getter is async.
 */
export class LruCache<V = Untyped, Getter extends 'sync' | 'async' = 'sync'> {
  private opened: CacheType | undefined = undefined;
  private table: EntryTable | undefined = undefined;
  /** Groups the loads made by entry getters. */
  private getters: LoadGroup | undefined = undefined;
  /** Groups the loads made by loaders that are passed to a call, for each `by`. */
  private readonly loaders = new Map<string | undefined, LoadGroup>();
  private baseline = new Counters();

  private readonly name: string;
  private readonly reader: Reader;
  private readonly engine: Engine;
  private readonly fastPath: FastPath;

  /** @internal A new type is not created until the cache is first used. */
  constructor(name: string, reader: Reader) {
    this.name = name;
    this.reader = reader;
    this.engine = reader.engine;
    this.fastPath = reader.fastPath;
  }

  /**
   * Reads by primary or unnamed alternate key, and marks the entry as recently used. A miss calls
   * `entryGetter`, or else the cache's own getter. With `notFromCache`, so does a hit.
   */
  get(key: unknown, notFromCache?: boolean, entryGetter?: null): GetResult<V, Getter>;
  get(key: unknown, notFromCache: boolean | undefined, entryGetter: SyncGetter<V>): V | undefined;
  get(
    key: unknown,
    notFromCache: boolean | undefined,
    entryGetter: EntryGetter<V>,
  ): GetResult<V, 'async'>;
  get(key: unknown, notFromCache?: boolean, entryGetter?: EntryGetter<V> | null): unknown {
    if (notFromCache === undefined && entryGetter === undefined) {
      const table = this.table ?? this.type.table;
      const slot = this.fastPath.get(table, key);
      if (slot > 0) return table.valueAt(slot);
      if (slot === MISSED) return undefined;
    }
    return this.read(key, notFromCache, entryGetter);
  }

  /** Like `get`, but a hit does not change the LRU order. */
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

  /** Reads by a named alternate key, and marks the entry as recently used. Never loads. */
  getBy(name: string, key: unknown): V | undefined {
    requireKeyName(this.type, name, this.type.label);
    const entry = this.lookUp(key, name);
    countLookup(this.type.table, entry);
    return this.show(entry);
  }

  /** Reads without loading, and without changing the statistics or the LRU order. */
  peek(key: unknown): V | undefined {
    return this.show(this.lookUp(key));
  }

  has(key: unknown): boolean {
    return hasValue(this.lookUp(key));
  }

  /** Reports whether a key is cached, until when, and which other writes would remove it. */
  explain(key: unknown): CacheExplanation {
    // Also accept an object key in the encoded form that entries and events report.
    const reported = isEncoded(key) ? lookUp(this.engine, this.type, key as Key) : undefined;
    const entry = reported ?? this.lookUp(key);
    if (entry === undefined) return { cached: false, expiresAt: null, dependsOn: [] };
    const { deadline } = entry;
    const expiresAt = deadline === undefined ? null : deadline - this.engine.clock.lead;
    return { cached: true, expiresAt, dependsOn: explainEntry(this.type, entry) };
  }

  /** Returns the cached value, or calls `loader`. Concurrent misses of a key share one load. */
  getOrLoad<K, R extends V | null | undefined = V>(
    key: K,
    loader: (key: K) => R | PromiseLike<R>,
    options?: LoadOptions<V>,
  ): Promise<V | Extract<R, null | undefined>> {
    return attempt(() => {
      const { type } = this;
      checkValue(type.label, 'the loader', loader, FUNCTION);
      const checked =
        options === undefined ? undefined : checkOptions(type.label, options, LOAD_OPTIONS);
      const group = this.loadersBy(checked?.by);
      const rules = { ttl: checked?.ttl, tags: checked?.tags } as EntryRules;
      type.learn(rules);
      return this.reader.read(loaderRequest(group, key, loader, this.inVariant(rules)));
    }) as Promise<V>;
  }

  /** Loads the missing keys in one call. Returns the values that exist, in the order of `keys`. */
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
      const group = this.loadersBy(undefined);
      return new BulkLoad(this.reader, group, keys, this.inVariant()).read(fetch);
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
      return this.reader.refresh(
        loaderRequest(this.loadersBy(undefined), key, loader, this.inVariant()),
      );
    }) as Promise<V>;
  }

  /** Inserts or updates an entry, and marks it as recently used. */
  set(entry: EntryInput<V>): void;
  set(key: unknown, value: V, options?: SetOptions<V>): void;
  set(key: unknown, value?: V, options?: SetOptions<V>): void {
    if (arguments.length < 2) return this.setAll([key as EntryInput<V>]);
    const checked =
      options === undefined ? undefined : checkOptions(this.type.label, options, ENTRY_OPTIONS);
    const canonical = this.key(key);
    if (options === undefined && this.fastPath.set(this.type, canonical, value)) return;
    const { builder } = this;
    const rules = this.inVariant(checked as EntryRules | undefined);
    this.write([builder.set(builder.entry(canonical, value, rules), rules)]);
  }

  /** Sets all entries in one event, or throws and sets none. */
  setAll(entries: readonly EntryInput<V>[]): void {
    checkValue(this.type.label, "setAll's entries", entries, ARRAY);
    const inputs = Array.from(entries, (entry) =>
      checkEntry(this.type, entry as EntryInput<unknown>),
    );
    this.write(this.builder.setAll(inputs));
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

  /** Deletes by primary key, and returns whether it was cached. Notifies listeners either way. */
  delete(key: unknown): boolean {
    const canonical = this.key(key);
    const entry = lookUp(this.engine, this.type, canonical);
    const wasCached = hasValue(entry) && this.type.keys.bare(entry.key) === canonical;
    this.write([this.builder.delete(canonical)]);
    return wasCached;
  }

  /** Deletes by a named alternate key, and returns whether it was cached. */
  deleteBy(name: string, key: unknown): boolean {
    requireKeyName(this.type, name, this.type.label);
    const write = this.builder.delete(this.key(key), name);
    this.write([write]);
    return write.kind === 'key';
  }

  /** Deletes by primary keys, in one event. */
  deleteAll(keys: Iterable<unknown>): void {
    checkValue(this.type.label, "deleteAll's keys", keys, LIST);
    this.write(Array.from(keys, (key) => this.builder.delete(this.key(key))));
  }

  clear(): void {
    this.write([{ kind: 'type', type: this.type, cause: 'clear' }]);
  }

  /** Removes expired entries. Inserts do this gradually, so it is seldom needed. */
  cleanup(): void {
    sweep(this.engine, this.type);
  }

  /** The unexpired entries, least recently used first. Omits those private to a transaction. */
  getEntries(): CacheEntry<V>[] {
    return listEntries(this.engine, this.type).map((entry) => showEntry(entry) as CacheEntry<V>);
  }

  forEach(fn: (entry: CacheEntry<V>) => void): void {
    for (const entry of this.getEntries()) fn(entry);
  }

  /** The number of entries that `getEntries` returns. */
  getSize(): number {
    return countEntries(this.engine, this.type);
  }

  /** The maximum number of entries, or `null` if unbounded. */
  getMaxSize(): number | null {
    const { maxSize } = this.type.settings;
    return maxSize === Infinity ? null : maxSize;
  }

  /** `0` or `null` is unbounded. Shrinking evicts, in one event. */
  setMaxSize(maxSize: number | null): void {
    this.adjust('maxSize', maxSize);
  }

  /** Changes the type's `mode` while the app runs. `'off'` also drops what it has loaded. */
  setMode(mode: CacheMode): void {
    checkValue(this.type.label, '`mode`', mode, MODE);
    if (mode === 'off') this.engine.shared.dropLoaded(this.type);
    this.adjust('mode', mode);
  }

  getValueType(): string {
    return this.type.name;
  }

  /** Sets what `get` calls on a miss. */
  setEntryGetter(entryGetter: EntryGetter<V> | null): void {
    this.adjust('entryGetter', entryGetter);
  }

  /** Sets whether listeners are notified of evictions and expiry. */
  dispatchLruRemoves(on: boolean): void {
    this.adjust('dispatchLruRemoves', on);
  }

  /** Sets whether listeners are notified of the entries that `clear` removes. */
  dispatchClearRemoves(on: boolean): void {
    this.adjust('dispatchClearRemoves', on);
  }

  getStats(): CacheStats {
    const { usages, size, weight } = sweep(this.engine, this.type);
    return statsSince(this.baseline, usages.total(), size, weight);
  }

  resetStats(): void {
    this.baseline = sweep(this.engine, this.type).usages.total();
  }

  private get type(): CacheType {
    return this.opened ?? this.open();
  }

  private open(): CacheType {
    this.opened = this.engine.types.get(this.name);
    this.table = this.opened.table;
    return this.opened;
  }

  private get builder(): WriteBuilder {
    return new WriteBuilder(this.engine, this.type);
  }

  private key(key: unknown): Key {
    return this.type.keys.of(key, this.type.label);
  }

  private inVariant(rules: EntryRules = NO_RULES): EntryRules {
    return withVariant(rules, callerVariant(this.engine, this.type));
  }

  private lookUp(key: unknown, by?: string): Entry | undefined {
    return lookUp(this.engine, this.type, this.key(key), by);
  }

  private show(entry: Entry | undefined): V | undefined {
    return hasValue(entry) ? (handOut(entry) as V) : undefined;
  }

  private write(writes: readonly Write[]): void {
    this.engine.transactions.write(writes);
  }

  /** Changes one option of a type that is in use. */
  private adjust(name: keyof CacheOptions, value: unknown): void {
    const { clock, transactions } = this.engine;
    const { table, label } = this.type;
    const checked = parseValue(label, `\`${name}\``, value, CACHE_OPTIONS[name]);
    table.settings = table.settings.with({ [name]: checked });
    table.shrink(clock.now());
    transactions.flushEvents(transactions.current(), true);
  }

  private read(
    key: unknown,
    notFromCache?: boolean,
    entryGetter?: EntryGetter<Untyped> | null,
    makesNewest = true,
  ): unknown {
    const { reader, type } = this;
    const getter = entryGetter ?? type.settings.entryGetter;
    if (!notFromCache && (getter === undefined || getter === null)) {
      const entry = this.lookUp(key);
      countLookup(type.table, entry, makesNewest);
      return this.show(entry);
    }
    this.getters ??= this.newGroup(undefined, 'getter');
    const request = getterRequest(this.getters, key, getter, this.inVariant());
    return notFromCache ? reader.refresh(request) : reader.read(request, makesNewest);
  }

  private newGroup(by: string | undefined, kind: LoadGroup['kind']): LoadGroup {
    const { type } = this;
    return new LoadGroup(type, by, type.label, kind, type.table.usages.own);
  }

  private loadersBy(by: string | undefined): LoadGroup {
    let group = this.loaders.get(by);
    if (group === undefined) {
      const { type } = this;
      if (by !== undefined) {
        requireKeyName(type, by, type.label);
        requirePrimaryKey(type, NO_RULES, type.label, '`by`');
      }
      this.loaders.set(by, (group = this.newGroup(by, 'loader')));
    }
    return group;
  }
}
