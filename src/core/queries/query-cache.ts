import type { Engine } from '../engine.js';
import { type Duration, DURATION, oneOf } from '../options/checks.js';
import { parseTtl } from '../options/settings.js';
import type { PendingAnswer, QueryAnswer, QueryCaller } from '../ports/cache-database.js';
import type { Entry } from '../storage/entry.js';
import type { MemoryBudget } from '../storage/memory-budget.js';
import { barriersInUse } from '../support/barriers.js';
import { currentFrame } from '../support/context.js';
import { AnswerTable, type KeptAnswer } from './answer-table.js';
import { coversOf, isBarred, QueryCover } from './query-cover.js';
import { QueryLoad } from './query-load.js';

/** How long an answer is served if no feed covers it and no ttl is given. */
const DEFAULT_TTL = 60_000;

export interface CachedQueriesOptions {
  /** The greatest age of an answer. By default a minute, or no limit for what the feed covers. */
  ttl?: Duration;
}

export interface QueryCacheOptions extends CachedQueriesOptions {
  /** In `'shadow'`, every statement goes to the server, and an answer that would have been wrong is reported. */
  mode?: 'on' | 'shadow' | 'off';
}

export const COVER_OPTIONS = { ttl: DURATION };
export const QUERY_CACHE_OPTIONS = { ...COVER_OPTIONS, mode: oneOf('on', 'shadow', 'off') };

/** One registry's cached queries: who is covered, and which answers they may have. */
export class QueryCache {
  readonly answers: AnswerTable;
  mode: NonNullable<QueryCacheOptions['mode']> = 'on';
  private ttl: number | undefined = undefined;
  private hasCovers = false;

  constructor(
    readonly engine: Engine,
    budget: MemoryBudget,
  ) {
    this.answers = new AnswerTable(engine, budget);
    barriersInUse.aroundLoads = true;
  }

  configure({ ttl, mode = 'on' }: QueryCacheOptions): void {
    this.ttl = parseTtl(ttl);
    this.mode = mode;
    this.hasCovers = true;
  }

  /** A new cover inside the caller's context. */
  cover({ ttl }: CachedQueriesOptions): QueryCover {
    this.hasCovers = true;
    return new QueryCover(this, parseTtl(ttl));
  }

  /** The covers around the caller, innermost first. */
  covers(): QueryCover[] {
    return coversOf(this, currentFrame());
  }

  /** Undefined if no cover is around the caller. */
  caller(): QueryCaller | undefined {
    if (!this.hasCovers || !this.engine.enabled) return undefined;
    const frame = currentFrame();
    const covers = coversOf(this, frame);
    return covers.length === 0 ? undefined : new CoveredCaller(this, covers, isBarred(frame));
  }

  /** @param given - The least ttl of the covers around a caller. */
  maxAge(given: number | undefined, isFollowed: boolean): number {
    return given ?? this.ttl ?? (isFollowed ? Infinity : DEFAULT_TTL);
  }
}

/** The covers around one statement. They may end while it waits in its connection's queue. */
class CoveredCaller implements QueryCaller {
  private readonly ttl: number | undefined;

  constructor(
    private readonly cache: QueryCache,
    private readonly covers: readonly QueryCover[],
    private readonly isBarred: boolean,
  ) {
    for (const { ttl } of covers)
      if (ttl !== undefined) this.ttl = Math.min(ttl, this.ttl ?? Infinity);
  }

  get isCovered(): boolean {
    if (this.isBarred || this.cache.mode === 'off') return false;
    const applying = this.covers.filter((cover) => cover.open && cover.applies);
    return applying.length > 0 && !applying.some(({ isStopped }) => isStopped);
  }

  stop(): void {
    for (const cover of this.covers) cover.isStopped = true;
  }

  find(key: string): QueryAnswer | undefined {
    const { answers, mode } = this.cache;
    const entry = this.freshEntry(key);
    if (entry === undefined) return undefined;
    answers.counters.hits++;
    answers.touch(entry);
    return mode === 'on' ? (entry.value as KeptAnswer).answer : undefined;
  }

  begin(key: string): PendingAnswer {
    const { engine, answers, mode } = this.cache;
    const shadowed = mode === 'shadow' ? this.freshEntry(key) : undefined;
    if (shadowed === undefined) answers.counters.misses++;
    const ttlOf = (isFollowed: boolean): number => this.cache.maxAge(this.ttl, isFollowed);
    return new QueryLoad(engine, answers, key, ttlOf, shadowed);
  }

  private freshEntry(key: string): Entry | undefined {
    const { answers, engine } = this.cache;
    const entry = answers.get(key);
    if (entry === undefined || !engine.clock.mayServeTracked()) return undefined;
    const { readAt, isFollowed } = entry.value as KeptAnswer;
    const deadline = Math.min(entry.expiresAt, readAt + this.cache.maxAge(this.ttl, isFollowed));
    return engine.clock.isFresh(deadline) ? entry : undefined;
  }
}
