import type { Key } from '../keys/key-text.js';
import { splitKey, withoutLabel } from '../keys/variants.js';
import type { RemovalCause } from '../options/cache-options.js';
import type { EntryTable } from '../storage/entry-table.js';
import type { Entry } from '../storage/entry.js';
import { handOut } from '../values/capture.js';
import type { CacheChangeEvent, CacheEntry, KeyChange, TypeChanges } from './change-event.js';

export type ChangeCause = Exclude<RemovalCause, 'replace'> | 'load';

/** One change, recorded when it happens and converted to part of an event on delivery. */
export interface Change {
  readonly table: EntryTable;
  readonly key: Key;
  readonly entry: Entry | undefined;
  readonly cause: ChangeCause;
  readonly inserts: boolean;
  /** For an insert: it took the place of an entry that listeners may hold. */
  readonly replaced: boolean;
  readonly remote: boolean;
}

export function showEntry(entry: Entry): CacheEntry<unknown> {
  const alternateKeys = new Set<string>();
  for (const { name, key } of entry.details.aliases) {
    if (name === undefined) alternateKeys.add(splitKey(key).key);
  }
  return { key: splitKey(entry.key).key, value: handOut(entry), alternateKeys };
}

/** The event list that a change belongs in, or undefined if that list is switched off. */
export function listOf({ inserts, cause, table }: Change): keyof TypeChanges | undefined {
  if (inserts) return 'inserts';
  switch (cause) {
    case 'delete':
      return 'deleteRemoves';
    case 'size':
    case 'expiry':
      return table.settings.dispatchLruRemoves ? 'lruRemoves' : undefined;
    case 'clear':
      return table.settings.dispatchClearRemoves ? 'clearRemoves' : undefined;
    default:
      return 'invalidations';
  }
}

/** The event for these changes, or undefined if none of them is reported to listeners. */
export function buildEvent(changes: readonly Change[]): CacheChangeEvent | undefined {
  const event = { valueTypes: new Set<string>() } as CacheChangeEvent;
  const invalidated = new Map<EntryTable, Set<Key>>();
  let order = 0;
  for (const change of changes) {
    const { table, key, cause, remote } = change;
    const list = listOf(change);
    if (list === undefined) continue;
    if (list === 'invalidations') {
      // A transaction may invalidate one key many times. List it once.
      const keys = invalidated.get(table) ?? new Set<Key>();
      if (keys.has(key)) continue;
      invalidated.set(table, keys.add(key));
    } else {
      invalidated.get(table)?.delete(key);
    }
    if (!event.valueTypes.has(table.type)) {
      event.valueTypes.add(table.type);
      event[table.type] = {
        inserts: [],
        deleteRemoves: [],
        invalidations: [],
        lruRemoves: [],
        clearRemoves: [],
      };
    }

    const target: object[] = (event[table.type] as TypeChanges)[list];
    const { key: text, variant } = splitKey(key);
    let listed: KeyChange<string> & Partial<CacheEntry<unknown>>;
    if (list === 'invalidations' || list === 'deleteRemoves') {
      listed = { key: text, order: order++, cause, remote };
    } else {
      const { value, alternateKeys } = showEntry(change.entry as Entry);
      listed = { key: text, value, alternateKeys, order: order++, cause, remote };
    }
    if (variant !== undefined) listed.variant = withoutLabel(variant);
    target.push(listed);
  }
  return order === 0 ? undefined : event;
}
