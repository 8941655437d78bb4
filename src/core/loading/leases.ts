import { steadyClock } from '../support/clock.js';

/**
 * A permission to serve from memory, which a bus or a feed renews while it hears the writes of other processes.
 * It ends by the clock, so a process that was paused serves nothing before its timers have run.
 */
export class Lease {
  private until = -Infinity;

  /** @param covers - Every entry, or those that the database invalidates. */
  constructor(
    readonly covers: 'all' | 'tracked',
    private readonly now: () => number,
  ) {}

  get isValid(): boolean {
    return this.until === Infinity || this.now() < this.until;
  }

  /** Allows hits for `ms` from now, which may be `Infinity`. */
  renew(ms: number): void {
    this.until = this.now() + ms;
  }

  revoke(): void {
    this.until = -Infinity;
  }
}

/** A registry's leases. An entry is served only while all that cover it are valid. */
export class Leases {
  isEmpty = true;
  /** Called once, when a tracked entry or an answer is next about to be served. */
  onTrackedHit: (() => void) | undefined = undefined;
  private readonly all: Lease[] = [];
  /** Never the user's clock, which cannot measure a network. Unlike the monotonic one, it goes on while the machine sleeps. */
  private readonly now = steadyClock();

  /** A new lease is not valid yet. */
  add(covers: Lease['covers']): Lease {
    const lease = new Lease(covers, this.now);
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
