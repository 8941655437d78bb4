import {
  CACHE_OPTIONS,
  type CachedOptions,
  type CacheOptions,
  checkOptions,
  FUNCTION,
  isRecord,
  READ_OPTIONS,
  type TypeName,
  type Untyped,
  type ValueOf,
} from '../../adapter-api.js';
import type { ArgumentsOf, DecoratorFor } from '../binding/decorator-types.js';
import { DecoratedMethod } from '../binding/site.js';
import { decorateRead } from './read-method.js';

const CACHED_OPTIONS = { key: FUNCTION, ...READ_OPTIONS };
const UNTYPED_OPTIONS = { ...CACHE_OPTIONS, ...CACHED_OPTIONS };

/** Caches a method's results. Concurrent calls with one key run the method once. */
export function Cached<T extends TypeName, M = Untyped>(
  type: T,
  options?: CachedOptions<ValueOf<T>, ArgumentsOf<M>>,
): DecoratorFor<M, ValueOf<T> | null | undefined>;
/** The same, in a type of the method's own, which is named `Class.method`. It takes a type's options too. */
export function Cached<M = Untyped>(
  options?: CachedOptions<Untyped, ArgumentsOf<M>> & Omit<CacheOptions, keyof CachedOptions>,
): DecoratorFor<M>;
export function Cached(
  ...args: [first?: string | CachedOptions, second?: CachedOptions]
): MethodDecorator {
  const [first, second] = args;
  // A type that is `undefined` by mistake, as after a cycle of imports, is still an error.
  const isUntyped = args.length === 0 || (args.length === 1 && isRecord(first));
  const type = isUntyped ? undefined : (first as string);
  const unchecked = ((isUntyped ? first : second) ?? {}) as CachedOptions;
  return (target, name, descriptor) => {
    const place = new DecoratedMethod('Cached', target, name, descriptor);
    const [where, options] = isUntyped
      ? [undefined, checkOptions(place.where, unchecked, UNTYPED_OPTIONS)]
      : place.check(type as string, unchecked, CACHED_OPTIONS);
    const ofType = Object.entries(options).filter(([option]) => !(option in CACHED_OPTIONS));
    const [hasKey, hasBy] = [options.key !== undefined, options.by !== undefined];
    decorateRead(place, { type, hasKey, hasBy, isBulk: false }, (calls, ownType) => {
      if (ofType.length > 0) calls.configure(ownType, Object.fromEntries(ofType));
      const names =
        where === undefined ? { name: ownType, where: ownType } : { name: place.where, where };
      return calls.cached(type ?? ownType, names, options);
    });
  };
}
