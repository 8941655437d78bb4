import type { WriteLog } from '../dependencies/write-log.js';
import type { Announcer } from '../events/announcer.js';
import type { WriteSource } from '../report/usage.js';
import type { Effort } from '../storage/effort.js';
import type { EntryTable } from '../storage/entry-table.js';
import type { Entry } from '../storage/entry.js';
import { backgroundSleep } from '../support/async.js';
import type { Clock } from '../support/clock.js';
import { hitHazards, runInNoContext } from '../support/context.js';
import type { WriteCause } from './write.js';

/** Why an entry has to go, or undefined if it may stay. */
export type RemovalRule = (entry: Entry, table: EntryTable) => WriteCause | undefined;

interface PendingRemoval {
  /** The write log's position. Entries that are stored from then on are not concerned. */
  readonly position: number;
  readonly causeOf: RemovalRule;
  readonly source: WriteSource | undefined;
  readonly isRemote: boolean;
}

/**
 * The removals that were too large for one step. What they concern is served to nobody from the start, as each lookup
 * asks `settle`. It leaves memory, and listeners hear of it, in further steps.
 */
export class Backlog {
  /** All tables of the registry. */
  tables: () => EntryTable[] = () => [];
  private removals: readonly PendingRemoval[] = [];
  private isWorking = false;
  private hasExpired = false;

  constructor(
    readonly effort: Effort,
    private readonly log: WriteLog,
    private readonly clock: Clock,
    private readonly announcer: Announcer,
  ) {}

  get isEmpty(): boolean {
    return this.removals.length === 0;
  }

  add(causeOf: RemovalRule, source?: WriteSource): void {
    if (this.isEmpty) hitHazards.count++;
    const position = this.log.skip();
    this.removals = [
      ...this.removals,
      { position, causeOf, source, isRemote: this.announcer.remote },
    ];
    this.work();
  }

  /** Removes a table's entries by a rule: as many as one step can, and the rest later. */
  removeFrom(table: EntryTable, causeOf: (entry: Entry) => WriteCause | undefined): void {
    const { effort } = this;
    const endOfStep = effort.endOfSharedStep();
    for (const entry of table.slots.oldestFirst()) {
      if (effort.spent++ > endOfStep)
        return this.add((it, holder) => (holder === table ? causeOf(it) : undefined));
      const cause = causeOf(entry);
      if (cause !== undefined) table.remove(entry, cause);
    }
  }

  /** The same for what has expired. Says whether none is left. */
  sweep(table: EntryTable): boolean {
    const [endOfStep, now] = [this.effort.endOfSharedStep(), this.clock.now()];
    while (this.effort.spent++ <= endOfStep) if (table.sweep(1, now) === 0) return true;
    this.hasExpired = true;
    this.work();
    return false;
  }

  /** Whether a removal concerns the entry. */
  concerns(table: EntryTable, entry: Entry): boolean {
    return this.removals.some(
      ({ position, causeOf }) => position > entry.checkedAt && causeOf(entry, table) !== undefined,
    );
  }

  /** Removes the entry now if a removal concerns it, and says whether one did. */
  settle(table: EntryTable, entry: Entry): boolean {
    for (const { position, causeOf, source, isRemote } of this.removals) {
      const cause = position > entry.checkedAt ? causeOf(entry, table) : undefined;
      if (cause === undefined) continue;
      this.announcer.remote = isRemote;
      table.remove(entry, cause, source);
      this.announcer.remote = false;
      return true;
    }
    return false;
  }

  private work(): void {
    if (this.isWorking) return;
    this.isWorking = true;
    void runInNoContext(async () => {
      while (!this.isEmpty || this.hasExpired) await this.pass();
      this.isWorking = false;
    });
  }

  /** Goes once through every table, which ends the removals that were there at its start. */
  private async pass(): Promise<void> {
    const { effort } = this;
    const ended = this.removals.length;
    let endOfStep = -Infinity;
    const pause = async (): Promise<void> => {
      this.announcer.announce(false);
      await backgroundSleep(0);
      ({ endOfStep } = effort);
    };
    this.hasExpired = false;
    await pause();
    for (const table of this.tables()) {
      while (table.sweep(1, this.clock.now()) > 0) if (effort.spent++ > endOfStep) await pause();
      for (let slot = 1; ended > 0 && slot < table.slots.capacity; slot++) {
        const entry = table.slots.entryIn(slot);
        effort.spent +=
          entry && !this.settle(table, entry) ? ended * (1 + entry.details.names.length / 8) : 1;
        if (effort.spent > endOfStep) await pause();
      }
    }
    this.removals = this.removals.slice(ended);
    if (ended > 0 && this.isEmpty) hitHazards.count--;
    this.announcer.announce(false);
  }
}
