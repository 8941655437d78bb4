import type { CacheType } from '../caches/cache-type.js';
import type { Change } from '../events/change.js';
import { type Entry, SHARED, UNANNOUNCED } from '../storage/entry.js';
import type { Write } from '../writes/write.js';

/** Something that a transaction did, and that its end must finish or undo. */
export type Action =
  /** Dropped from shared memory at once, and applied at the end. */
  | { readonly kind: 'write'; readonly write: Write }
  /** Loaded after a write, so kept from others until the end. */
  | { readonly kind: 'own load'; readonly type: CacheType; readonly entry: Entry }
  /** Loaded before any write, so shared at once, and dropped if the transaction fails. */
  | {
      readonly kind: 'load';
      readonly type: CacheType;
      readonly entry: Entry;
      readonly isInStore: boolean;
    }
  /** Happened to shared memory, and is announced at the end. */
  | { readonly kind: 'change'; readonly change: Change };

/** Whether an action still needs finishing or undoing, given what has happened to memory since. */
export function stillMatters(action: Action): boolean {
  if (action.kind === 'load') return action.isInStore || action.entry.is(SHARED);
  if (action.kind !== 'change') return true;
  const { table, key, entry, inserts } = action.change;
  const current = table.index.byKey.get(key);
  const held = current?.visible ? current : undefined;
  // A removal stands unless listeners have since been told of a newer entry under its key.
  return inserts ? held === entry : held === undefined || held.is(UNANNOUNCED);
}
