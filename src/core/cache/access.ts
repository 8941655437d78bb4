import { meets } from '../dependencies/basis.js';
import { openReadings } from '../dependencies/reading.js';
import type { CacheType } from '../directory/cache-type.js';
import {
  describeEntry,
  type Input,
  NO_RULES,
  type Rules,
  withVariant,
} from '../directory/describe-entry.js';
import { type Entry, NONE } from '../entries/entry.js';
import type { EntryTable } from '../entries/entry-table.js';
import { CacheKeyError } from '../errors.js';
import { foldUuids, isEncoded, type Key } from '../keys/key-text.js';
import { inVariant, splitKey, type Variant, variantOf } from '../keys/variants.js';
import { BulkLoad } from '../loading/bulk-load.js';
import type { Reader } from '../loading/reader.js';
import type { Question, Request, Source } from '../loading/request.js';
import { SharedRun } from '../loading/shared-run.js';
import type { CacheOptions } from '../options/cache-options.js';
import { checkValue } from '../options/checks.js';
import { CACHE_OPTIONS } from '../options/settings.js';
import type { Reporter } from '../support/reporter.js';
import { asInvalidation, keyWrite, setWrite, type Write } from '../writes/write.js';
import type { Engine } from './engine.js';

export const UNDECIDED = Symbol('undecided');

/**
 * The inner face of one type: `LruCache` and the decorators read and write through this alone.
 * Its methods that give writes change nothing, so bad input leaves no trace.
 */
export class Access {
  readonly reporter: Reporter;
  private readonly reader: Reader;
  private readonly table: EntryTable;

  constructor(
    private readonly engine: Engine,
    readonly type: CacheType,
  ) {
    this.reporter = engine.reporter;
    this.reader = engine.reader;
    this.table = type.table;
  }

  key(given: unknown, where: string = this.type.label): Key {
    return this.type.keys.of(given, where);
  }

  /** The caller's variant by the type's `vary`. One that fails gives none, so that nothing is shared. */
  variant(): Variant {
    const { vary } = this.type.settings;
    return vary === undefined ? undefined : this.variantBy(vary, undefined, this.type.label);
  }

  variantBy(vary: () => unknown, instance: object | undefined, where: string): string | null {
    let variant: string | null = null;
    try {
      variant = variantOf(vary, instance, where);
    } catch {
      this.reporter.warnOnce(
        `${where} runs uncached where \`vary\` throws, or gives what cannot be a key. Let it give a key, or nothing.`,
      );
    }
    if (openReadings.count > 0) this.engine.tracker.noteVariant(vary, instance, variant);
    return variant;
  }

  /** These rules, in the caller's variant. */
  rules(rules: Rules = NO_RULES): Rules {
    return withVariant(rules, this.variant());
  }

  /**
   * The commonest hit by the shortest way. Nothing means "ask again in full", and not "miss".
   * @param space - The alternate keys to look in.
   */
  quickHit(
    given: unknown,
    space: ReadonlyMap<Key, Entry> | undefined,
  ): Promise<unknown> | undefined {
    const { table } = this;
    const slot =
      space === undefined ? table.shelf.slotOf(given as Key) : space.get(given as Key)?.slot;
    return slot !== undefined && this.reader.quickHit(table, slot)
      ? table.promiseAt(slot)
      : undefined;
  }

  /** `quickHit` for a read with no getter, which also tells the commonest miss. `UNDECIDED` means "ask again in full". */
  quickGet(given: unknown): unknown {
    const { table, reader } = this;
    const slot = table.shelf.slotOf(given as Key);
    if (slot !== undefined) return reader.quickHit(table, slot) ? table.valueAt(slot) : UNDECIDED;
    if (
      !table.keys.isCanonical(given) ||
      table.index.hasAliases ||
      table.settings.entryGetter ||
      !reader.seesShared(table)
    )
      return UNDECIDED;
    table.counters.misses++;
    return undefined;
  }

  /** The entry for a method's call, if that is a hit and no more. Nothing means "ask `readOn`". */
  plainHit(by: string | undefined, { key, meaning }: Question): Entry | undefined {
    return this.table.settings.verify === 0
      ? this.reader.hit(this.type, key, by, true, meaning)
      : undefined;
  }

  /** A read that never loads. A miss is counted, if the read is. */
  look(
    key: Key,
    by: string | undefined,
    how: 'hit' | 'hit in place' | 'peek' | 'explain',
  ): Entry | undefined {
    const { reader, type } = this;
    const variant = this.variant();
    const place = inVariant(key, variant);
    let entry: Entry | undefined;
    if (variant === null) entry = undefined;
    else if (how === 'explain') entry = reader.live(type, place, by);
    else if (how === 'peek') entry = reader.present(type, place, by);
    else entry = reader.hit(type, place, by, how === 'hit');
    if (entry !== undefined) return entry;
    if (how === 'hit' || how === 'hit in place') type.table.counters.misses++;
    this.engine.tracker
      .current()
      ?.depend([...type.namesOfLookup(place, by), ...type.marksOfEmpty(by)]);
    return undefined;
  }

  /** When an entry expires by the clock that others read. */
  expiryOf({ deadline }: Entry): number | null {
    return deadline === undefined ? null : deadline - this.engine.clock.lead;
  }

  read(request: Request, makesNewest = true): unknown {
    return this.engine.loader.read(request, makesNewest);
  }

  /** `read`, after a `plainHit` that gave nothing. */
  readOn(request: Request): unknown {
    const { loader } = this.engine;
    return this.table.settings.verify === 0 ? loader.miss(request) : loader.read(request);
  }

  reload(request: Request): unknown {
    return this.engine.loader.reload(request);
  }

  /** For a call whose result is adopted later. */
  beginRun(): SharedRun {
    return new SharedRun(this.engine, this.type);
  }

  adopt(request: Request, run: SharedRun): unknown {
    return this.engine.loader.adopt(request, run);
  }

  bulk(source: Source, keys: unknown, rules: Rules, unless?: Request['unless']): BulkLoad {
    return new BulkLoad(this.engine, source, keys, rules, unless);
  }

  /** Whether the caller verifies a hit, or is inside a write method of this type or of one that empties it. */
  get needsSource(): boolean {
    return this.reader.isBeingWritten(this.type) || this.engine.verifier.isChecking;
  }

  /** Notes a call that runs its method with no look at the cache. */
  skip(method: Pick<Request, 'source' | 'rules'>, warning?: string): undefined {
    if (!this.engine.enabled) return;
    this.engine.loader.noteBypass(method);
    if (warning !== undefined) this.reporter.warnOnce(warning);
  }

  /** The live shared entries of the caller's variant, oldest first. */
  entries(): Entry[] {
    const variant = this.variant();
    const all = this.sweptTable()
      .entries()
      .filter(({ key }) => (isEncoded(key) ? splitKey(key).variant : undefined) === variant)
      .filter(({ details }) => meets(details.origin?.basis?.conditions ?? NONE));
    const { tracker } = this.engine;
    tracker.noteAnyOf(this.type);
    if (tracker.current() !== undefined)
      for (const entry of all) tracker.noteEntry(this.type, entry);
    return all;
  }

  get size(): number {
    const isSimple = !this.type.hasVariants && !this.type.hasConditions && openReadings.count === 0;
    return isSimple ? this.sweptTable().size : this.entries().length;
  }

  /** The table without all that has expired, so that what it shows is exact by the clock. */
  sweptTable(): EntryTable {
    const { clock, transactions } = this.engine;
    this.type.table.sweep(Infinity, clock.now());
    transactions.conclude(transactions.current());
    return this.type.table;
  }

  /** Changes one option of a type that is in use. */
  adjust(name: keyof CacheOptions, value: unknown): void {
    const { clock, transactions } = this.engine;
    const { table, label } = this.type;
    checkValue(label, `\`${name}\``, value, CACHE_OPTIONS[name]);
    table.settings = table.settings.with({ [name]: value });
    table.shrink(clock.now());
    transactions.conclude(transactions.current(), true);
  }

  write(writes: readonly Write[]): void {
    this.engine.transactions.write(writes);
  }

  /** One `set`. If it concerns nothing but its own table, no write is built: that would double its cost. */
  set(key: Key, value: unknown, given: Rules): void {
    const { outside, memory, announcer, listeners, log } = this.engine;
    const { type, table } = this;
    const isAlone = outside.isEmpty && memory.isAlone(type) && foldUuids(key) === key;
    if (
      isAlone &&
      given === NO_RULES &&
      !listeners.any &&
      !isEncoded(key) &&
      table.putBare(key, value)
    )
      return log.skip();
    const rules = this.rules(given);
    const entry = this.entry(key, value, rules);
    if (isAlone && rules.variant === undefined && memory.setAlone(type, entry))
      announcer.announce(true);
    else this.write([this.setting(entry, rules)]);
  }

  /** The entry for a new value, which keeps the alternate keys that its key was given. */
  entry(key: Key, value: unknown, rules: Rules): Entry {
    return describeEntry(this.type, key, value, rules, this.givenKeys(key, rules.variant));
  }

  /** The write of an entry. Where `vary` gave nothing, it only removes. */
  setting(entry: Entry, { variant }: Rules): Write {
    const write = setWrite(this.type, entry);
    return variant === null ? asInvalidation(write, 'set') : write;
  }

  /** Later inputs see the alternate keys that earlier ones were given. */
  settingAll(inputs: readonly Input[]): Write[] {
    const { type } = this;
    const variant = this.variant();
    const holders = new Map<Key, Key>();
    const givenTo = new Map<Key, readonly Key[]>();
    return inputs.map(({ key, value, rules, given }) => {
      for (const alias of given) {
        if ((holders.get(alias) ?? this.holderOf(alias, variant) ?? key) !== key) {
          throw new CacheKeyError(
            `${type.label}: an alternate key is already used by another entry. Delete that entry first.`,
          );
        }
        holders.set(alias, key);
      }
      const all = [...(givenTo.get(key) ?? this.givenKeys(key, variant)), ...given];
      if (all.length > 0) givenTo.set(key, all);
      return this.setting(describeEntry(type, key, value, withVariant(rules, variant), all), {
        variant,
      });
    });
  }

  /** Deletes a key, or whichever entity has a named key: under its primary key where that is known. */
  removal(key: Key, name?: string): Write {
    const { type } = this;
    const cause = 'delete';
    const place = inVariant(key, this.variant());
    if (name === undefined) return keyWrite(type, place, cause);
    const holder = this.reader.present(type, place, name);
    if (holder !== undefined)
      return keyWrite(type, holder.key, cause, [{ name, key, given: false }]);
    // Only some entries have a key that a method adds, so any of the others may be the one meant.
    const isOnAll = type.settings.alternateKeys.some((source) => source.name === name);
    return isOnAll ? { kind: 'alias', type, name, key, cause } : { kind: 'type', type, cause };
  }

  private givenKeys(key: Key, variant: Variant): readonly Key[] {
    const { type } = this;
    if (type.keyNames.size === 0) return NONE;
    const place = inVariant(key, variant);
    const entry = this.reader.present(type, place, undefined);
    return entry?.key === place ? type.givenKeysOf(entry) : NONE;
  }

  private holderOf(key: Key, variant: Variant): Key | undefined {
    const { type, reader } = this;
    const alias = inVariant(key, variant);
    let found = reader.present(type, alias, undefined);
    // A primary key hides the unnamed key of the same spelling from reads, but not from this check.
    if (found?.key === alias) {
      const hidden = type.table.index.holder(alias, undefined);
      found = hidden && reader.present(type, hidden.key, undefined);
    }
    return found && type.keys.bare(found.key);
  }
}
