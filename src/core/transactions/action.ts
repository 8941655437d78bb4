import type { CacheType } from '../caches/cache-type.js';
import type { Change } from '../events/change.js';
import { type Entry, SHARED, UNANNOUNCED } from '../storage/entry.js';
import type { Write } from '../writes/write.js';

/** Something that a transaction did, and that its end must finish or undo. */
export type Action =
  /** A write. It invalidates the shared cache at once, and is applied in full at the end. */
  | { readonly kind: 'write'; readonly write: Write }
  /** A load before any write. Its entry is shared at once, and dropped if the transaction fails. */
  | {
      readonly kind: 'load';
      readonly type: CacheType;
      readonly entry: Entry;
      readonly isInStore: boolean;
    }
  /** A change to the shared cache, whose event is held back until the end. */
  | { readonly kind: 'change'; readonly change: Change };

/** Whether an action still needs finishing or undoing, given the shared cache's current state. */
export function stillMatters(action: Action): boolean {
  if (action.kind === 'load') return action.isInStore || action.entry.is(SHARED);
  if (action.kind !== 'change') return true;
  const { table, key, entry, inserts } = action.change;
  const current = table.index.byKey.get(key);
  const held = current?.visible ? current : undefined;
  // A removal stands unless listeners have since been told of a newer entry under its key.
  return inserts ? held === entry : held === undefined || held.is(UNANNOUNCED);
}
