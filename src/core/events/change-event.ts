import type { CacheTypes, Untyped } from '../options/declared-types.js';

/** An entry as `getEntries`, `forEach` and events show it. */
export interface CacheEntry<V = Untyped> {
  key: string;
  value: V;
  /** The unnamed alternate keys. */
  alternateKeys: Set<string>;
}

/** What every change has. */
export interface KeyChange<Cause extends string> {
  key: string;
  /** Counts from 0 across the whole event. */
  order: number;
  cause: Cause;
  /** Whether another instance made the change. */
  remote: boolean;
  /** What `vary` gave, as a string, for an entry of a variant. */
  variant?: string;
}

/** A change that shows the entry that came or went. */
export type EntryChange<V, Cause extends string> = KeyChange<Cause> & CacheEntry<V>;

/** The changes of one type. */
export interface TypeChanges<V = Untyped> {
  inserts: EntryChange<V, 'set' | 'load'>[];
  /** Someone deleted these keys, cached or not. */
  deleteRemoves: KeyChange<'delete'>[];
  /** These may have changed, so fetch them again. */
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
