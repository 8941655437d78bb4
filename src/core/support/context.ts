import { started } from './async.js';

/** What surrounds an async context: a transaction, a tracked run, a cover of cached queries or the like. */
export interface Frame {
  readonly open: boolean;
  /** The frame that covered the context before this one, of any registry. */
  outer: Frame | undefined;
  /** The tracked methods that began the work in its context, although they may have returned since. */
  origins?: readonly object[];
}

interface Storage {
  getStore(): Frame | undefined;
  run<T>(frame: Frame | undefined, work: () => T): T;
}

/** Where there is no `AsyncLocalStorage`, a frame covers the synchronous part of its work. */
class SynchronousStorage implements Storage {
  private frame: Frame | undefined;

  getStore(): Frame | undefined {
    return this.frame;
  }

  run<T>(frame: Frame | undefined, work: () => T): T {
    const previous = this.frame;
    this.frame = frame;
    try {
      return work();
    } finally {
      this.frame = previous;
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

/** The first frame that is still open, from `frame` outwards. */
export function firstOpen(frame: Frame | undefined): Frame | undefined {
  let found = frame;
  while (found !== undefined && !found.open) found = found.outer;
  return found;
}

export function currentFrame(): Frame | undefined {
  return firstOpen(storage.getStore());
}

/** The `origins` of the caller's context. */
export function currentOrigins(): readonly object[] | undefined {
  return storage.getStore()?.origins;
}

export function runInFrame<T>(frame: Frame, work: () => T): T {
  const origins = currentOrigins();
  if (origins !== undefined) frame.origins ??= origins;
  return storage.run(frame, work);
}

/** `runInFrame` that also starts a lazy result, so that its work is done in the frame. */
export function startInFrame(frame: Frame, work: () => unknown): unknown {
  return runInFrame(frame, () => started(work()));
}

/** Runs `work` outside every frame, without enabling `AsyncLocalStorage` just for that. */
export function runOutside<T>(work: () => T): T {
  return storage.getStore() === undefined ? work() : storage.run(undefined, work);
}

const atImport = asyncHooks && new asyncHooks.AsyncResource('nestjs-lru-cache');

/** Runs `work` outside every `AsyncLocalStorage` context, including the application's. */
export function runInNoContext<T>(work: () => T): T {
  return atImport === undefined ? work() : atImport.runInAsyncScope(work);
}
