import {
  type CachedQueriesOptions,
  checkOptions,
  COVER_OPTIONS,
  type QueryCover,
} from '../../adapter-api.js';
import { stateFor } from '../binding/app-binding.js';
import { DecoratedMethod, Site, sitesOf } from '../binding/site.js';
import { callCovered } from './covered-call.js';

/** The names of each prototype's methods that have the decorator. */
const coveredMethods = new WeakMap<object, Set<string | symbol>>();

/**
 * Answers the `SELECT`s of a method, and of all that it calls, from memory where that is safe. The method
 * itself always runs. On a class, it covers each method that has no `@CachedQueries` of its own.
 */
export function CachedQueries(
  options: CachedQueriesOptions = {},
): ClassDecorator & MethodDecorator {
  return (target: object, name?: string | symbol, descriptor?: PropertyDescriptor): void => {
    if (name !== undefined)
      return coverMethod(target, name, descriptor as PropertyDescriptor, options);
    const { name: where, prototype } = target as { name: string; prototype: object };
    checkOptions(where, options, COVER_OPTIONS);
    for (const place of uncoveredMethods(prototype)) coverInClass(prototype, place, options);
  };
}

/** Covers a method for the instances of one class, which declares or inherits it. */
function coverInClass(
  prototype: object,
  place: DecoratedMethod,
  options: CachedQueriesOptions,
): void {
  const { name, method } = place;
  const covered = { ...place.descriptor };
  coverMethod(prototype, name, covered, options);
  if (place.prototype === prototype || !isDecorated(place))
    return void Object.defineProperty(prototype, name, covered);
  // A copy in the subclass would pass for an override, for which Nest's GraphQL schema and our checks
  // at start ignore the inherited decorators. So the method stays in the class that declares it.
  place.replaceWith(function (this: object, ...args: unknown[]): unknown {
    const isCovered = Object.prototype.isPrototypeOf.call(prototype, this);
    return Reflect.apply(isCovered ? covered.value : method, this, args);
  });
  Object.defineProperty(place.prototype, name, place.descriptor);
}

function isDecorated({ prototype, name, method }: DecoratedMethod): boolean {
  return (
    Reflect.getOwnMetadataKeys(method).length > 0 ||
    sitesOf(prototype).some(({ place }) => place.name === name)
  );
}

function coverMethod(
  prototype: object,
  name: string | symbol,
  descriptor: PropertyDescriptor,
  unchecked: CachedQueriesOptions,
): void {
  const place = new DecoratedMethod('CachedQueries', prototype, name, descriptor);
  const options = checkOptions(place.where, unchecked, COVER_OPTIONS);
  const site = new Site(place, (calls) => {
    const queries = calls.queries(place.where);

    return (): QueryCover => queries.cover(place, options);
  });
  coveredMethods.set(
    prototype,
    (coveredMethods.get(prototype) ?? new Set<string | symbol>()).add(name),
  );
  place.replaceWith(function (this: unknown, ...args: unknown[]): unknown {
    const newCover = stateFor(site, this);
    const call = (): unknown => place.method.apply(this, args);
    return newCover === undefined ? call() : callCovered(newCover, call);
  });
}

/** The methods that an instance would call, inherited ones too. */
function uncoveredMethods(prototype: object): DecoratedMethod[] {
  const found: DecoratedMethod[] = [];
  const seen = new Set<string | symbol>(['constructor']);
  for (
    let at = prototype;
    Object.getPrototypeOf(at) !== null;
    at = Object.getPrototypeOf(at) as object
  ) {
    for (const name of coveredMethods.get(at) ?? []) seen.add(name);
    for (const [name, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(at))) {
      if (typeof descriptor.value === 'function' && !seen.has(name))
        found.push(new DecoratedMethod('CachedQueries', at, name, descriptor));
      seen.add(name);
    }
  }
  return found;
}
