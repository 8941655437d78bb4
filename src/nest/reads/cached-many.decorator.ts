import {
  CacheConfigError,
  READ_OPTIONS,
  type ReadOptions,
  type TypeName,
  type Untyped,
  type ValueOf,
} from '../../adapter-api.js';
import type { ArgumentsOf, DecoratorFor } from '../binding/decorator-types.js';
import { DecoratedMethod } from '../binding/site.js';
import { decorateRead } from './read-method.js';

export type CachedManyOptions<V = Untyped, A extends unknown[] = Untyped[]> = ReadOptions<V, A>;

/**
 * Caches each result of a method whose one argument is an array of keys. The method is called with
 * the missing keys only. The caller gets the values in the order asked, without the absent ones.
 */
export function CachedMany<T extends TypeName, M = Untyped>(
  type: T,
  options?: CachedManyOptions<ValueOf<T>, ArgumentsOf<M>>,
): DecoratorFor<M, readonly (ValueOf<T> | null | undefined)[]>;
export function CachedMany(type: string, unchecked: CachedManyOptions = {}): MethodDecorator {
  return (target, name, descriptor) => {
    const place = new DecoratedMethod('CachedMany', target, name, descriptor);
    const [where, options] = place.check(type, unchecked, READ_OPTIONS);
    if (place.method.length > 1) {
      throw new CacheConfigError(`${where}: a @CachedMany method takes the keys and nothing else.`);
    }
    const reads = { type, hasKey: false, hasBy: options.by !== undefined, isBulk: true };
    decorateRead(place, reads, (calls) =>
      calls.cachedMany(type, { name: place.where, where }, options),
    );
  };
}
