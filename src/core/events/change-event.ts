import type { CacheTypes, Untyped } from '../options/declared-types.js';

/** An entry as `getEntries`, `forEach` and events show it. */
export interface CacheEntry<V = Untyped> {
  key: string;
  value: V;
  /** The unnamed alternate keys. */
  alternateKeys: Set<string>;
}

/** The fields that all changes have. */
export interface KeyChange<Cause extends string> {
  key: string;
  /** The position of this change in the whole event, from 0. */
  order: number;
  cause: Cause;
  /** Whether the change was made outside this instance. */
  remote: boolean;
  /** The result of `vary` as a string, if the entry belongs to a variant. */
  variant?: string;
}

/** A change that includes the inserted or removed entry. */
export type EntryChange<V, Cause extends string> = KeyChange<Cause> & CacheEntry<V>;

/** The changes of one type. */
export interface TypeChanges<V = Untyped> {
  inserts: EntryChange<V, 'set' | 'load'>[];
  /** Keys that were deleted, whether or not they were cached. */
  deleteRemoves: KeyChange<'delete'>[];
  /** Keys whose values may have changed, and should be fetched again. */
  invalidations: KeyChange<'tag' | 'dependency' | 'conflict' | 'rollback' | 'set' | 'resync'>[];
  /** Empty unless `dispatchLruRemoves` is on. */
  lruRemoves: EntryChange<V, 'size' | 'expiry'>[];
  /** Empty unless `dispatchClearRemoves` is on. */
  clearRemoves: EntryChange<V, 'clear'>[];
}

/** What a listener gets: the changes of each type in `valueTypes`, under the type's name. */
export type CacheChangeEvent = { valueTypes: Set<string> } & {
  [T in keyof CacheTypes]?: TypeChanges<CacheTypes[T]>;
} & Record<string, TypeChanges>;

/** A change together with its type and the name of its list. */
export type ListedChange = {
  [List in keyof TypeChanges]: TypeChanges[List][number] & { type: string; list: List };
}[keyof TypeChanges];

/** All changes of an event, in the order in which they happened. */
export function listChanges(event: CacheChangeEvent): ListedChange[] {
  const listed: ListedChange[] = [];
  for (const type of event.valueTypes) {
    const lists = event[type] as TypeChanges;
    for (const list of Object.keys(lists) as (keyof TypeChanges)[]) {
      for (const change of lists[list]) listed.push({ ...change, type, list } as ListedChange);
    }
  }
  return listed.sort((a, b) => a.order - b.order);
}
