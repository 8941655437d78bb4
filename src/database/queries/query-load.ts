import { DependencyCollector } from '../../core/dependencies/collector.js';
import { type Dependencies, obstacleLiftedBy } from '../../core/dependencies/dependencies.js';
import { EVERYTHING } from '../../core/dependencies/names.js';
import type { Engine } from '../../core/engine.js';
import { CacheMismatchError, QUERIES } from '../../core/errors.js';
import { refusalToAdmit } from '../../core/loading/admission.js';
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
    private readonly onRead: (read: Dependencies) => void,
  ) {
    super();
    this.startPosition = engine.log.hold();
    this.readAt = engine.clock.now();
  }

  get maxBytes(): number {
    return this.engine.budget.largest;
  }

  end(answer?: QueryAnswer): void {
    const { usage, engine } = this;
    usage.loads++;
    const ms = performance.now() - this.sentAt;
    usage.loadTimeMs += ms;
    if (answer !== undefined) usage.payoff.noteLoad(ms);
    try {
      const refusal = answer === undefined ? REASONS.noAnswer : this.keep(answer);
      if (refusal !== undefined) usage.noteNotStored(refusal);
    } finally {
      engine.log.release(this.startPosition);
    }
  }

  /** Gives the reason if the answer is not kept. */
  private keep(answer: QueryAnswer): Reason | undefined {
    const { engine, readAt, shadowed, answers } = this;
    const { log, clock, transactions } = engine;
    const read = this.total();
    this.onRead(read);
    const obstacle = obstacleLiftedBy(read, 'none');
    if (obstacle !== undefined) return obstacle;
    if (engine.mode === 'off') return REASONS.switchedOff;
    const isFollowed = !obstacleLiftedBy(read, 'ttl');
    const ttl = readAt + this.ttlOf(isFollowed) - clock.now();
    const entry = answerEntry(this.key, { answer, readAt, isFollowed }, read, ttl)
      .measured(answer, true)
      .loadedBy(this.usage);
    const isOutdated =
      log.position > this.startPosition &&
      log.isWrittenSince([EVERYTHING, ...read.names], this.startPosition, undefined, read.masks);
    const refusal = refusalToAdmit(engine, answers, { entry, read, isOutdated });
    const isRaced = isOutdated || refusal === REASONS.writeInProgress;
    const isComparable =
      shadowed?.is(SHARED | DISPROVED) && !engine.shared.stamps?.writeOf(shadowed);
    if (!isRaced && shadowed && isComparable && this.confirms(shadowed, answer, read.names))
      return undefined;
    if (refusal !== undefined) return refusal;
    answers.put(entry, 'load');
    // It may have evicted entries that listeners know.
    transactions.flushEvents(undefined);
    return undefined;
  }

  /** Whether the kept answer is what the server gave. If not, it is dropped and reported. */
  private confirms(entry: Entry, fresh: QueryAnswer, freshNames: readonly string[]): boolean {
    const { answers: table, key, usage, startPosition: since } = this;
    const path = (entry.value as KeptAnswer).answer.differenceFrom(fresh);
    usage.verified++;
    if (path === undefined) return true;
    const error = new CacheMismatchError(`The cached query \`${usage.name}\``, QUERIES, key, path);
    const names = [EVERYTHING, ...entry.details.names, ...freshNames];
    this.engine.mismatches.disprove({ table, entry, usage, isShadow: true, error, names, since });
    return false;
  }
}
