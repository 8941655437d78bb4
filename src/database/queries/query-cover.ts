import { RunFrame } from '../../core/dependencies/tracked-run.js';
import type { CacheMode } from '../../core/options/mode.js';
import { isThenable } from '../../core/support/async.js';
import { Barrier } from '../../core/support/barriers.js';
import {
  currentFrame,
  firstOpen,
  type Frame,
  runInFrame,
  startInFrame,
} from '../../core/support/context.js';

/** A request, or a call of a function, whose statements may be answered from memory. */
export class QueryCover implements Frame {
  open = true;
  outer: Frame | undefined = currentFrame();
  /** Its work has taken a lock or begun a transaction, and what it reads from then on decides a write. */
  isStopped = false;

  /** @param owner - Tells this registry's covers from others in the same context. */
  constructor(
    readonly owner: object,
    readonly ttl: number | undefined = undefined,
    readonly mode: CacheMode = 'on',
  ) {}

  /** A request's cover can be open long before it is known to apply. */
  get applies(): boolean {
    return true;
  }

  run<T>(work: () => T): T {
    return runInFrame(this, work);
  }

  /** Runs `work`, and ends the cover when that or its promise does. */
  runToEnd(work: () => unknown): unknown {
    let result: unknown;
    try {
      result = startInFrame(this, work);
      return isThenable(result) ? Promise.resolve(result).finally(() => this.end()) : result;
    } finally {
      if (!isThenable(result)) this.end();
    }
  }

  end(): void {
    this.open = false;
    this.outer = firstOpen(this.outer);
  }
}

/** The open covers of one registry, from `innermost` outwards. */
export function coversOf(owner: object, innermost: Frame | undefined): QueryCover[] {
  const covers: QueryCover[] = [];
  for (let frame = firstOpen(innermost); frame !== undefined; frame = firstOpen(frame.outer))
    if (frame instanceof QueryCover && frame.owner === owner) covers.push(frame);
  return covers;
}

/** Whether a load of any registry, or `uncached`, is around a frame. */
export function isBarred(innermost: Frame | undefined): boolean {
  for (let frame = firstOpen(innermost); frame !== undefined; frame = firstOpen(frame.outer))
    if (frame instanceof Barrier || frame instanceof RunFrame) return true;
  return false;
}
