import { started } from './async.js';
import { NONE } from './none.js';

/** Something that surrounds work until it ends. Promises and timers keep it alive after that. */
export interface Enclosure {
  readonly open: boolean;
}

/**
 * All that surrounds the caller, of any registry. It never changes: work that needs more runs in a copy.
 * Each list starts with the innermost, and may hold some that have ended.
 */
export interface Context {
  readonly runs: readonly Enclosure[];
  readonly scopes: readonly Enclosure[];
  readonly batches: readonly Enclosure[];
  readonly covers: readonly Enclosure[];
  /** The tracked methods that began the work, although they may have returned since. */
  readonly startedBy: readonly object[];
  /** These two never end, since work that is left behind can only lose hits by them. A request's bypass is switched on once its handler is known. */
  readonly bypass: { isOn: boolean } | undefined;
  readonly isInUntrackedLoad: boolean;
}

const OUTSIDE: Context = {
  runs: NONE,
  scopes: NONE,
  batches: NONE,
  covers: NONE,
  startedBy: NONE,
  bypass: undefined,
  isInUntrackedLoad: false,
};

interface Storage {
  getStore(): Context | undefined;
  run<T>(context: Context | undefined, work: () => T): T;
}

/** Where there is no `AsyncLocalStorage`, a context covers the synchronous part of its work. */
class SynchronousStorage implements Storage {
  private context: Context | undefined;

  getStore(): Context | undefined {
    return this.context;
  }

  run<T>(context: Context | undefined, work: () => T): T {
    const previous = this.context;
    this.context = context;
    try {
      return work();
    } finally {
      this.context = previous;
    }
  }
}

interface AsyncHooks {
  AsyncLocalStorage: new () => Storage;
  AsyncResource: new (name: string) => { runInAsyncScope<T>(work: () => T): T };
}

interface Host {
  process?: { getBuiltinModule?(id: string): AsyncHooks };
}

// Loaded at run time, because an import would break browser bundles.
const asyncHooks = (globalThis as Host).process?.getBuiltinModule?.('node:async_hooks');

/** All registries share one storage, since each one in use slows every `await` in the process. */
const storage: Storage = new (asyncHooks?.AsyncLocalStorage ?? SynchronousStorage)();

/**
 * Counts what can keep a caller from the shared entries, in all registries: tracked runs, transactions that
 * have written, and any use of `uncached`. While there is none, a hit need not look at its async context.
 */
export const hitHazards = { count: 0 };

export function currentContext(): Context {
  return storage.getStore() ?? OUTSIDE;
}

/** Whether anything surrounds the caller, or once did. */
export function hasContext(): boolean {
  return storage.getStore() !== undefined;
}

/** The caller's context with one more enclosure. Ended ones are left out, or a job that schedules itself would pile them up. */
export function contextWithin(
  list: 'runs' | 'scopes' | 'batches' | 'covers',
  inner: Enclosure,
): Context {
  const outer = currentContext();
  return { ...outer, [list]: [inner, ...outer[list].filter(({ open }) => open)] };
}

export function runInContext<T>(context: Context, work: () => T): T {
  return storage.run(context, work);
}

/** `runInContext` that also starts a lazy result, so that its work is done in the context. */
export function startInContext(context: Context, work: () => unknown): unknown {
  return runInContext(context, () => started(work()));
}

/** Runs `work` outside every context of ours, without enabling `AsyncLocalStorage` just for that. */
export function runOutside<T>(work: () => T): T {
  return hasContext() ? storage.run(undefined, work) : work();
}

/**
 * Gives a function that runs work in the caller's async context, without its loads, transactions and covers.
 * `uncached` around the caller still holds.
 */
export function captureCaller(): <T>(work: () => T) => T {
  const caller = asyncHooks && new asyncHooks.AsyncResource('nestjs-lru-cache');
  const context = { ...OUTSIDE, bypass: currentContext().bypass };
  return (work) => {
    const apart = (): ReturnType<typeof work> => runInContext(context, work);
    return caller === undefined ? apart() : caller.runInAsyncScope(apart);
  };
}

const atImport = asyncHooks && new asyncHooks.AsyncResource('nestjs-lru-cache');

/** Runs `work` outside every `AsyncLocalStorage` context, including the application's. */
export function runInNoContext<T>(work: () => T): T {
  return atImport === undefined ? work() : atImport.runInAsyncScope(work);
}
