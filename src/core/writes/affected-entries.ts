import { passesMask } from '../dependencies/masks.js';
import { foldUuids, type Key } from '../keys/key-text.js';
import type { WriteSource } from '../report/usage.js';
import type { DependencyIndex } from '../storage/dependency-index.js';
import type { EntryIndex } from '../storage/entry-index.js';
import type { Entry } from '../storage/entry.js';
import { NONE } from '../support/none.js';
import type { RemovalRule } from './backlog.js';
import { namesTouchedBy, type Write, type WriteCause } from './write.js';

/** Where entries are held: the shared tables, or a transaction's draft. */
export interface EntryHolder {
  readonly byName: DependencyIndex;
  /** This write has removed as many entries as one step may. */
  readonly hasHadEnough: boolean;
  typeNames(): Iterable<string>;
  indexOf(type: string): EntryIndex;
  remove(type: string, entry: Entry, cause: WriteCause, source: WriteSource | undefined): void;
}

/**
 * Removes the entries that a write makes stale, except the one under a key write's own key. Gives a rule for those
 * that are left, if the holder has had enough.
 */
export function removeAffectedEntries(write: Write, held: EntryHolder): RemovalRule | undefined {
  if (write.type !== undefined) removeByKey(write, write.type.name, held);
  const emptied =
    write.kind === 'all' ? held.typeNames() : write.kind === 'type' ? [write.type.name] : NONE;
  for (const type of emptied) {
    for (const entry of held.indexOf(type).byKey.oldestFirst()) {
      if (held.hasHadEnough) return ruleOf(write);
      held.remove(type, entry, write.cause, write.source);
    }
  }
  // A write of a type's keys touches no tag.
  if (
    write.kind === 'all' ||
    (write.type === undefined ? held.byName.size : held.byName.nonTags) === 0
  )
    return undefined;
  const names = namesTouchedBy(write);
  let touched: Set<string> | undefined;
  const isTouched = (name: string): boolean => (touched ??= new Set(names)).has(name);
  for (const name of names) {
    for (const entry of held.byName.get(name, isTouched)) {
      if (held.hasHadEnough) return ruleOf(write);
      if (!isOwnEntry(write, entry))
        held.remove(entry.details.type, entry, causeFor(write, name, entry), write.source);
    }
  }
  return undefined;
}

/** Finds by the entry what the indexes would have found by the write. */
function ruleOf(write: Write): RemovalRule {
  const touched = new Set(namesTouchedBy(write));
  const isTouched = (name: string): boolean => touched.has(name);
  return (entry, table) => {
    if (write.kind === 'all' || (write.kind === 'type' && table === write.type.table))
      return write.cause;
    const { names, dependencies } = entry.details;
    const name = names.find(
      (it) => isTouched(it) && passesMask(it, dependencies?.masks?.get(it), isTouched),
    );
    return name === undefined || isOwnEntry(write, entry)
      ? undefined
      : causeFor(write, name, entry);
  };
}

function isOwnEntry(write: Write, { details, key }: Entry): boolean {
  return write.kind === 'key' && details.type === write.type.name && key === write.place;
}

function removeByKey(write: Write, type: string, held: EntryHolder): void {
  const index = held.indexOf(type);
  const remove = (entry: Entry | undefined, cause = write.cause): void =>
    entry && held.remove(type, entry, cause, write.source);
  if (write.kind === 'alias') {
    for (const key of new Set([write.key, foldUuids(write.key)]))
      remove(index.holder(key, write.name));
  } else if (write.kind === 'key') {
    const { place, aliases } = write;
    const folded = foldUuids(write.key);
    if (folded !== place) remove(index.byKey.get(folded));
    for (const rival of index.rivals(place, aliases)) remove(rival, 'conflict');
    for (const alias of aliases) {
      const lower = foldUuids(alias.key);
      if (lower === alias.key) continue;
      for (const rival of index.rivals(place, [{ ...alias, key: lower }]))
        remove(rival, 'conflict');
    }
  }
}

/** The write's own cause for what it names, and `dependency` for what was only made from that. */
function causeFor(write: Write, name: string, entry: Entry): WriteCause {
  const { dependencies } = entry.details;
  if (write.cause === 'tag')
    return (dependencies?.tags.includes(name) ?? true) ? write.cause : 'dependency';
  if (write.kind === 'names') return write.cause;
  if (write.type?.name !== entry.details.type) return 'dependency';
  const { names } = write.type;
  const spells = (key: Key, by?: string): boolean => names.otherSpellings(key, by).includes(name);
  if (spells(entry.key)) return write.cause;
  if (!entry.details.aliases.some((alias) => spells(alias.key, alias.name))) return 'dependency';
  return write.kind === 'key' ? 'conflict' : write.cause;
}
