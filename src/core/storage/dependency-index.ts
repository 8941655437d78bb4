import { type Mask, passesMask, UNMASKED } from '../dependencies/masks.js';
import { isTagName } from '../dependencies/names.js';
import { NONE } from '../support/none.js';
import { SetMap } from '../support/set-map.js';
import type { Entry, EntryDetails } from './entry.js';

/** A `Map` copies itself as it grows, and one of millions of names would block the process. */
const SHARDS = 64;

interface Dependent {
  readonly details: Pick<EntryDetails, 'dependencies'>;
}

/** Kept apart by mask, so that a write costs nothing for the entries that it spares. */
type Dependents<T> = SetMap<Mask, T>;

const maskIn = ({ details }: Dependent, name: string): Mask =>
  details.dependencies?.masks?.get(name) ?? UNMASKED;

/** Finds entries of all types, or subscribers, by dependency name. Most names have one entry, and need no set. */
export class DependencyIndex<T extends Dependent = Entry> {
  /** How many of the names are not tags, and so may be touched by a write of a key. */
  nonTags = 0;
  size = 0;
  private readonly shards: Map<string, T | Dependents<T>>[] = [];

  /**
   * The entries that a write of this name concerns, each of which may be removed when it is given.
   * @param isTouched - Tells of the write's other names.
   */
  get(name: string, isTouched: (name: string) => boolean): Iterable<T> {
    const held = this.shardOf(name).get(name);
    if (held === undefined) return NONE;
    if (!(held instanceof SetMap))
      return passesMask(name, maskIn(held, name), isTouched) ? [held] : NONE;
    return passing(name, held as Dependents<T>, isTouched);
  }

  has(name: string): boolean {
    return this.shardOf(name).has(name);
  }

  add(name: string, entry: T): void {
    const shard = this.shardOf(name);
    const held = shard.get(name);
    if (held === undefined) {
      shard.set(name, entry);
      this.size++;
      if (!isTagName(name)) this.nonTags++;
    } else if (held !== entry) {
      const dependents = held instanceof SetMap ? held : this.share(name, held);
      dependents.add(maskIn(entry, name), entry);
    }
  }

  remove(name: string, entry: T): void {
    const shard = this.shardOf(name);
    const held = shard.get(name);
    if (held instanceof SetMap) held.remove(maskIn(entry, name), entry);
    if (held instanceof SetMap ? held.size > 0 : held !== entry) return;
    shard.delete(name);
    this.size--;
    if (!isTagName(name)) this.nonTags--;
  }

  /** Most names end in a key or a hash. */
  private shardOf(name: string): Map<string, T | Dependents<T>> {
    const { length } = name;
    return (this.shards[
      (name.charCodeAt(length - 1) + 11 * (name.charCodeAt(length - 2) | 0)) & (SHARDS - 1)
    ] ??= new Map());
  }

  private share(name: string, first: T): Dependents<T> {
    const dependents: Dependents<T> = new SetMap();
    dependents.add(maskIn(first, name), first);
    this.shardOf(name).set(name, dependents);
    return dependents;
  }
}

function* passing<T>(
  name: string,
  dependents: Dependents<T>,
  isTouched: (name: string) => boolean,
): Iterable<T> {
  for (const [mask, all] of dependents) if (passesMask(name, mask, isTouched)) yield* all;
}
