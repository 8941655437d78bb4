import {
  type CachedOptions,
  READ_OPTIONS,
  type TypeName,
  type Untyped,
  type ValueOf,
} from '../../core/calls/calls.js';
import { FUNCTION } from '../../core/options/checks.js';
import type { ArgumentsOf, DecoratorFor } from '../binding/decorator-types.js';
import { Place } from '../binding/site.js';
import { decorateRead } from './read-method.js';

/** Caches a method's results. Concurrent calls with one key run the method once. */
export function Cached<T extends TypeName, M = Untyped>(
  type: T,
  options?: CachedOptions<ValueOf<T>, ArgumentsOf<M>>,
): DecoratorFor<M, ValueOf<T> | null | undefined>;
export function Cached(type: string, options: CachedOptions = {}): MethodDecorator {
  return (target, name, descriptor) => {
    const place = new Place('Cached', target, name, descriptor);
    const where = place.check(type, options, { key: FUNCTION, ...READ_OPTIONS });
    const reads = {
      type,
      hasKey: options.key !== undefined,
      hasBy: options.by !== undefined,
      isBulk: false,
    };
    decorateRead(place, reads, (calls) => calls.cached(type, where, options));
  };
}
