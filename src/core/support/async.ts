/** Timers overflow past this delay, and then fire at once. */
const LONGEST_DELAY = 2 ** 31 - 1;

export type Timer = ReturnType<typeof setTimeout>;

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}

/** `T`, except that any kind of thenable becomes a promise. */
export type Settling<T> = T extends PromiseLike<unknown> ? Promise<Awaited<T>> : T;

/** Starts a lazy thenable, such as a query builder, which does its work only when it is awaited. */
export function started(result: unknown): unknown {
  return isThenable(result) ? Promise.resolve(result) : result;
}

export function isAsyncFunction(fn: unknown): boolean {
  return Object.prototype.toString.call(fn) === '[object AsyncFunction]';
}

export function ignore(): void {}

/** Calls `fn` now, and returns its result or its error as a promise. */
export function attempt<T>(fn: () => T | PromiseLike<T>): Promise<T> {
  try {
    return Promise.resolve(fn());
  } catch (error) {
    return Promise.reject(error);
  }
}

export function unlessThrown<T>(fn: () => T): T | undefined {
  try {
    return fn();
  } catch {
    return undefined;
  }
}

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/** A timer that does not keep the process alive. Browsers have no `unref`, and need none. */
export function backgroundTimer(fn: () => void, ms: number): Timer {
  const timer = setTimeout(fn, Math.min(Math.max(ms, 0), LONGEST_DELAY));
  (timer as { unref?: () => void }).unref?.();
  return timer;
}

export function backgroundSleep(ms: number): Promise<void> {
  return new Promise((resolve) => backgroundTimer(resolve, ms));
}

/** Settles as `work` does, or rejects with `late()` after `ms`. */
export function deadline<T>(
  work: PromiseLike<T>,
  ms: number,
  late: () => Error,
  startTimer: (fn: () => void, ms: number) => Timer = setTimeout,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = startTimer(() => reject(late()), ms);
    void Promise.resolve(work)
      .then(resolve, reject)
      .then(() => clearTimeout(timer));
  });
}

/** Waits for `work` for at most `ms`, and does not care how it ends. */
export function waitBriefly(work: PromiseLike<unknown>, ms: number): Promise<void> {
  return deadline(work, ms, () => new Error()).then(ignore, ignore);
}

/** Keeps `work` in `pending` until it has settled, as the promise that it gives, which never rejects. */
export function track(pending: Set<Promise<unknown>>, work: Promise<unknown>): Promise<unknown> {
  const forget = (): boolean => pending.delete(tracked);
  const tracked: Promise<unknown> = work.then(forget, forget);
  pending.add(tracked);
  return tracked;
}

/** Prevents an unhandled rejection if the caller drops the promise. It still rejects if awaited. */
export function handled<T>(promise: Promise<T>): Promise<T> {
  promise.catch(ignore);
  return promise;
}

export interface Deferred<T> {
  readonly promise: Promise<T>;
  readonly resolve: (value: T) => void;
  readonly reject: (error: unknown) => void;
}

export function defer<T = void>(): Deferred<T> {
  let resolve!: Deferred<T>['resolve'];
  let reject!: Deferred<T>['reject'];
  const promise = new Promise<T>((onValue, onError) => {
    resolve = onValue;
    reject = onError;
  });
  return { promise, resolve, reject };
}
