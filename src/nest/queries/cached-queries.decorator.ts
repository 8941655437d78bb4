import {
  type CachedQueriesOptions,
  COVER_OPTIONS,
  type QueryCover,
} from '../../core/calls/calls.js';
import { checkOptions } from '../../core/options/checks.js';
import { stateFor } from '../binding/app-binding.js';
import { DecoratedMethod, Site } from '../binding/site.js';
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
    for (const [method, found] of uncoveredMethods(prototype)) {
      coverMethod(prototype, method, found, options);
      Object.defineProperty(prototype, method, found);
    }
  };
}

function coverMethod(
  prototype: object,
  name: string | symbol,
  descriptor: PropertyDescriptor,
  options: CachedQueriesOptions,
): void {
  const place = new DecoratedMethod('CachedQueries', prototype, name, descriptor);
  checkOptions(place.where, options, COVER_OPTIONS);
  const site = new Site(place, (calls) => {
    const queries = calls.queries(place.where);
    return (): QueryCover => queries.cover(options);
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
function uncoveredMethods(prototype: object): [string, PropertyDescriptor][] {
  const found: [string, PropertyDescriptor][] = [];
  const seen = new Set(['constructor']);
  for (
    let at = prototype;
    Object.getPrototypeOf(at) !== null;
    at = Object.getPrototypeOf(at) as object
  ) {
    for (const [name, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(at))) {
      const isMethod = typeof descriptor.value === 'function';
      if (isMethod && !seen.has(name) && !coveredMethods.get(at)?.has(name))
        found.push([name, descriptor]);
      seen.add(name);
    }
  }
  return found;
}
