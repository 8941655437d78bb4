import type { Entry } from '../entries/entry.js';
import type { EntryIndex } from '../entries/entry-index.js';
import type { MarkIndex } from '../entries/mark-index.js';
import { foldUuids, type Key } from '../keys/key-text.js';
import { namesTouchedBy, type Write, type WriteCause } from './write.js';

/** Where entries are held: the shared tables, or a transaction's draft. */
export interface Holdings {
  readonly marks: MarkIndex;
  typeNames(): Iterable<string>;
  indexOf(type: string): EntryIndex;
  remove(type: string, entry: Entry, cause: WriteCause): void;
}

/** Removes what a write makes old, but for the entry in a key write's own place. */
export function removeCasualties(write: Write, held: Holdings): void {
  if (write.kind === 'all') {
    for (const type of held.typeNames())
      removeAll(held, type, held.indexOf(type).byKey.values(), write.cause);
    return;
  }
  if (write.type !== undefined) removeByKey(write, write.type.name, held);
  if (held.marks.size === 0) return;
  for (const name of namesTouchedBy(write)) {
    for (const entry of held.marks.get(name)) {
      const { type } = entry.details;
      if (write.kind === 'key' && type === write.type.name && entry.key === write.place) continue;
      held.remove(type, entry, causeFor(write, name, entry));
    }
  }
}

function removeByKey(write: Write, type: string, held: Holdings): void {
  const index = held.indexOf(type);
  if (write.kind === 'type') {
    removeAll(held, type, index.byKey.values(), write.cause);
  } else if (write.kind === 'alias') {
    for (const key of new Set([write.key, foldUuids(write.key)])) {
      const holder = index.holder(key, write.name);
      if (holder !== undefined) held.remove(type, holder, write.cause);
    }
  } else if (write.kind === 'key') {
    const { place, aliases } = write;
    const folded = foldUuids(write.key);
    const twin = folded === place ? undefined : index.byKey.get(folded);
    if (twin !== undefined) held.remove(type, twin, write.cause);
    removeAll(held, type, index.rivals(place, aliases), 'conflict');
    for (const { name, key } of aliases) {
      const lower = foldUuids(key);
      if (lower !== key)
        removeAll(
          held,
          type,
          index.rivals(place, [{ name, key: lower, given: false }]),
          'conflict',
        );
    }
  }
}

function removeAll(
  held: Holdings,
  type: string,
  entries: readonly Entry[],
  cause: WriteCause,
): void {
  for (const entry of entries) held.remove(type, entry, cause);
}

/** The write's own cause for what it names, and `dependency` for what was only made from that. */
function causeFor(write: Write, name: string, entry: Entry): WriteCause {
  if (write.kind === 'names') return write.cause;
  const { marks, origin } = entry.details;
  if (write.kind === 'tag')
    return marks.indexOf(name) < (origin?.basis?.ownMarks ?? Infinity) ? write.cause : 'dependency';
  if (write.type?.name !== entry.details.type) return 'dependency';
  const { names } = write.type;
  const spells = (key: Key, by?: string): boolean => names.otherSpellings(key, by).includes(name);
  if (spells(entry.key)) return write.cause;
  if (!entry.details.aliases.some((alias) => spells(alias.key, alias.name))) return 'dependency';
  return write.kind === 'key' ? 'conflict' : write.cause;
}
