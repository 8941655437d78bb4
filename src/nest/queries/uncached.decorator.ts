import { ignore, uncached } from '../../adapter-api.js';
import { decorateMethodOrClass } from '../binding/method-or-class.js';
import { type DecoratedMethod, Site } from '../binding/site.js';
import { UNCACHED } from '../requests/handlers.js';
import { type CallCover, callCovered } from './covered-call.js';

/** Unlike `uncached`, its `run` does not start a lazy result, such as a query builder that the caller will add to. */
const BYPASS: CallCover = {
  open: true,
  run: (work) => uncached(() => [work()] as const)[0],
  runToEnd: uncached,
  end: ignore,
};

/**
 * Runs a method as `uncached()` does: no cached query or cached result serves it, whatever it calls. On a handler that
 * also holds for the request's guards, pipes and interceptors. On a class, it holds for each method.
 */
export function Uncached(): ClassDecorator & MethodDecorator {
  return (target: object, name?: string | symbol, descriptor?: PropertyDescriptor): void =>
    decorateMethodOrClass(UNCACHED, true, bypass, [target, name, descriptor]);
}

function bypass(place: DecoratedMethod): void {
  new Site(place, () => true, { mark: UNCACHED });
  place.replaceWith(function (this: unknown, ...args: unknown[]): unknown {
    return callCovered(
      () => BYPASS,
      () => place.method.apply(this, args),
    );
  });
}
