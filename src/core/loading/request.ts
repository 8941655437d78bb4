import type { CacheType } from '../directory/cache-type.js';
import type { Rules } from '../directory/describe-entry.js';
import type { Key } from '../keys/key-space.js';
import { PendingLoads } from './pending-loads.js';

/**
 * Those who share loads: the callers of one decorated method, of a cache's entry getters, or of
 * its direct loaders. No source joins another's load, so one may call another with the same key.
 */
export class Source {
  readonly pending = new PendingLoads();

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
  /** Whether the caller can wait, so that a part outside may be asked first. */
  readonly isAsync: boolean;
  readonly unless: ((value: unknown) => unknown) | undefined;
  /** In a bulk load: whether this key only rides on a call that another key answers for. */
  readonly ridesAlong?: () => boolean;
}
