import type { Key } from '../keys/key-text.js';

/**
 * The loads under way, by key. Often there is just one, and a `Map` that keeps going between empty
 * and not reallocates each time, so the first has a place of its own.
 */
export class PendingLoads<Load = unknown> {
  private firstKey: Key | undefined = undefined;
  private first: Load | undefined = undefined;
  private readonly others = new Map<Key, Load>();

  get(key: Key): Load | undefined {
    if (key === this.firstKey) return this.first;
    return this.others.size === 0 ? undefined : this.others.get(key);
  }

  set(key: Key, load: Load): void {
    if (key === this.firstKey || (this.first === undefined && this.others.size === 0)) {
      this.firstKey = key;
      this.first = load;
    } else {
      this.others.set(key, load);
    }
  }

  /** Forgets a load, unless a newer one has taken its key. */
  remove(key: Key, load: Load): void {
    if (load === this.first) this.firstKey = this.first = undefined;
    else if (this.others.get(key) === load) this.others.delete(key);
  }
}
