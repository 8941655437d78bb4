import { type Mask, passesMask, UNMASKED } from '../dependencies/masks.js';
import { isTagName } from '../dependencies/names.js';
import { NONE } from '../support/none.js';
import { SetMap } from '../support/set-map.js';
import type { Entry } from './entry.js';

/** Kept apart by mask, so that a write costs nothing for the entries that it spares. */
type Dependents = SetMap<Mask, Entry>;

const maskIn = ({ details }: Entry, name: string): Mask =>
  details.dependencies?.masks?.get(name) ?? UNMASKED;

/** Finds entries of all types by dependency name. Most names have one entry, and need no set. */
export class DependencyIndex {
  /** How many of the names are not tags, and so may be touched by a write of a key. */
  nonTags = 0;
  private readonly entries = new Map<string, Entry | Dependents>();

  get size(): number {
    return this.entries.size;
  }

  /**
   * The entries that a write of this name concerns, in a list that stays as it is when they are removed.
   * @param isTouched - Tells of the write's other names.
   */
  get(name: string, isTouched: (name: string) => boolean): readonly Entry[] {
    const held = this.entries.get(name);
    if (held === undefined) return NONE;
    if (!(held instanceof SetMap))
      return passesMask(name, maskIn(held, name), isTouched) ? [held] : NONE;
    const found: Entry[] = [];
    for (const [mask, all] of held as Dependents)
      if (passesMask(name, mask, isTouched)) for (const entry of all) found.push(entry);
    return found;
  }

  add(name: string, entry: Entry): void {
    const held = this.entries.get(name);
    if (held === undefined) {
      this.entries.set(name, entry);
      if (!isTagName(name)) this.nonTags++;
    } else if (held !== entry) {
      const dependents = held instanceof SetMap ? held : this.share(name, held);
      dependents.add(maskIn(entry, name), entry);
    }
  }

  remove(name: string, entry: Entry): void {
    const held = this.entries.get(name);
    if (held instanceof SetMap) held.remove(maskIn(entry, name), entry);
    if (held instanceof SetMap ? held.size > 0 : held !== entry) return;
    this.entries.delete(name);
    if (!isTagName(name)) this.nonTags--;
  }

  private share(name: string, first: Entry): Dependents {
    const dependents: Dependents = new SetMap();
    dependents.add(maskIn(first, name), first);
    this.entries.set(name, dependents);
    return dependents;
  }
}
