import type { Entry } from '../entries/entry.js';
import type { Key } from '../keys/key-space.js';
import type { StoreVisit } from '../store/store-visit.js';
import type { Scope } from '../transactions/transaction.js';
import type { CacheType } from '../types/cache-type.js';
import type { Rules } from '../types/describe-entry.js';
import type { WriteLog } from '../writes/write-log.js';
import { PendingLoads } from './pending-loads.js';

/**
 * Those who share loads: the callers of one decorated method, of a cache's entry getters, or of
 * its direct loaders. No source joins another's load, so one may call another with the same key.
 */
export class Source {
  readonly pending = new PendingLoads<Load>();

  /**
   * @param where - How errors name it.
   * @param givesEntries - Whether it returns entries, as an entry getter does, and not values.
   */
  constructor(
    readonly type: CacheType,
    readonly by: string | undefined,
    readonly where: string,
    readonly givesEntries: boolean = false,
  ) {}
}

/** One caller's wish for one key. */
export interface Request {
  readonly source: Source;
  readonly key: Key;
  readonly fetch: () => unknown;
  readonly rules: Rules;
  /** Whether the caller can wait, so that the store may be asked first. */
  readonly isAsync: boolean;
  readonly unless: ((value: unknown) => unknown) | undefined;
  /** In a bulk load: whether this key only rides on a call that another key answers for. */
  readonly ridesAlong?: () => boolean;
}

/** One fetch of one key, from its start until its result has been judged. */
export class Load {
  /** The write log's position when it began, which in a transaction is when that began. */
  readonly since: number;
  /** The result, for an async load. */
  promise: Promise<unknown> | undefined = undefined;
  /** The result, or the stale value that stands in for an error. */
  answer: Promise<unknown> | undefined = undefined;
  /** When the source was called, if this load is the one that counts that call. */
  calledAt: number | undefined = undefined;
  endedAt: number | undefined = undefined;
  visit: StoreVisit | undefined = undefined;
  /** The entry that the store had. */
  restored: Entry | undefined = undefined;

  /** Known at the end: a write came after its start. */
  overtaken = false;
  /** Known at the end: its result may be uncommitted, so those who joined it ask again. */
  confined = false;

  /**
   * @param startedAt - The write log's position when it really started.
   * @param replaces - The entry that it is to renew, if any.
   */
  constructor(
    readonly request: Request,
    readonly scope: Scope | undefined,
    readonly startedAt: number,
    readonly replaces: Entry | undefined,
  ) {
    this.since = scope === undefined ? startedAt : scope.transaction.since;
  }

  /** The scope that is now responsible for it, open or failed. Nothing once that has succeeded. */
  get owner(): Scope | undefined {
    const owner = this.scope?.owner;
    return owner !== undefined && (owner.open || owner.failed) ? owner : undefined;
  }

  /** Whether its transaction has failed or written, so that no other caller is handed its result. */
  get isConfined(): boolean {
    const owner = this.scope?.owner;
    return owner !== undefined && (owner.failed || owner.transaction.hasWritten);
  }

  hasSeenWrites(log: WriteLog): boolean {
    return log.position > this.since;
  }

  /** Whether it is already certain that a write wins, whatever the result will be. */
  isLost(log: WriteLog): boolean {
    const { source, key } = this.request;
    return this.hasSeenWrites(log) && this.losesTo(log, source.type.namesOfLookup(key, source.by));
  }

  /** Whether a write of one of these names wins. Its transaction's earlier writes do not. */
  losesTo(log: WriteLog, names: readonly string[]): boolean {
    if (log.touched(names, this.startedAt)) return true;
    return this.scope !== undefined && log.touched(names, this.since, this.scope.transaction.id);
  }
}
