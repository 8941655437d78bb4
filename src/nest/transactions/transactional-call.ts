import { defer, isObservable, Observable, Subject, takeUntil } from 'rxjs';
import { attempt, backgroundTimer, type OpenTransaction, runToEnd } from '../../adapter-api.js';
import type { MethodKind } from '../binding/method-kind.js';

/** How long a write that nobody has subscribed to is taken to be at work. */
const UNSEEN_WRITE_MS = 5000;

/**
 * Runs a method's call in a transaction, and gives the result in the method's own form.
 * @param isWrite - Whether an Observable is followed to its next value or its end after an unsubscribe.
 */
export function callInTransaction(
  kind: MethodKind | undefined,
  begin: () => OpenTransaction,
  call: () => unknown,
  isWrite: boolean,
): unknown {
  if (kind === 'observable') return observeInTransaction(begin, call, isWrite);
  if (kind === 'promise') return attempt(() => runToEnd(begin(), call, false));
  const transaction = begin();
  let source: Observable<unknown> | undefined;
  let release: (() => void) | undefined;
  const result = runToEnd(
    transaction,
    () => {
      const returned = call();
      if (!isObservable(returned)) return returned;
      // Each subscription will be a transaction of its own.
      release = transaction.putOff?.();
      return (source = returned);
    },
    false,
  );
  if (source === undefined) return result;
  const observed = observeInTransaction(begin, () => source, isWrite);
  if (release === undefined) return observed;
  // It may be lazy, or already at work, as `from(promise)` is. Only a subscriber learns when that ends.
  const invalidate = (): void => void begin().end(false);
  const timers = [
    backgroundTimer(invalidate, 0),
    backgroundTimer(() => (invalidate(), release?.()), UNSEEN_WRITE_MS),
  ];
  return defer(() => {
    timers.forEach(clearTimeout);
    release?.();
    return observed;
  });
}

/** One transaction for each subscription. An unsubscribe is a failure. */
function observeInTransaction(
  begin: () => OpenTransaction,
  call: () => unknown,
  isWrite: boolean,
): Observable<unknown> {
  return new Observable((subscriber) => {
    const transaction = begin();
    const end = endOnce(transaction);
    const stop = new Subject<void>();
    let last: unknown;
    // A value waits for one microtask. If it is the last, the transaction ends meanwhile, and a
    // subscriber who leaves at the first value neither fails it nor sees the cache before it.
    const held: unknown[] = [];
    const release = (): void => held.splice(0).forEach((value) => subscriber.next(value));
    let state: 'running' | 'ended' | 'abandoned' = 'running';

    const finish = (succeeded: boolean, notify: () => void): void => {
      // The write may have reached the database only now, long after its subscriber left.
      if (state === 'abandoned') void begin().end(false);
      state = 'ended';
      end(succeeded, last, () => (release(), notify()));
    };
    subscriber.add(() => {
      if (state !== 'running') return;
      end(false);
      state = isWrite ? 'abandoned' : 'ended';
      if (!isWrite) stop.next();
    });
    transaction.run(() =>
      defer(call as () => Observable<unknown>)
        .pipe(takeUntil(stop))
        .subscribe({
          next: (value) => {
            if (state === 'abandoned') return stop.next();
            held.push((last = value));
            queueMicrotask(() => state === 'running' && release());
          },
          error: (error: unknown) => finish(false, () => subscriber.error(error)),
          complete: () => finish(true, () => subscriber.complete()),
        }),
    );
  });
}

/**
 * Gives a function that ends the transaction the first time it is called. Each call's `next` runs
 * in order, once the stores and the other instances have been waited for.
 */
export function endOnce(
  transaction: OpenTransaction,
): (succeeded: boolean, result?: unknown, next?: () => void) => void {
  let ended = false;
  let waiting: Promise<void> | undefined;
  return (succeeded, result, next) => {
    if (!ended) {
      ended = true;
      waiting = transaction.end(succeeded, result);
    }
    if (waiting === undefined) next?.();
    else void waiting.then(next);
  };
}
