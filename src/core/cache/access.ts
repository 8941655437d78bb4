import type { CacheType } from '../directory/cache-type.js';
import { describeEntry, type Input, type Rules } from '../directory/describe-entry.js';
import { type Entry, NONE } from '../entries/entry.js';
import type { EntryTable } from '../entries/entry-table.js';
import { CacheKeyError } from '../errors.js';
import type { Key } from '../keys/key-space.js';
import { type AskedKeys, BulkLoad } from '../loading/bulk-load.js';
import type { Reader } from '../loading/reader.js';
import type { Request, Source } from '../loading/request.js';
import type { CacheOptions } from '../options/cache-options.js';
import { checkValue } from '../options/checks.js';
import { CACHE_OPTIONS } from '../options/settings.js';
import type { Reporter } from '../support/reporter.js';
import { keyWrite, setWrite, type Write } from '../writes/write.js';
import type { Engine } from './engine.js';

/**
 * The inner face of one type: `LruCache` and the decorators read and write through this alone.
 * Its methods that give writes change nothing, so bad input leaves no trace.
 */
export class Access {
  readonly reporter: Reporter;
  private readonly reader: Reader;

  constructor(
    private readonly engine: Engine,
    readonly type: CacheType,
  ) {
    this.reporter = engine.reporter;
    this.reader = engine.reader;
  }

  key(given: unknown, where: string = this.type.label): Key {
    return this.type.keys.of(given, where);
  }

  /** The commonest hit by the shortest way. Nothing means "ask again in full", and not "miss". */
  quickHit(given: unknown): Entry | undefined {
    return this.reader.quickHit(this.type, given);
  }

  /** A read that never loads. A miss is counted, if the read is. */
  look(key: Key, by: string | undefined, how: 'hit' | 'hit in place' | 'peek'): Entry | undefined {
    if (how === 'peek') return this.reader.present(this.type, key, by);
    const entry = this.reader.hit(this.type, key, by, how === 'hit');
    if (entry === undefined) this.type.table.counters.misses++;
    return entry;
  }

  read(request: Request, makesNewest = true): unknown {
    return this.engine.loader.read(request, makesNewest);
  }

  reload(request: Request): unknown {
    return this.engine.loader.reload(request);
  }

  /** Where writes stand now, for a call whose result is adopted later. */
  get position(): number {
    return this.engine.log.position;
  }

  adopt(request: Request, startedAt: number): unknown {
    return this.engine.loader.adopt(request, startedAt);
  }

  bulk(source: Source, keys: AskedKeys, rules: Rules, unless?: Request['unless']): BulkLoad {
    return new BulkLoad(this.engine, source, keys, rules, unless);
  }

  /** Whether the caller is inside a write method of this type, or of one that empties it. */
  get isBeingWritten(): boolean {
    return this.reader.isBeingWritten(this.type);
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
  set(entry: Entry): void {
    const { outside, memory, announcer } = this.engine;
    if (outside.isEmpty && memory.setAlone(this.type, entry)) announcer.announce(true);
    else this.write([setWrite(this.type, entry)]);
  }

  /** The entry for a new value, which keeps the alternate keys that its key was given. */
  entry(key: Key, value: unknown, rules: Rules): Entry {
    return describeEntry(this.type, key, value, rules, this.givenKeys(key));
  }

  /** Later inputs see the alternate keys that earlier ones were given. */
  settingAll(inputs: readonly Input[]): Write[] {
    const { type } = this;
    const holders = new Map<Key, Key>();
    const givenTo = new Map<Key, readonly Key[]>();
    return inputs.map(({ key, value, rules, given }) => {
      for (const alias of given) {
        if ((holders.get(alias) ?? this.holderOf(alias) ?? key) !== key) {
          throw new CacheKeyError(
            `${type.label}: an alternate key is already used by another entry. Delete that entry first.`,
          );
        }
        holders.set(alias, key);
      }
      const all = [...(givenTo.get(key) ?? this.givenKeys(key)), ...given];
      if (all.length > 0) givenTo.set(key, all);
      return setWrite(type, describeEntry(type, key, value, rules, all));
    });
  }

  /** Deletes a key, or whichever entity has a named key: under its primary key where that is known. */
  removal(key: Key, name?: string): Write {
    const { type } = this;
    const cause = 'delete';
    if (name === undefined) return keyWrite(type, key, cause);
    const holder = this.reader.present(type, key, name);
    if (holder !== undefined)
      return keyWrite(type, holder.key, cause, [{ name, key, given: false }]);
    // Only some entries have a key that a method adds, so any of the others may be the one meant.
    const isOnAll = type.settings.alternateKeys.some((source) => source.name === name);
    return isOnAll ? { kind: 'alias', type, name, key, cause } : { kind: 'type', type, cause };
  }

  private givenKeys(key: Key): readonly Key[] {
    const { type } = this;
    const entry = type.keyNames.size === 0 ? undefined : this.reader.present(type, key, undefined);
    return entry?.key === key ? entry.givenKeys() : NONE;
  }

  private holderOf(alias: Key): Key | undefined {
    const { type } = this;
    const found = this.reader.present(type, alias, undefined);
    if (found?.key !== alias) return found?.key;
    // A primary key hides the unnamed key of the same spelling from reads, but not from this check.
    const hidden = type.table.index.holder(alias, undefined);
    return hidden && this.reader.present(type, hidden.key, undefined)?.key;
  }
}
