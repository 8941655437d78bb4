/*
 * The times of the protocol that README.md describes. They go by the real clock and timers, taken
 * before a test can fake them: a write that waits for a fake timer would never return.
 */

/** How long an instance that has heard of a lease, or of a claim to be alone, counts it as running. */
export const LEASE_MS = 250;
/** How long its own instance does, from before it was sent. The difference is for timers and clocks that are a little off. */
export const OWN_LEASE_MS = 240;
/** The time between two renewals. */
export const BEAT_MS = 100;

const { setTimeout: startTimer, clearTimeout: stopTimer, performance: clock } = globalThis;

export function busTime(): number {
  return clock.now();
}

/** Gives a function that cancels it. Only a timer that a caller waits for keeps the process alive. */
export function after(ms: number, work: () => void, isAwaited = false): () => void {
  const timer = startTimer(work, Math.max(0, Math.ceil(ms)));
  if (!isAwaited) (timer as { unref?: () => void }).unref?.();
  return () => stopTimer(timer);
}

export function pause(ms: number): Promise<void> {
  return new Promise((resolve) => after(ms, resolve, true));
}

/** The most instances that one keeps apart. */
export const MAX_PEERS = 10_000;
