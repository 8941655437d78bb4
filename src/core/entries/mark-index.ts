import { isTagName } from '../keys/names.js';
import { type Entry, NONE } from './entry.js';

/** Finds the entries of all types by their marks. Most marks have one entry, and need no set. */
export class MarkIndex {
  /** How many of the names are not tags, and so may be touched by a write of a key. */
  ofKeys = 0;
  private readonly byName = new Map<string, Entry | Set<Entry>>();

  get size(): number {
    return this.byName.size;
  }

  /** A copy, which stays as it is while they are removed. */
  get(name: string): readonly Entry[] {
    const held = this.byName.get(name);
    if (held === undefined) return NONE;
    return held instanceof Set ? [...held] : [held];
  }

  add(name: string, entry: Entry): void {
    const held = this.byName.get(name);
    if (held instanceof Set) held.add(entry);
    else if (held !== entry)
      this.byName.set(name, held === undefined ? entry : new Set([held, entry]));
    if (held === undefined && !isTagName(name)) this.ofKeys++;
  }

  remove(name: string, entry: Entry): void {
    const held = this.byName.get(name);
    if (held instanceof Set ? !held.delete(entry) || held.size > 0 : held !== entry) return;
    this.byName.delete(name);
    if (!isTagName(name)) this.ofKeys--;
  }
}
