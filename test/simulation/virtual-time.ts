// Replaces the clocks and timers of its process, so it must be imported before the library.
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';

/** The simulated process whose code is running. It has `pausedUntil`, `isDead` and `skew`. */
export const running = new AsyncLocalStorage();

let now = 0;
let count = 0;
let events = [];

export const time = () => now;

/** Runs `work` after `ms`: in `process`, once that is awake, or in none. */
export function schedule(ms, process, work) {
  const event = { at: now + ms, order: count++, process, work, isCancelled: false };
  insert(event);
  return event;
}

/** Resolves in `process` after `ms`, or never if that dies. */
export const delay = (ms, process?) => new Promise((resolve) => schedule(ms, process, resolve));

function insert(event) {
  const isBefore = (other) =>
    other.at < event.at || (other.at === event.at && other.order < event.order);
  events.splice(events.findLastIndex(isBefore) + 1, 0, event);
}

export async function runUntil(end) {
  await nextTurn();
  while (events.length > 0 && events[0].at <= end) {
    const event = events.shift();
    const { process } = event;
    now = event.at;
    if (event.isCancelled || process?.isDead) continue;
    if (process?.pausedUntil > now) {
      // What has piled up runs in any order, but for what belongs to one link, which keeps its own.
      insert({
        ...event,
        at: process.pausedUntil,
        order: process.shuffle(),
        work: () => event.isCancelled || event.work(),
      });
      continue;
    }
    running.run(process, event.work);
    await nextTurn();
  }
  now = end;
}

export function reset() {
  [events, now] = [[], 0];
}

Object.assign(globalThis, {
  setTimeout: (work, ms = 0) =>
    schedule(Math.max(1, ms), running.getStore(), AsyncResource.bind(work)),
  clearTimeout: (event) => event && (event.isCancelled = true),
});
// A machine that sleeps may stop its monotonic clock, and a wall clock may be set back.
globalThis.performance = { now: () => now - (running.getStore()?.skew.monotonic ?? 0) };
Date.now = () => Math.floor(1e12 + now - (running.getStore()?.skew.wall ?? 0));
