import {
  type CachedQueriesOptions,
  type Calls,
  checkOptions,
  COVER_OPTIONS,
  type QueryCover,
} from '../../adapter-api.js';
import { stateFor } from '../binding/app-binding.js';
import { decorateMethodOrClass } from '../binding/method-or-class.js';
import { type Class, DecoratedMethod, Site } from '../binding/site.js';
import { COVERED } from '../requests/handlers.js';
import { callCovered } from './covered-call.js';

/**
 * Answers the `SELECT`s of a method, and of all that it calls, from memory where that is safe. The method
 * itself always runs. On a route's handler it also covers the guards, pipes and interceptors. On a class, it covers
 * each method that has no `@CachedQueries` of its own.
 */
export function CachedQueries(
  options: CachedQueriesOptions = {},
): ClassDecorator & MethodDecorator {
  return (target: object, name?: string | symbol, descriptor?: PropertyDescriptor): void => {
    const where =
      name === undefined
        ? (target as Class).name
        : new DecoratedMethod('CachedQueries', target, name, descriptor as PropertyDescriptor)
            .where;
    const checked = checkOptions(where, options, COVER_OPTIONS);
    decorateMethodOrClass(COVERED, checked, (place) => cover(place, checked), [
      target,
      name,
      descriptor,
    ]);
  };
}

function cover(place: DecoratedMethod, options: CachedQueriesOptions): void {
  const prepare = (calls: Calls): (() => QueryCover) => {
    const queries = calls.queries(place.where);
    return () => queries.cover(place, options);
  };
  const site = new Site(place, prepare, { mark: COVERED });
  place.replaceWith(function (this: unknown, ...args: unknown[]): unknown {
    const newCover = stateFor(site, this);
    const call = (): unknown => place.method.apply(this, args);
    return newCover === undefined ? call() : callCovered(newCover, call);
  });
}
