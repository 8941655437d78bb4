import type { Dependencies } from '../../core/dependencies/dependencies.js';
import type { Engine } from '../../core/engine.js';
import { CacheSettings } from '../../core/options/settings.js';
import type { QueryAnswer } from '../cache-database.js';
import { EntryTable, type TableObserver } from '../../core/storage/entry-table.js';
import { Entry, EntryDetails } from '../../core/storage/entry.js';
import { ignore } from '../../core/support/async.js';
import { NONE } from '../../core/support/none.js';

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

/** A table for the answers of cached queries, which writes reach like any type's, and which no listener hears of. */
export function createAnswerTable({ clock, reporter, budget, shared, types }: Engine): EntryTable {
  const settings = CacheSettings.of('Cached queries', {}, { maxSize: null }, types.registry);
  const services = { clock, reporter, budget, byName: shared.byName, observer: UNHEARD };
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
