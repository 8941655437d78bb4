import { DependencyCollector } from '../dependencies/collector.js';
import { hasObstacle } from '../dependencies/dependencies.js';
import { EVERYTHING } from '../dependencies/names.js';
import type { Engine } from '../engine.js';
import { CacheMismatchError } from '../errors.js';
import type { PendingAnswer, QueryAnswer } from '../ports/cache-database.js';
import { type Entry, SHARED } from '../storage/entry.js';
import type { AnswerTable, KeptAnswer } from './answer-table.js';

/** A statement on its way to the server. Like any load, it is kept only if no write wins over it. */
export class QueryLoad extends DependencyCollector implements PendingAnswer {
  private readonly startPosition: number;
  private readonly readAt: number;

  /**
   * @param ttlOf - How long the answer is kept, given whether a feed covers it.
   * @param shadowed - In shadow mode, the entry that would have been served.
   */
  constructor(
    private readonly engine: Engine,
    private readonly answers: AnswerTable,
    private readonly key: string,
    private readonly ttlOf: (isFollowed: boolean) => number,
    private readonly shadowed: Entry | undefined,
  ) {
    super();
    this.startPosition = engine.log.hold();
    this.readAt = engine.clock.now();
  }

  get maxBytes(): number {
    return this.answers.budget.largest;
  }

  end(answer?: QueryAnswer): void {
    try {
      if (answer !== undefined) this.keep(answer);
    } finally {
      this.engine.log.release();
    }
  }

  private keep(answer: QueryAnswer): void {
    const { log, clock } = this.engine;
    const { readAt, shadowed } = this;
    const read = this.total();
    const { names } = read;
    if (hasObstacle(read, 'none') || log.isBeingWritten(names)) return;
    const isOutdated =
      log.position > this.startPosition &&
      log.isWrittenSince([EVERYTHING, ...names], this.startPosition);
    if (isOutdated || (shadowed?.is(SHARED) && this.confirms(shadowed, answer))) return;
    const isFollowed = !hasObstacle(read, 'ttl');
    const ttl = readAt + this.ttlOf(isFollowed) - clock.now();
    if (ttl > 0) this.answers.put(this.key, { answer, readAt, isFollowed }, names, ttl);
  }

  /** Whether the kept answer is what the server gave. If not, it is dropped and reported. */
  private confirms(entry: Entry, fresh: QueryAnswer): boolean {
    const { answers, key } = this;
    const { inquiries } = this.engine;
    const path = (entry.value as KeptAnswer).answer.differenceFrom(fresh);
    answers.counters.verified++;
    if (path === undefined) return true;
    answers.remove(entry);
    const mismatch = new CacheMismatchError(fresh.name, 'queries', key, path);
    const names = [EVERYTHING, ...entry.details.names, ...this.names];
    if (inquiries.hasRoom) inquiries.open(names, this.startPosition, answers.counters, mismatch);
    return false;
  }
}
