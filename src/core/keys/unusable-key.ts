import { CacheKeyError } from '../errors.js';
import { type Reason, textOfReason } from '../reasons/reason.js';

/** A `CacheKeyError` that a cached method does not throw. It warns of the reason, and runs the call uncached. */
export class UnusableKeyError extends CacheKeyError {
  constructor(
    where: string,
    readonly reason: Reason,
  ) {
    super(`${where}: ${textOfReason(reason)}`);
  }
}
