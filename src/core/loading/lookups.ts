/* The reads that never load: `get` with no getter, `peek`, `has`, `getEntries` and `explain`. */
import type { CacheType } from '../caches/cache-type.js';
import { callerIsIn } from '../dependencies/context-reads.js';
import { describeName, isTagName } from '../dependencies/names.js';
import type { Engine } from '../engine.js';
import { isEncoded, type Key } from '../keys/key-text.js';
import { inVariant, splitKey } from '../keys/variants.js';
import type { EntryTable } from '../storage/entry-table.js';
import { EMPTY, type Entry, SHARED } from '../storage/entry.js';
import { NONE } from '../support/none.js';
import { ofAbsence, ofEntry, ofWholeType } from './call-dependencies.js';
import { callerVariant } from './caller-variant.js';

/** A fresh entry or a remembered "not found", in the caller's variant. */
export function lookUp(engine: Engine, type: CacheType, key: Key, by?: string): Entry | undefined {
  const { variant } = callerVariant(engine, type);
  const place = inVariant(key, variant);
  const entry = variant === null ? undefined : engine.finder.live(type, place, by);
  engine.tracker.current()?.add(entry ? ofEntry(type, entry) : ofAbsence(type, place, by));
  return entry;
}

/** Counts a lookup as a hit or a miss. */
export function countLookup(table: EntryTable, entry: Entry | undefined, makesNewest = true): void {
  if (entry === undefined) table.usages.own.misses++;
  else table.usages.own.hits++;
  if (makesNewest && entry?.is(SHARED)) table.touch(entry);
}

export function hasValue(entry: Entry | undefined): entry is Entry {
  return entry !== undefined && !entry.is(EMPTY);
}

/** The fresh shared entries of the caller's variant, oldest first. */
export function listEntries(engine: Engine, type: CacheType): Entry[] {
  const { variant } = callerVariant(engine, type);
  const { clock, backlog } = engine;
  const all = sweep(engine, type)
    .entries()
    .filter((entry) => clock.isFresh(entry.expiresAt) && !backlog.concerns(type.table, entry))
    .filter(({ key }) => (isEncoded(key) ? splitKey(key).variant : undefined) === variant)
    .filter(({ details }) => callerIsIn(details.dependencies?.variants ?? NONE));
  const outer = engine.tracker.current();
  outer?.add(ofWholeType(type));
  if (outer !== undefined) for (const entry of all) outer.add(ofEntry(type, entry));
  return all;
}

export function countEntries(engine: Engine, type: CacheType): number {
  const isFiltered = type.hasVariants || type.hasConditions;
  const isExact = engine.backlog.sweep(type.table) && engine.backlog.isEmpty;
  return isFiltered || !isExact || engine.tracker.current() !== undefined
    ? listEntries(engine, type).length
    : sweep(engine, type).size;
}

/** Drops what has expired. If that is too much for one step, the rest follows soon. */
export function sweep({ backlog, transactions }: Engine, { table }: CacheType): EntryTable {
  backlog.sweep(table);
  transactions.flushEvents(transactions.current());
  return table;
}

/** In words, what removes an entry beside a write of its own keys. */
export function explainEntry(type: CacheType, { details }: Entry): string[] {
  const { names = NONE, descriptions = NONE } = details.dependencies ?? {};
  const named = [...details.names.filter(isTagName), ...names].flatMap(
    (name) => describeName(name) ?? [],
  );
  const emptiers = type.settings.invalidatedBy.map((other) => `any write of ${other}`);
  return [...new Set([...descriptions, ...named]), ...emptiers];
}
