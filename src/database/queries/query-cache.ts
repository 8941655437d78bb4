import type { Dependencies, Source } from '../../core/dependencies/dependencies.js';
import type { Engine } from '../../core/engine.js';
import { ASYNC_HIT, REGULAR_HIT, SOURCE_HIT, TRACKED_HIT } from '../../core/loading/leases.js';
import { barToCachedQueries, expectCachedQueries } from '../../core/loading/uncached.js';
import { DURATION, type Duration } from '../../core/options/checks.js';
import { type CacheMode, MODE, mostCautious } from '../../core/options/mode.js';
import { DEFAULT_TTL, parseTtl } from '../../core/options/settings.js';
import type { Reason } from '../../core/reasons/reason.js';
import { REASONS } from '../../core/reasons/reasons.js';
import { seldomHits } from '../../core/report/diagnosis.js';
import type { KeyPart } from '../../core/report/key-variety.js';
import type { Usage } from '../../core/report/usage.js';
import type { EntryTable } from '../../core/storage/entry-table.js';
import type { Entry } from '../../core/storage/entry.js';
import { currentContext } from '../../core/support/context.js';
import { SetMap } from '../../core/support/set-map.js';
import type { PendingAnswer, QueryAnswer, QueryCaller } from '../cache-database.js';
import { createAnswerTable, type KeptAnswer } from './answer-table.js';
import { CoverReads, type DecidingReads, type Place } from './deciding-reads.js';
import { QueryCover } from './query-cover.js';
import { QueryLoad } from './query-load.js';
import { Traffic } from './traffic.js';

const QUERY_HIT = REGULAR_HIT | ASYNC_HIT;

export interface CachedQueriesOptions {
  /** The greatest age of an answer. By default a minute, or no limit for what the feed covers. */
  ttl?: Duration;
  /** In `'shadow'`, every statement goes to the server, and an answer that would have been wrong is reported. */
  mode?: CacheMode;
}

export const COVER_OPTIONS = { ttl: DURATION, mode: MODE };

/** One registry's cached queries: who is covered, and which answers they may have. */
export class QueryCache {
  readonly answers: EntryTable;
  mode: CacheMode = 'on';
  readonly deciding: DecidingReads = new SetMap();
  private ttl: number | undefined = undefined;
  readonly traffic: Traffic;

  constructor(readonly engine: Engine) {
    this.answers = createAnswerTable(engine);
    this.traffic = new Traffic(engine, this.answers.usages);
    expectCachedQueries();
  }

  configure({ ttl, mode = 'on' }: CachedQueriesOptions): void {
    this.ttl = parseTtl(ttl);
    this.mode = mode;
    this.traffic.hasCovers = true;
  }

  /** A new cover inside the caller's context. */
  cover(place: Place, { ttl, mode }: CachedQueriesOptions): QueryCover {
    this.traffic.hasCovers = true;
    return new QueryCover(this, place, parseTtl(ttl), mode);
  }

  /** The open covers around the caller, innermost first. */
  covers(): QueryCover[] {
    const covers = currentContext().covers as readonly QueryCover[];
    return covers.filter(({ open, cache }) => open && cache === this);
  }

  /** Undefined if no cover is around the caller, and none was that has read. */
  caller(): QueryCaller | undefined {
    if (!this.traffic.hasCovers || this.engine.isDisabled) return undefined;
    const context = currentContext();
    const covers = (context.covers as readonly QueryCover[]).filter(
      ({ open, reads, cache }) => (open || reads) && cache === this,
    );
    return covers.length === 0
      ? undefined
      : new CoveredCaller(this, covers, barToCachedQueries(context));
  }

  /** Removes an answer if a write has made it stale, and says whether it did. */
  dropIfWritten(entry: Entry): boolean {
    const { shared, backlog } = this.engine;
    if (backlog.settle(this.answers, entry)) return true;
    const write = shared.stamps?.writeOf(entry);
    if (write !== undefined) this.answers.remove(entry, write.cause, write.source);
    return write !== undefined;
  }

  /** Removes stale and expired answers for one step, so that the figures of a small cache are exact. */
  tidy(): void {
    const { backlog } = this.engine;
    const { effort } = backlog;
    const endOfStep = effort.endOfSharedStep();
    for (const entry of this.answers.slots.oldestFirst()) {
      if ((effort.spent += entry.details.names.length) > endOfStep) break;
      this.dropIfWritten(entry);
    }
    backlog.sweep(this.answers);
  }

  /** @param coverTtl - The least ttl of the covers around a caller. */
  maxAge(coverTtl: number | undefined, isFollowed: boolean): number {
    return coverTtl ?? this.ttl ?? (isFollowed ? Infinity : DEFAULT_TTL);
  }
}

/** The covers around one statement. They may end while it waits in its connection's queue. */
class CoveredCaller implements QueryCaller {
  private readonly ttl: number | undefined;
  /** In shadow mode, the entry that would have been served. */
  private shadowed: Entry | undefined = undefined;
  private whySent = REASONS.notKept;

  constructor(
    private readonly cache: QueryCache,
    private readonly covers: readonly QueryCover[],
    private readonly bar: Reason | undefined,
  ) {
    for (const { ttl, open } of covers)
      if (open && ttl !== undefined) this.ttl = Math.min(ttl, this.ttl ?? Infinity);
  }

  private get mode(): CacheMode {
    const { mode, engine } = this.cache;
    let found = mostCautious(engine.mode, mode);
    for (const cover of this.covers) if (cover.open) found = mostCautious(found, cover.mode);
    return found;
  }

  get isCovered(): boolean {
    return this.refusal === undefined;
  }

  get refusal(): Reason | undefined {
    if (this.bar !== undefined) return this.bar;
    if (this.mode === 'off') return REASONS.switchedOff;
    let refusal: Reason | undefined = REASONS.outsideCover;
    for (const cover of this.covers) {
      if (!cover.open || !cover.applies) continue;
      if (cover.isStopped) return REASONS.afterLock;
      refusal = undefined;
    }
    return refusal;
  }

  stop(): void {
    for (const cover of this.covers) cover.isStopped = true;
  }

  find(key: string, source: Source): QueryAnswer | undefined {
    const { answers } = this.cache;
    const entry = this.freshEntry(key, source);
    if (entry === undefined || this.decidesWrite(entry.usage as Usage)) return undefined;
    this.noteRead(entry.usage as Usage, entry.details.dependencies as Dependencies);
    (entry.usage as Usage).hits++;
    answers.touch(entry);
    if (this.mode !== 'on') {
      [this.shadowed, this.whySent] = [entry, REASONS.inShadow];
      return undefined;
    }
    this.cache.traffic.noteHit();
    return (entry.value as KeptAnswer).answer;
  }

  noteWrite(names: readonly string[]): void {
    const touched = new Set(names);
    for (const { reads } of this.covers) reads?.noteWrite(touched, this.cache.deciding);
  }

  begin(key: string, name: string, parts: () => KeyPart[]): PendingAnswer | undefined {
    const { engine, answers } = this.cache;
    const { shadowed } = this;
    const usage = answers.usages.of(name);
    if (this.decidesWrite(usage)) return void this.skip(name, REASONS.decidesWrite);
    if (!usage.keys.isFull && seldomHits(usage)) usage.keys.add(parts());
    if (shadowed === undefined) usage.misses++;
    if (this.whySent === REASONS.notVouchedFor) usage.unserved++;
    this.cache.traffic.noteSent(this.whySent);
    if (shadowed === undefined && !usage.payoff.allowsStoring(usage.hits)) {
      usage.bypasses++;
      return void usage.noteNotStored(REASONS.doesNotPay);
    }
    const ttlOf = (isFollowed: boolean): number => this.cache.maxAge(this.ttl, isFollowed);
    return new QueryLoad(engine, answers, key, usage, ttlOf, shadowed, (read) =>
      this.noteRead(usage, read),
    );
  }

  skip(name: string, reason: Reason): void {
    const usage = this.cache.answers.usages.of(name);
    usage.skips++;
    usage.bypasses++;
    usage.noteNotStored(reason);
    this.cache.traffic.noteSent(reason);
  }

  private decidesWrite(statement: Usage): boolean {
    const { deciding } = this.cache;
    return (
      deciding.size > 0 && this.covers.some(({ place }) => deciding.get(place)?.has(statement))
    );
  }

  private noteRead(statement: Usage, rows: Dependencies): void {
    for (const cover of this.covers)
      (cover.reads ??= new CoverReads()).add(cover.place, statement, rows);
  }

  private freshEntry(key: string, source: Source): Entry | undefined {
    const { answers, engine } = this.cache;
    const entry = answers.slots.get(key);
    // A miss asks too, so that the leases are there when its answer is wanted.
    if (entry === undefined || this.cache.dropIfWritten(entry))
      return void engine.leases.ask(QUERY_HIT | SOURCE_HIT | TRACKED_HIT, [source]);
    if (!engine.finder.mayServe(entry, QUERY_HIT, true))
      return void (this.whySent = REASONS.notVouchedFor);
    const { readAt, isFollowed } = entry.value as KeptAnswer;
    const deadline = Math.min(entry.expiresAt, readAt + this.cache.maxAge(this.ttl, isFollowed));
    return engine.clock.isFresh(deadline) ? entry : undefined;
  }
}
