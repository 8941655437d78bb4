import type { Entry } from '../entries/entry.js';
import { EntryIndex } from '../entries/entry-index.js';
import type { Key } from '../keys/key-space.js';
import { ANY_TAG, EVERYTHING } from '../keys/names.js';
import type { CacheType } from '../directory/cache-type.js';
import { casualtiesOf, namesTouchedBy, type Write } from '../writes/write.js';

/** What a transaction sees that others do not: its own entries, and the names that it has written. */
export class Draft<Origin> {
  /** For each name, where its latest write came from. */
  readonly written = new Map<string, Origin>();
  private readonly indexes = new Map<CacheType, EntryIndex>();

  find(type: CacheType, key: Key, by: string | undefined): Entry | undefined {
    return this.indexes.get(type)?.find(key, by);
  }

  /** Whether one of these writes has removed a shared entry, whenever that was cached. */
  hides(type: CacheType, entry: Entry): boolean {
    const isWritten = (name: string): boolean => this.written.has(name);
    return (
      [type.names.anyWrite, ANY_TAG, EVERYTHING].some(isWritten) &&
      type.namesOf(entry).some(isWritten)
    );
  }

  write(write: Write, origin: Origin): void {
    for (const name of namesTouchedBy(write)) this.written.set(name, origin);
    const indexes = write.type === undefined ? this.indexes.values() : [this.indexOf(write.type)];
    for (const index of indexes)
      for (const entry of casualtiesOf(write, index)) index.remove(entry);
    if (write.kind !== 'key') return;
    if (write.entry === undefined) this.forget(write.type, write.key);
    else this.keep(write.type, write.entry);
  }

  keep(type: CacheType, entry: Entry): void {
    const index = this.indexOf(type);
    for (const rival of index.rivals(entry.key, entry.details.aliases)) index.remove(rival);
    this.forget(type, entry.key);
    index.add(entry);
  }

  forget(type: CacheType, key: Key): void {
    const index = this.indexOf(type);
    const entry = index.byKey.get(key);
    if (entry !== undefined) index.remove(entry);
  }

  /** Promises and timers keep an ended transaction alive, so its draft lets go of everything. */
  clear(): void {
    this.written.clear();
    this.indexes.clear();
  }

  private indexOf(type: CacheType): EntryIndex {
    let index = this.indexes.get(type);
    if (index === undefined) this.indexes.set(type, (index = new EntryIndex()));
    return index;
  }
}
