import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { afterEach, expect } from '@jest/globals';
import { CacheRegistry, listChanges } from 'nestjs-lru-cache/core';
import { checkInvariants } from './invariants.js';

export const user = (id, email = `${id}@x`, more = {}) => ({ id, email, ...more });
export const USER = { primaryKey: (u) => u.id, alternateKeys: { email: (u) => u.email } };
export const LOUD = { dispatchLruRemoves: true, dispatchClearRemoves: true };
export const boom = new Error('boom');
export const throws = () => {
  throw boom;
};

const cleanups = [];

/** Runs after the present test, last in first out. */
export function afterTest(fn) {
  cleanups.push(fn);
}

afterEach(async () => {
  const failures = [];
  for (const cleanup of cleanups.splice(0).reverse()) {
    await Promise.resolve()
      .then(cleanup)
      .catch((error) => failures.push(error));
  }
  if (failures.length > 0) throw failures[0];
});

/** An event as short lines, such as `User inserts 1 load`. */
export function summarize(event) {
  return listChanges(event).map(
    ({ type, list, key, cause, remote }) =>
      `${type} ${list} ${key} ${cause}${remote ? ' remote' : ''}`,
  );
}

/** Options that collect what a registry reports, on a clock that the test moves. */
export function probes() {
  const errors = [];
  const warnings = [];
  const clock = { time: 1_000_000 };
  const options = {
    now: () => clock.time,
    onError: (error) => errors.push(error),
    onWarning: (message) => warnings.push(message),
  };
  return { errors, warnings, clock, options };
}

/** Records a registry's events, and checks its invariants after the test. */
export function watch(registry) {
  const events = [];
  registry.registerCacheChangedHandler((event) => events.push(summarize(event)));
  afterTest(() => checkInvariants(registry));
  return events;
}

/** A registry whose type `User` has these options. */
export function setup(userOptions = {}, { caches = {}, ...more } = {}) {
  const { options, ...probed } = probes();
  const registry = new CacheRegistry({
    ...options,
    caches: { User: userOptions, ...caches },
    // These tests drive their buses by hand, or count on each hit. Leases are tested in test/bus and test/fleet.
    ...('bus' in more && { consistency: 'eventual' }),
    ...more,
  });
  afterTest(() => registry.close());
  return { ...probed, registry, cache: registry.getCache('User'), events: watch(registry) };
}

export function deferred() {
  const result: Record<string, unknown> = {};
  result.promise = new Promise((resolve, reject) => Object.assign(result, { resolve, reject }));
  return result;
}

/** A loader whose calls the test answers by hand: `source.calls[0].resolve(value)`. */
export function manualSource() {
  const calls = [];
  const source = (...args) => {
    calls.push({ args, ...deferred() });
    return calls.at(-1).promise;
  };
  return Object.assign(source, { calls });
}

/** A transaction that stays open until the test ends it. `run` does work inside it. */
export function openTransaction(registry, options?) {
  const end = deferred();
  let run;
  const ended = registry.transaction(() => {
    run = AsyncLocalStorage.snapshot();
    return end.promise;
  }, options);
  return {
    run,
    commit: () => (end.resolve(), ended),
    rollback: () => (end.reject(new Error('rollback')), expect(ended).rejects.toThrow('rollback')),
  };
}

export const keysOf = (cache) => cache.getEntries().map(({ key }) => key);

/** Lets every promise that can settle do so. */
export const settle = () => nextTurn();

/** For conditions that depend on real sockets. */
export async function until(condition, ms = 15_000) {
  const deadline = Date.now() + ms;
  while (!(await condition())) {
    if (Date.now() > deadline) throw new Error(`Still false after ${ms} ms: ${condition}`);
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
}

setFlagsFromString('--expose-gc');
const gc = runInNewContext('gc');

export async function collectGarbage() {
  for (let i = 0; i < 3; i++) {
    await settle();
    gc();
  }
}
