import type { CacheMode } from '../../core/options/mode.js';
import { isThenable, started } from '../../core/support/async.js';
import {
  type Context,
  contextWithin,
  currentContext,
  type Enclosure,
  runInContext,
} from '../../core/support/context.js';
import type { CoverReads, Place } from './deciding-reads.js';

/** A request, or a call of a function, whose statements may be answered from memory. */
export class QueryCover implements Enclosure {
  open = true;

  /** Its work has taken a lock or begun a transaction, and what it reads from then on decides a write. */
  isStopped = false;
  /** Undefined until it has read. */
  reads: CoverReads | undefined = undefined;
  /** Let go at the end, or each cover would keep alive all that were ever around it. */
  private context: Context | undefined = contextWithin('covers', this);

  /** @param cache - Tells this registry's covers from others in the same context. */
  constructor(
    readonly cache: object,
    public place: Place,
    public ttl: number | undefined = undefined,
    public mode: CacheMode = 'on',
  ) {}

  /** A request's cover can be open long before it is known to apply. */
  get applies(): boolean {
    return true;
  }

  run<T>(work: () => T): T {
    return runInContext(this.context ?? currentContext(), work);
  }

  /** Runs `work`, and ends the cover when that or its promise does. */
  runToEnd(work: () => unknown): unknown {
    let result: unknown;
    try {
      result = this.run(() => started(work()));
      return isThenable(result) ? Promise.resolve(result).finally(() => this.end()) : result;
    } finally {
      if (!isThenable(result)) this.end();
    }
  }

  end(): void {
    this.open = false;
    this.context = undefined;
  }
}
