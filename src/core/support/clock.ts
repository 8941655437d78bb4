/** A smaller step back of the system clock is left to add up, since it may be mere rounding. */
const STEP_BACK_MS = 20;

/** The registry's time, and how long what is in memory may be believed. */
export class Clock {
  /** Memory is not served from this time on. Only a bus lowers it. */
  trustedUntil = Infinity;
  /** Tracked types are not served from this `performance.now()` on. Only a database lowers it. */
  trackedUntil = Infinity;
  /** Never runs back or stands still because the system clock was set back. */
  readonly now: () => number;
  /** The time that other processes share. */
  readonly wall: () => number;
  /** False when the user gave the clock, which then says nothing about the network's time. */
  readonly isReal: boolean;

  constructor(now?: () => number) {
    // `Date` is looked up on each call, so that fake timers can replace it.
    this.wall = now ?? ((): number => Date.now());
    this.now = now ?? steadyClock();
    this.isReal = now === undefined;
  }

  /** How far `now` is ahead of `wall`. */
  get lead(): number {
    const now = this.now();
    return Math.max(0, now - this.wall());
  }

  get trustsTracked(): boolean {
    return this.trackedUntil === Infinity || performance.now() < this.trackedUntil;
  }

  /** Whether a shared entry may be served now. One that never expires costs no look at the time. */
  isFresh(deadline: number): boolean {
    if (deadline === Infinity) return this.trustedUntil !== -Infinity;
    const now = this.now();
    return now < deadline && now < this.trustedUntil;
  }
}

/** The system clock, plus all that it has been set back. The monotonic clock is read once a millisecond. */
function steadyClock(): () => number {
  let [lastWall, lead, setBack] = [NaN, -Infinity, 0];
  let monotonic: unknown;
  const compare = (wall: number): void => {
    // Fake timers bring a monotonic clock of their own, with another origin.
    if (monotonic !== performance) lead = -Infinity;
    monotonic = performance;
    const before = performance.now();
    // Read again, so that a pause of the process between the two readings is no step back.
    const present = Date.now() - before;
    if (present < lead - STEP_BACK_MS) {
      setBack += Math.round(lead - present);
      lead = -Infinity;
    }
    lead = Math.max(lead, wall - before);
    lastWall = wall;
  };
  return () => {
    const wall = Date.now();
    if (wall !== lastWall) compare(wall);
    return wall + setBack;
  };
}
