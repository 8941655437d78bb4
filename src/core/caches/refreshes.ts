import type { Key } from '../keys/key-text.js';
import { SetMap } from '../support/set-map.js';

/** A type's running refreshes. One that is stored supersedes the earlier ones of its key. */
export class Refreshes {
  /** Each set is in order of start, and has only those that may still be stored. */
  private readonly byKey = new SetMap<Key, object>();

  begin(key: Key, refresh: object): void {
    this.byKey.add(key, refresh);
  }

  isSuperseded(key: Key, refresh: object): boolean {
    return !this.byKey.get(key)?.has(refresh);
  }

  end(key: Key, refresh: object, isStored: boolean): void {
    for (const other of (isStored && this.byKey.get(key)) || []) {
      if (other === refresh) break;
      this.byKey.remove(key, other);
    }
    this.byKey.remove(key, refresh);
  }
}
