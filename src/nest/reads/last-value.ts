import {
  catchError,
  defer,
  EMPTY,
  isObservable,
  lastValueFrom,
  type Observable,
  throwError,
  throwIfEmpty,
} from 'rxjs';
import { attempt } from '../../adapter-api.js';

/** A source completed without a value. That caches nothing, and subscribers see just the completion. */
class NoValue extends Error {}

/** An Observable as a load's result. Anything else is one as it is. */
export function lastValue(source: unknown): Promise<unknown> {
  if (!isObservable(source)) return Promise.resolve(source);
  return lastValueFrom(source.pipe(throwIfEmpty(() => new NoValue())));
}

/** A read's result as an Observable. */
export function emit(read: () => unknown): Observable<unknown> {
  return defer(() => attempt(read)).pipe(
    catchError((error: unknown) => (error instanceof NoValue ? EMPTY : throwError(() => error))),
  );
}
