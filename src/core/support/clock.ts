/** The registry's time, and how long what is in memory may be believed. */
export class Clock {
  /** Memory is not served from this time on. Only a bus lowers it. */
  trustedUntil = Infinity;
  readonly now: () => number;
  /** False when the user gave the clock, which then says nothing about the network's time. */
  readonly isReal: boolean;

  constructor(now?: () => number) {
    // `Date` is looked up on each call, so that fake timers can replace it.
    this.now = now ?? ((): number => Date.now());
    this.isReal = now === undefined;
  }
}
