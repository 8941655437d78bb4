import { dependenciesOf } from '../dependencies/basis.js';
import type { CacheType } from '../directory/cache-type.js';
import { ENTRY_OPTIONS, NO_RULES, readInput, type Rules } from '../directory/describe-entry.js';
import { requireKeyName, requirePrimaryKey } from '../directory/requirements.js';
import { EMPTY, type Entry } from '../entries/entry.js';
import { type CacheStats, Counters, statsSince } from '../entries/stats.js';
import { showEntry } from '../events/change.js';
import type { CacheEntry } from '../events/change-event.js';
import { isEncoded, type Key } from '../keys/key-text.js';
import { Source } from '../loading/request.js';
import type { EntryGetter, EntryInput } from '../options/cache-options.js';
import { check, checkOptions, checkValue, FUNCTION, LIST, TEXT } from '../options/checks.js';
import type { Untyped } from '../options/declared-types.js';
import { attempt, sleep } from '../support/async.js';
import { type Access, UNDECIDED } from './access.js';
import { getterRequest, loaderRequest } from './requests.js';

/** The options of one `set`. */
export type SetOptions<V> = Pick<EntryInput<V>, 'ttl' | 'tags'>;

/** The options of one `getOrLoad`. `by` names the alternate key that is asked for. */
export type LoadOptions<V> = SetOptions<V> & { by?: string };

/** What `get` gives. Only a cache that is declared `'async'` may answer with a promise. */
export type GetResult<V, Getter> = Getter extends 'async'
  ? V | undefined | Promise<V | undefined>
  : V | undefined;

/** What `explain` gives. A remembered "not found" counts as cached. */
export interface CacheExplanation {
  cached: boolean;
  /** By the registry's clock. `null` if it is not cached, or never expires. */
  expiresAt: number | null;
  /** In words, such as a table and its condition. They may hold keys and values. */
  dependsOn: string[];
}

type SyncGetter<V> = (key: Untyped) => EntryInput<V> | null | undefined;

const LOAD_OPTIONS = { ...ENTRY_OPTIONS, by: TEXT };
const ARRAY = check('an array', Array.isArray);

/**
 * The cache of one type. Get it from `registry.getCache` or `@InjectLruCache`.
 * Write `LruCache<V, 'async'>` if the type's own entry getter is async.
 */
export class LruCache<V = Untyped, Getter extends 'sync' | 'async' = 'sync'> {
  private opened: Access | undefined = undefined;
  /** The entry getters' loads. */
  private getters: Source | undefined = undefined;
  /** The direct loaders' loads, for each `by`. */
  private readonly loaders = new Map<string | undefined, Source>();
  private baseline = new Counters();

  private readonly open: () => Access;

  /** @internal `open` is called at the first use. */
  constructor(open: () => Access) {
    this.open = open;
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
    const quick = notFromCache || entryGetter ? UNDECIDED : this.access.quickGet(key);
    return quick === UNDECIDED ? this.read(key, notFromCache, entryGetter) : quick;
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
    requireKeyName(this.type, name, this.type.label);
    return this.show(this.access.look(this.key(key), name, 'hit'));
  }

  /** Reads without loading, counting or changing the order. */
  peek(key: unknown): V | undefined {
    return this.show(this.access.look(this.key(key), undefined, 'peek'));
  }

  has(key: unknown): boolean {
    return this.access.look(this.key(key), undefined, 'peek') !== undefined;
  }

  /** Whether a key is cached, until when, and what writes of other things would remove it. */
  explain(key: unknown): CacheExplanation {
    // It also takes a structure's key as entries and events report it.
    const reported = isEncoded(key)
      ? this.access.look(key as Key, undefined, 'explain')
      : undefined;
    const entry = reported ?? this.access.look(this.key(key), undefined, 'explain');
    if (entry === undefined) return { cached: false, expiresAt: null, dependsOn: [] };
    const emptiers = this.type.settings.invalidatedBy.map((type) => `any write of ${type}`);
    return {
      cached: true,
      expiresAt: this.access.expiryOf(entry),
      dependsOn: [...dependenciesOf(entry), ...emptiers],
    };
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
      const rules = { ttl: options?.ttl, tags: options?.tags } as Rules;
      type.learn(rules);
      return this.access.read(loaderRequest(source, key, loader, this.access.rules(rules)));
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
      return this.access.bulk(source, keys, this.access.rules()).read(fetch);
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
      return this.access.reload(
        loaderRequest(this.loadersBy(undefined), key, loader, this.access.rules()),
      );
    }) as Promise<V>;
  }

  /** Inserts or updates an entry, and makes it the newest. */
  set(entry: EntryInput<V>): void;
  set(key: unknown, value: V, options?: SetOptions<V>): void;
  set(key: unknown, value?: V, options?: SetOptions<V>): void {
    if (arguments.length < 2) return this.setAll([key as EntryInput<V>]);
    if (options !== undefined) checkOptions(this.type.label, options, ENTRY_OPTIONS);
    this.access.set(this.key(key), value, (options as Rules) ?? NO_RULES);
  }

  /** Sets all entries in one event, or throws and sets none. */
  setAll(entries: readonly EntryInput<V>[]): void {
    checkValue(this.type.label, "setAll's entries", entries, ARRAY);
    const inputs = Array.from(entries, (entry) =>
      readInput(this.type, entry as EntryInput<unknown>),
    );
    this.access.write(this.access.settingAll(inputs));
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
    const entry = this.access.look(canonical, undefined, 'peek');
    const wasCached = entry !== undefined && this.type.keys.bare(entry.key) === canonical;
    this.access.write([this.access.removal(canonical)]);
    return wasCached;
  }

  /** Deletes by a named alternate key, and says whether it was cached. */
  deleteBy(name: string, key: unknown): boolean {
    requireKeyName(this.type, name, this.type.label);
    const write = this.access.removal(this.key(key), name);
    this.access.write([write]);
    return write.kind === 'key';
  }

  /** Deletes by primary keys, in one event. */
  deleteAll(keys: Iterable<unknown>): void {
    checkValue(this.type.label, "deleteAll's keys", keys, LIST);
    this.access.write(Array.from(keys, (key) => this.access.removal(this.key(key))));
  }

  clear(): void {
    this.access.write([{ kind: 'type', type: this.type, cause: 'clear' }]);
  }

  /** Drops what has expired. Writes do this bit by bit, so it is seldom needed. */
  cleanup(): void {
    this.access.sweptTable();
  }

  /** The live entries that all callers share, oldest first. */
  getEntries(): CacheEntry<V>[] {
    return this.access.entries().map((entry) => showEntry(this.type.table, entry) as CacheEntry<V>);
  }

  forEach(fn: (entry: CacheEntry<V>) => void): void {
    for (const entry of this.getEntries()) fn(entry);
  }

  /** The number of entries that `getEntries` gives. */
  getSize(): number {
    return this.access.size;
  }

  /** `null` is unbounded. */
  getMaxSize(): number | null {
    const { maxSize } = this.type.settings;
    return maxSize === Infinity ? null : maxSize;
  }

  /** `0` or `null` is unbounded. Shrinking evicts, in one event. */
  setMaxSize(maxSize: number | null): void {
    this.access.adjust('maxSize', maxSize);
  }

  getValueType(): string {
    return this.type.name;
  }

  /** Sets what `get` calls on a miss. */
  setEntryGetter(entryGetter: EntryGetter<V> | null): void {
    this.access.adjust('entryGetter', entryGetter);
  }

  /** Whether listeners hear of evictions and expiry. */
  dispatchLruRemoves(on: boolean): void {
    this.access.adjust('dispatchLruRemoves', on);
  }

  /** Whether listeners hear of the entries that `clear` removes. */
  dispatchClearRemoves(on: boolean): void {
    this.access.adjust('dispatchClearRemoves', on);
  }

  getStats(): CacheStats {
    const { counters, size, weight } = this.access.sweptTable();
    return statsSince(this.baseline, counters, size, weight);
  }

  resetStats(): void {
    this.baseline = { ...this.access.sweptTable().counters };
  }

  private get access(): Access {
    return (this.opened ??= this.open());
  }

  private get type(): CacheType {
    return this.access.type;
  }

  private key(key: unknown): Key {
    return this.access.key(key);
  }

  private show(entry: Entry | undefined): V | undefined {
    return entry === undefined || entry.is(EMPTY)
      ? undefined
      : (this.type.table.valueOf(entry) as V);
  }

  private read(
    key: unknown,
    notFromCache?: boolean,
    entryGetter?: EntryGetter<Untyped> | null,
    makesNewest = true,
  ): unknown {
    const { access } = this;
    const getter = entryGetter ?? this.type.settings.entryGetter;
    if (!notFromCache && (getter === undefined || getter === null))
      return this.show(access.look(this.key(key), undefined, makesNewest ? 'hit' : 'hit in place'));
    this.getters ??= new Source(this.type, undefined, this.type.label, 'getter');
    const request = getterRequest(this.getters, key, getter, access.rules());
    return notFromCache ? access.reload(request) : access.read(request, makesNewest);
  }

  private loadersBy(by: string | undefined): Source {
    let source = this.loaders.get(by);
    if (source === undefined) {
      const { type } = this;
      if (by !== undefined) {
        requireKeyName(type, by, type.label);
        requirePrimaryKey(type, NO_RULES, type.label, '`by`');
      }
      this.loaders.set(by, (source = new Source(type, by, type.label, 'loader')));
    }
    return source;
  }
}
