import { isObservable, lastValueFrom, Observable, Subject, takeUntil, throwIfEmpty } from 'rxjs';
import {
  CacheConfigError,
  type Calls,
  checkOptions,
  checkValue,
  FUNCTION,
  LIVE_OPTIONS,
  type LiveObserver,
  type LiveOptions,
} from '../../adapter-api.js';

const WHERE = 'LiveResults.observe';

/** Gives results that follow writes. Inject it into any provider. */
export class LiveResults {
  private readonly calls: Calls;
  private readonly withoutTransaction: (work: () => unknown) => unknown;

  /** @internal */
  constructor(calls: Calls, withoutTransaction: (work: () => unknown) => unknown) {
    this.calls = calls;
    this.withoutTransaction = withoutTransaction;
  }

  /**
   * Runs `work` for each subscriber, and again when a write changes anything that it has read.
   * A value is sent only if it differs from the last. `work` must not write.
   */
  observe<T>(
    work: () => T | PromiseLike<T> | Observable<T>,
    options: LiveOptions = {},
  ): Observable<T> {
    checkValue(WHERE, 'the work', work, FUNCTION);
    const checked = checkOptions(WHERE, options, LIVE_OPTIONS);
    return new Observable((subscriber) => this.subscribe(work, subscriber, checked, WHERE));
  }

  /** @internal Gives the function that unsubscribes. */
  subscribe(
    work: () => unknown,
    observer: LiveObserver,
    options: LiveOptions,
    where: string,
  ): () => void {
    const ended = new Subject<void>();
    const empty = (): Error =>
      new CacheConfigError(`${where}: its Observable ended without a value.`);
    const settled = async (): Promise<unknown> => {
      const result = work();
      return isObservable(result)
        ? lastValueFrom(result.pipe(takeUntil(ended), throwIfEmpty(empty)))
        : result;
    };
    const unsubscribe = this.calls.subscribe(
      () => this.withoutTransaction(settled),
      observer,
      options,
      where,
    );
    return () => (unsubscribe(), ended.next());
  }
}
