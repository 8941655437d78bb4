import type { Dependencies } from '../../core/dependencies/dependencies.js';
import type { Engine } from '../../core/engine.js';
import { CacheSettings } from '../../core/options/settings.js';
import { EntryTable, type TableObserver } from '../../core/storage/entry-table.js';
import { Entry, EntryDetails } from '../../core/storage/entry.js';
import { ignore } from '../../core/support/async.js';
import { NONE } from '../../core/support/none.js';
import { WriteStamps } from '../../core/writes/write-stamps.js';
import type { QueryAnswer } from '../cache-database.js';

/** No type can have this name. */
const NO_TYPE = '';
const UNHEARD: TableObserver = { inserted: ignore, hidden: ignore, released: ignore };

/** The value of an answer's entry. */
export interface KeptAnswer {
  readonly answer: QueryAnswer;
  /** When its statement was sent. */
  readonly readAt: number;
  /** Whether a feed reports others' writes of all that it read. */
  readonly isFollowed: boolean;
}

/** A table for the answers of cached queries. No listener hears of them, so no write has to find them. */
export function createAnswerTable({
  clock,
  reporter,
  budget,
  log,
  shared,
  types,
}: Engine): EntryTable {
  const settings = CacheSettings.of('Cached queries', {}, { maxSize: null }, types.registry);
  const services = { clock, reporter, budget, log, byName: undefined, observer: UNHEARD };
  shared.stamps = new WriteStamps(budget);
  return (shared.answers = new EntryTable(NO_TYPE, settings, services));
}

export function answerEntry(key: string, kept: KeptAnswer, read: Dependencies, ttl: number): Entry {
  return new Entry(
    key,
    kept,
    new EntryDetails(NO_TYPE, ttl, 0, NONE, read.names, undefined, read),
    0,
  );
}
