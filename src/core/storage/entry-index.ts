import type { Key } from '../keys/key-text.js';
import { NONE } from '../support/none.js';
import type { DependencyIndex } from './dependency-index.js';
import { type Alias, EMPTY, type Entry } from './entry.js';

export interface EntriesByKey {
  readonly size: number;
  get(key: Key): Entry | undefined;
  /** The entry's key must be new. */
  add(entry: Entry): void;
  remove(entry: Entry): void;
  /** Each entry may be removed when it is given. */
  oldestFirst(): Iterable<Entry>;
}

/** Finds entries by primary key, alternate key and dependency name. It has no order or limit. */
export class EntryIndex {
  private readonly byAlias = new Map<string | undefined, Map<Key, Entry>>();

  /** @param byName - Shared with the other types. Undefined for entries that no write looks for. */
  constructor(
    readonly byKey: EntriesByKey,
    private readonly byName: DependencyIndex | undefined,
  ) {}

  /** By named key, or else by primary key and then by unnamed key. */
  find(key: Key, by: string | undefined): Entry | undefined {
    if (by === undefined) {
      const entry = this.byKey.get(key);
      if (entry !== undefined || this.byAlias.size === 0) return entry;
    }
    return this.holder(key, by);
  }

  get hasAliases(): boolean {
    return this.byAlias.size > 0;
  }

  /** The entries by their alternate key of this name. Always returns the same map. */
  space(name: string | undefined): Map<Key, Entry> {
    let space = this.byAlias.get(name);
    if (space === undefined) this.byAlias.set(name, (space = new Map()));
    return space;
  }

  /** The entry that holds an alternate key. */
  holder(key: Key, name: string | undefined): Entry | undefined {
    return this.byAlias.get(name)?.get(key);
  }

  /** The other entries that must be removed before `key` can have these alternate keys. */
  rivals(key: Key, aliases: readonly Alias[]): readonly Entry[] {
    if (aliases.length === 0) return NONE;
    const rivals: Entry[] = [];
    for (const alias of aliases) {
      const holder = this.holder(alias.key, alias.name);
      const shadow = alias.name === undefined ? this.byKey.get(alias.key) : undefined;
      if (holder !== undefined && holder.key !== key) rivals.push(holder);
      if (shadow?.is(EMPTY) && shadow.key !== key) rivals.push(shadow);
    }
    return rivals.length > 1 ? [...new Set(rivals)] : rivals;
  }

  /** The entry's keys must be free. */
  add(entry: Entry): void {
    this.byKey.add(entry);
    if (hasOtherNames(entry)) this.addOtherNames(entry);
  }

  remove(entry: Entry): void {
    this.byKey.remove(entry);
    if (hasOtherNames(entry)) this.removeOtherNames(entry);
  }

  private addOtherNames(entry: Entry): void {
    for (const { name, key } of entry.details.aliases) this.space(name).set(key, entry);
    if (this.byName) for (const name of entry.details.names) this.byName.add(name, entry);
  }

  private removeOtherNames(entry: Entry): void {
    for (const { name, key } of entry.details.aliases) this.byAlias.get(name)?.delete(key);
    if (this.byName) for (const name of entry.details.names) this.byName.remove(name, entry);
  }
}

function hasOtherNames({ details }: Entry): boolean {
  return details.aliases.length + details.names.length > 0;
}
