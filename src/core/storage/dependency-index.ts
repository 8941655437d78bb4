import { isTagName } from '../dependencies/names.js';
import { NONE } from '../support/none.js';
import type { Entry } from './entry.js';

/** Finds entries of all types by dependency name. Most names have one entry, and need no set. */
export class DependencyIndex {
  /** How many of the names are not tags, and so may be touched by a write of a key. */
  nonTags = 0;
  private readonly entries = new Map<string, Entry | Set<Entry>>();

  get size(): number {
    return this.entries.size;
  }

  /** Returns a copy, so that the caller can remove the entries while iterating. */
  get(name: string): readonly Entry[] {
    const held = this.entries.get(name);
    if (held === undefined) return NONE;
    return held instanceof Set ? [...held] : [held];
  }

  add(name: string, entry: Entry): void {
    const held = this.entries.get(name);
    if (held instanceof Set) held.add(entry);
    else if (held !== entry)
      this.entries.set(name, held === undefined ? entry : new Set([held, entry]));
    if (held === undefined && !isTagName(name)) this.nonTags++;
  }

  remove(name: string, entry: Entry): void {
    const held = this.entries.get(name);
    if (held instanceof Set ? !held.delete(entry) || held.size > 0 : held !== entry) return;
    this.entries.delete(name);
    if (!isTagName(name)) this.nonTags--;
  }
}
