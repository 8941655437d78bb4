import { isObservable, Observable } from 'rxjs';
import { attempt } from '../../core/support/async.js';
import { type OpenTransaction, runToEnd } from '../../core/transactions/transactions.js';
import type { MethodKind } from '../binding/method-kind.js';

/** Runs a method's call in a transaction, and gives the result in the method's own form. */
export function callInTransaction(
  kind: MethodKind | undefined,
  begin: () => OpenTransaction,
  call: () => unknown,
): unknown {
  if (kind === 'observable') return observeInTransaction(begin, call);
  if (kind === 'promise') return attempt(() => runToEnd(begin(), call, false));
  const transaction = begin();
  let source: Observable<unknown> | undefined;
  const result = runToEnd(
    transaction,
    () => {
      const returned = call();
      if (!isObservable(returned)) return returned;
      // Its work has not happened yet. Each subscription will be a transaction of its own.
      transaction.dropPlan?.();
      return (source = returned);
    },
    false,
  );
  return source === undefined ? result : observeInTransaction(begin, () => source);
}

/**
 * One transaction for each subscription. The last value is held back until that has ended, so a
 * subscriber who leaves at the first value neither cancels the write nor sees the cache before it.
 */
function observeInTransaction(
  begin: () => OpenTransaction,
  call: () => unknown,
): Observable<unknown> {
  return new Observable((subscriber) => {
    const transaction = begin();
    const held: unknown[] = [];
    const end = endOnce(transaction);
    const release = (): void => held.splice(0).forEach((value) => subscriber.next(value));
    subscriber.add(() => end(false));
    const fail = (error: unknown): void =>
      end(false, undefined, () => {
        release();
        subscriber.error(error);
      });
    try {
      return transaction.run(() =>
        (call() as Observable<unknown>).subscribe({
          next: (value) => {
            release();
            held.push(value);
          },
          error: fail,
          complete: () =>
            end(true, held[0], () => {
              release();
              subscriber.complete();
            }),
        }),
      );
    } catch (error) {
      return fail(error);
    }
  });
}

/**
 * Gives a function that ends the transaction the first time it is called. Each call's `next` runs
 * in order, once the stores have been waited for.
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
