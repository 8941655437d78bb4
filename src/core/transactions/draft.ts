import type { CacheType } from '../caches/cache-type.js';
import { EVERYTHING } from '../dependencies/names.js';
import type { Key } from '../keys/key-text.js';
import { DependencyIndex } from '../storage/dependency-index.js';
import type { Entry } from '../storage/entry.js';
import { type EntriesByKey, EntryIndex } from '../storage/entry-index.js';
import { type EntryHolder, removeAffectedEntries } from '../writes/affected-entries.js';
import { namesTouchedBy, type Write } from '../writes/write.js';

class OwnEntries implements EntriesByKey {
  private readonly entries = new Map<Key, Entry>();

  get size(): number {
    return this.entries.size;
  }

  get(key: Key): Entry | undefined {
    return this.entries.get(key);
  }

  add(entry: Entry): void {
    this.entries.set(entry.key, entry);
  }

  remove(entry: Entry): void {
    this.entries.delete(entry.key);
  }

  oldestFirst(): Iterable<Entry> {
    return this.entries.values();
  }
}

/** A transaction's private view: the values that it has set, and the names that it has written. */
export class Draft<Step> implements EntryHolder {
  /** For each name, the journal step of its latest write. */
  readonly written = new Map<string, Step>();
  /** It holds only what its transaction has set. */
  readonly hasHadEnough = false;
  byName = new DependencyIndex();
  private readonly indexes = new Map<string, EntryIndex>();

  find(type: CacheType, key: Key, by: string | undefined): Entry | undefined {
    return this.indexes.get(type.name)?.find(key, by);
  }

  /** Whether the transaction's writes hide a shared entry, even one that was cached after them. */
  hides(type: CacheType, entry: Entry): boolean {
    const isWritten = (name: string): boolean => this.written.has(name);
    if (entry.details.names.some(isWritten)) return true;
    return [type.names.anyWrite, EVERYTHING].some(isWritten) && type.namesOf(entry).some(isWritten);
  }

  write(write: Write, step: Step): void {
    for (const name of namesTouchedBy(write)) this.written.set(name, step);
    removeAffectedEntries(write, this);
    if (write.kind !== 'key') return;
    if (write.entry === undefined) this.forget(write.type, write.place);
    else this.keep(write.type, write.entry);
  }

  private keep(type: CacheType, entry: Entry): void {
    const index = this.indexOf(type.name);
    for (const rival of index.rivals(entry.key, entry.details.aliases)) index.remove(rival);
    this.forget(type, entry.key);
    index.add(entry);
  }

  private forget(type: CacheType, key: Key): void {
    const index = this.indexOf(type.name);
    const entry = index.byKey.get(key);
    if (entry !== undefined) index.remove(entry);
  }

  /** Promises and timers keep an ended transaction alive, so its draft must release everything. */
  clear(): void {
    this.written.clear();
    this.indexes.clear();
    if (this.byName.size > 0) this.byName = new DependencyIndex();
  }

  typeNames(): Iterable<string> {
    return this.indexes.keys();
  }

  remove(type: string, entry: Entry): void {
    this.indexOf(type).remove(entry);
  }

  indexOf(type: string): EntryIndex {
    let index = this.indexes.get(type);
    if (index === undefined)
      this.indexes.set(type, (index = new EntryIndex(new OwnEntries(), this.byName)));
    return index;
  }
}
