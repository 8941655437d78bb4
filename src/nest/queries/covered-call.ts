import { AsyncLocalStorage } from 'node:async_hooks';
import { types } from 'node:util';
import { isObservable, Observable } from 'rxjs';
import { backgroundTimer, isThenable, type QueryCover } from '../../adapter-api.js';
import type { Method } from '../binding/site.js';

/** How long a call's cover waits for a lazy result to be used. */
const PATIENCE_MS = 1000;
const AWAITING = new Set<PropertyKey>(['then', 'catch', 'finally']);

/** A cover of cached queries, or what does the opposite for @Uncached. */
export type CallCover = Pick<QueryCover, 'open' | 'run' | 'runToEnd' | 'end'>;

/** Runs a method's call in a cover that ends with its result, and gives that result in the method's own form. */
export function callCovered(newCover: () => CallCover, call: () => unknown): unknown {
  const cover = newCover();
  let result: unknown;
  try {
    result = cover.run(call);
  } catch (error) {
    cover.end();
    throw error;
  }
  // A Subject is more than its values, and a copy of it would not be one.
  if (isObservable(result) && !('next' in result))
    return observed(result, coversForUses(cover, newCover));
  if (isThenable(result) && !isPlainPromise(result))
    return awaited(result, coversForUses(cover, newCover));
  return cover.runToEnd(() => result);
}

/** A subclass may be lazy, as a query of postgres.js is. This holds for the promises of any realm. */
function isPlainPromise(value: object): boolean {
  return types.isPromise(value) && !('then' in Object.getPrototypeOf(Object.getPrototypeOf(value)));
}

/** A result may be at work already, so its first use has the call's own cover. Later ones get new covers. */
function coversForUses(first: CallCover, newCover: () => CallCover): () => CallCover {
  const timer = backgroundTimer(() => first.end(), PATIENCE_MS);
  let isUsed = false;
  return () => {
    const cover = first.open && !isUsed ? first : newCover();
    isUsed = true;
    clearTimeout(timer);
    return cover;
  };
}

function observed(source: Observable<unknown>, nextCover: () => CallCover): Observable<unknown> {
  return new Observable((subscriber) => {
    const cover = nextCover();
    // The subscriber is the caller, whose own work is not covered.
    const asCaller = AsyncLocalStorage.snapshot();
    subscriber.add(() => cover.end());
    return cover.run(() =>
      source.subscribe({
        next: (value) => asCaller(() => subscriber.next(value)),
        error: (error: unknown) => asCaller(() => subscriber.error(error)),
        complete: () => asCaller(() => subscriber.complete()),
      }),
    );
  });
}

/** A query builder stays one, since its caller may add to it or put it in a batch. Only awaiting it is covered. */
function awaited(lazy: PromiseLike<unknown>, nextCover: () => CallCover): unknown {
  return new Proxy(lazy, {
    get(target, name, proxy: unknown): unknown {
      const member: unknown = Reflect.get(target, name);
      if (typeof member !== 'function' || name === 'constructor') return member;
      if (!AWAITING.has(name)) {
        return (...args: unknown[]): unknown => {
          const result: unknown = Reflect.apply(member, target, args);
          return result === target ? proxy : result;
        };
      }
      return (...handlers: unknown[]): unknown => {
        const promise = nextCover().runToEnd(() => target) as Promise<unknown>;
        return Reflect.apply(Reflect.get(promise, name) as Method, promise, handlers);
      };
    },
  });
}
