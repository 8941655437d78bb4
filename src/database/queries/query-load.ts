import { DependencyCollector } from '../../core/dependencies/collector.js';
import { obstacleLiftedBy } from '../../core/dependencies/dependencies.js';
import { EVERYTHING } from '../../core/dependencies/names.js';
import type { Engine } from '../../core/engine.js';
import { CacheMismatchError } from '../../core/errors.js';
import type { Reason } from '../../core/reasons/reason.js';
import { REASONS } from '../../core/reasons/reasons.js';
import type { Usage } from '../../core/report/usage.js';
import type { EntryTable } from '../../core/storage/entry-table.js';
import { DISPROVED, type Entry, SHARED } from '../../core/storage/entry.js';
import type { PendingAnswer, QueryAnswer } from '../cache-database.js';
import { answerEntry, type KeptAnswer } from './answer-table.js';

/** A statement on its way to the server. Like any load, it is kept only if no write wins over it. */
export class QueryLoad extends DependencyCollector implements PendingAnswer {
  private readonly startPosition: number;
  private readonly readAt: number;
  /** The registry's clock counts whole milliseconds, and most statements take less. */
  private readonly sentAt = performance.now();

  /**
   * @param ttlOf - How long the answer is kept, given whether a feed covers it.
   * @param shadowed - In shadow mode, the entry that would have been served.
   */
  constructor(
    private readonly engine: Engine,
    private readonly answers: EntryTable,
    private readonly key: string,
    private readonly usage: Usage,
    private readonly ttlOf: (isFollowed: boolean) => number,
    private readonly shadowed: Entry | undefined,
  ) {
    super();
    this.startPosition = engine.log.hold();
    this.readAt = engine.clock.now();
  }

  get maxBytes(): number {
    return this.engine.budget.largest;
  }

  end(answer?: QueryAnswer): void {
    const { usage, answers, engine } = this;
    const ms = performance.now() - this.sentAt;
    usage.loads++;
    usage.loadMs += ms;
    answers.counters.loads++;
    answers.counters.loadTimeMs += ms;
    try {
      const refusal = answer === undefined ? REASONS.noAnswer : this.keep(answer);
      if (refusal !== undefined) usage.noteNotStored(refusal);
    } finally {
      engine.log.release();
    }
  }

  /** Gives the reason if the answer is not kept. */
  private keep(answer: QueryAnswer): Reason | undefined {
    const { log, clock, transactions, types } = this.engine;
    const { readAt, shadowed, answers } = this;
    const read = this.total();
    const { names, masks } = read;
    const obstacle = obstacleLiftedBy(read, 'none');
    if (obstacle !== undefined) return obstacle;
    if (types.registry.mode === 'off') return REASONS.switchedOff;
    if (log.isBeingWritten(names, masks)) return REASONS.writeInProgress;
    if (
      log.position > this.startPosition &&
      log.isWrittenSince([EVERYTHING, ...names], this.startPosition, undefined, masks)
    )
      return REASONS.writtenDuringLoad;
    if (shadowed?.is(SHARED | DISPROVED) && this.confirms(shadowed, answer, names))
      return undefined;
    const isFollowed = !obstacleLiftedBy(read, 'ttl');
    const ttl = readAt + this.ttlOf(isFollowed) - clock.now();
    if (ttl <= 0) return REASONS.notAdmitted;
    const entry = answerEntry(this.key, { answer, readAt, isFollowed }, read, ttl);
    if (!answers.hasRoomFor(entry.loadedBy(this.usage, answer.bytes))) return REASONS.tooLarge;
    answers.put(entry, 'load');
    // It may have evicted entries that listeners know.
    transactions.flushEvents(undefined);
    return undefined;
  }

  /** Whether the kept answer is what the server gave. If not, it is dropped and reported. */
  private confirms(entry: Entry, fresh: QueryAnswer, freshNames: readonly string[]): boolean {
    const { answers, key } = this;
    const { inquiries } = this.engine;
    const path = (entry.value as KeptAnswer).answer.differenceFrom(fresh);
    answers.counters.verified++;
    if (path === undefined) return true;
    if (entry.is(SHARED)) answers.remove(entry, 'conflict');
    entry.flags |= DISPROVED;
    const mismatch = new CacheMismatchError(
      `The cached query \`${this.usage.name}\``,
      'queries',
      key,
      path,
    );
    const names = [EVERYTHING, ...entry.details.names, ...freshNames];
    if (inquiries.hasRoom)
      inquiries.open(names, this.startPosition, mismatch, answers.counters, this.usage);
    return false;
  }
}
