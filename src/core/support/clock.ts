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

  /** Whether a shared entry may be served now. One that never expires costs no look at the time. */
  isFresh(deadline: number | undefined): boolean {
    if (deadline === undefined) return this.trustedUntil !== -Infinity;
    const now = this.now();
    return now < deadline && now < this.trustedUntil;
  }
}
