/**
 * A permission to serve from memory, which a bus or a feed renews while it hears the writes of other processes.
 * It ends by the clock, so a process that was paused serves nothing before its timers have run.
 */
export class Lease {
  /** Never by the user's clock. The monotonic one may stand still while the machine sleeps, and the wall's may be set back. */
  private untilMonotonic = -Infinity;
  private untilWall = -Infinity;

  /** @param covers - Every entry, or those that the database invalidates. */
  constructor(readonly covers: 'all' | 'tracked') {}

  get isValid(): boolean {
    return performance.now() < this.untilMonotonic && Date.now() < this.untilWall;
  }

  /** Allows hits for `ms` from now, which may be `Infinity`. */
  renew(ms: number): void {
    this.untilMonotonic = performance.now() + ms;
    this.untilWall = Date.now() + ms;
  }

  revoke(): void {
    this.renew(-Infinity);
  }
}

/** A registry's leases. An entry is served only while all that cover it are valid. */
export class Leases {
  isEmpty = true;
  /** Called once, when a tracked entry or an answer is next about to be served. */
  onTrackedHit: (() => void) | undefined = undefined;
  private readonly all: Lease[] = [];

  /** A new lease is not valid yet. */
  add(covers: Lease['covers']): Lease {
    const lease = new Lease(covers);
    this.all.push(lease);
    this.isEmpty = false;
    return lease;
  }

  /** Asked before each hit. */
  allowHit(isTracked: boolean): boolean {
    const { onTrackedHit, all } = this;
    if (isTracked && onTrackedHit !== undefined) {
      this.onTrackedHit = undefined;
      onTrackedHit();
    }
    for (const lease of all)
      if ((isTracked || lease.covers === 'all') && !lease.isValid) return false;
    return true;
  }
}
