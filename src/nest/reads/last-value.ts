import {
  catchError,
  defer,
  EMPTY,
  lastValueFrom,
  type Observable,
  throwError,
  throwIfEmpty,
} from 'rxjs';
import { attempt } from '../../adapter-api.js';

/** A source completed without a value. That caches nothing, and subscribers see just the completion. */
class NoValue extends Error {}

/** An Observable as a load's result. */
export function lastValue(source: unknown): Promise<unknown> {
  return lastValueFrom((source as Observable<unknown>).pipe(throwIfEmpty(() => new NoValue())));
}

/** A read's result as an Observable. */
export function emit(read: () => unknown): Observable<unknown> {
  return defer(() => attempt(read)).pipe(
    catchError((error: unknown) => (error instanceof NoValue ? EMPTY : throwError(() => error))),
  );
}
