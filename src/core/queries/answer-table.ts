import type { Engine } from '../engine.js';
import { CacheSettings } from '../options/settings.js';
import type { QueryAnswer } from '../ports/cache-database.js';
import { EntryTable, type TableObserver } from '../storage/entry-table.js';
import { Entry, EntryDetails, SHARED } from '../storage/entry.js';
import { type MemoryBudget, MemoryCharge } from '../storage/memory-budget.js';
import type { Counters } from '../storage/stats.js';
import { ignore } from '../support/async.js';
import { NONE } from '../support/none.js';

/** No type can have this name. */
const NO_TYPE = '';
/** Measured on Node 20: an entry with its key and its place in the budget, and a name with its place in the index. */
const ENTRY_BYTES = 800;
const NAME_BYTES = 130;

/** The value of an answer's entry. */
export interface KeptAnswer {
  readonly answer: QueryAnswer;
  /** When its statement was sent. */
  readonly readAt: number;
  /** Whether a feed reports others' writes of all that it read. */
  readonly isFollowed: boolean;
}

type ChargedAnswer = KeptAnswer & { readonly charge: MemoryCharge };

/** The answers of cached queries, in a table that writes reach like any type's, and that no listener hears of. */
export class AnswerTable {
  private readonly table: EntryTable;

  constructor(
    { clock, reporter, shared, types }: Engine,
    readonly budget: MemoryBudget,
  ) {
    const settings = CacheSettings.of('Cached queries', {}, { maxSize: null }, types.registry);
    const observer: TableObserver = {
      inserted: ignore,
      hidden: ignore,
      released: (_table, { value }) => budget.remove((value as ChargedAnswer).charge),
    };
    this.table = new EntryTable(NO_TYPE, settings, clock, observer, reporter, shared.byName);
    shared.answers = this.table;
  }

  get counters(): Counters {
    return this.table.counters;
  }

  /** The entry, fresh or not. Its value is a `KeptAnswer`. */
  get(key: string): Entry | undefined {
    return this.table.slots.get(key);
  }

  touch({ value }: Entry): void {
    this.budget.touch((value as ChargedAnswer).charge);
  }

  put(key: string, kept: KeptAnswer, names: readonly string[], ttl: number): void {
    const { table, budget } = this;
    const bytes = kept.answer.bytes + ENTRY_BYTES + key.length + NAME_BYTES * names.length;
    if (bytes > budget.largest) return;
    const charge = new MemoryCharge(bytes, () => table.remove(entry, 'size'));
    const { answer, readAt, isFollowed } = kept;
    const value: ChargedAnswer = { answer, readAt, isFollowed, charge };
    const entry = new Entry(key, value, new EntryDetails(NO_TYPE, ttl, 0, NONE, names), 0);
    table.put(entry, 'load');
    if (entry.is(SHARED)) budget.add(charge);
  }

  remove(entry: Entry): void {
    this.table.remove(entry, 'conflict');
  }
}
