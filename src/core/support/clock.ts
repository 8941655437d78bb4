/** A smaller backward step of the system clock may be rounding, so it is left to accumulate. */
const STEP_BACK_MS = 20;

/** The registry's time. */
export class Clock {
  /** The current time. By default it keeps advancing even if the system clock is set back. */
  readonly now: () => number;
  /** The wall-clock time, which is comparable between processes. */
  readonly wall: () => number;

  constructor(now?: () => number) {
    // `Date` is looked up on each call, so that fake timers can replace it.
    this.wall = now ?? ((): number => Date.now());
    this.now = now ?? steadyClock();
  }

  /** How far `now` is ahead of `wall`. */
  get lead(): number {
    const now = this.now();
    return Math.max(0, now - this.wall());
  }

  /** Does not read the clock for what never expires. */
  isFresh(deadline: number): boolean {
    return deadline === Infinity || this.now() < deadline;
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
