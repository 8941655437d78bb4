import { AsyncLocalStorage } from 'node:async_hooks';

/** A value of the caller's context, such as its tenant: `as('a', work)` sets it, `current()` gives it. */
export function ambient() {
  const storage = new AsyncLocalStorage();
  return { as: (value, work) => storage.run(value, work), current: () => storage.getStore() };
}
