/** A smaller backward step of the system clock may be rounding, so it is left to accumulate. */
const STEP_BACK_MS = 20;

/** The registry's time, and the deadlines after which hits are suspended. */
export class Clock {
  /** No hits are served from this time on. Only a bus lowers it. */
  trustedUntil = Infinity;
  /** Tracked types serve no hits from this `performance.now()` on. Only a database lowers it. */
  trackedUntil = Infinity;
  /** Called once, when a tracked entry or an answer is next about to be served. */
  onTrackedHit: (() => void) | undefined = undefined;
  /** The current time. By default it keeps advancing even if the system clock is set back. */
  readonly now: () => number;
  /** The wall-clock time, which is comparable between processes. */
  readonly wall: () => number;
  /** False if the user supplied the clock, which then cannot measure network delays. */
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

  /** Asked before each hit of a tracked type or a cached query. */
  mayServeTracked(): boolean {
    const { onTrackedHit } = this;
    if (onTrackedHit !== undefined) {
      this.onTrackedHit = undefined;
      onTrackedHit();
    }
    return this.trustsTracked;
  }

  get trustsTracked(): boolean {
    return this.trackedUntil === Infinity || performance.now() < this.trackedUntil;
  }

  /** Whether a shared entry may be served now. Does not read the clock if it never expires. */
  isFresh(deadline: number): boolean {
    if (deadline === Infinity) return this.trustedUntil !== -Infinity;
    const now = this.now();
    return now < deadline && now < this.trustedUntil;
  }
}

/** The system clock plus all its backward steps. Reads the monotonic clock once a millisecond. */
function steadyClock(): () => number {
  let [lastWall, lead, setBack] = [NaN, -Infinity, 0];
  let monotonic: unknown;
  const compare = (wall: number): void => {
    // Fake timers bring a monotonic clock of their own, with another origin.
    if (monotonic !== performance) lead = -Infinity;
    monotonic = performance;
    const before = performance.now();
    // Read the time again, so that a process pause between the readings is not seen as a step back.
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
