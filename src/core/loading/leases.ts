/* What a hit is, as flags. A lease applies to the hits that have all of its flags. */
import type { Source } from '../dependencies/dependencies.js';
import { NONE } from '../support/none.js';

/** Its type is tracked, or it is the answer of a query. */
export const TRACKED_HIT = 1;
/** A load or a `@CachePut` made its entry, and not `set`. */
export const SOURCE_HIT = 2;
/** It is no stale value that stands in for an error. */
export const REGULAR_HIT = 4;
/** Its caller can wait. */
export const ASYNC_HIT = 8;
/** No hit has this. */
export const NO_HIT = 16;

/** Never by the user's clock. The monotonic one may stand still while the machine sleeps, and the wall's may be set back. */
export interface Instant {
  readonly monotonic: number;
  readonly wall: number;
}

export function presentInstant(): Instant {
  return { monotonic: performance.now(), wall: Date.now() };
}

/**
 * A permission to serve from memory, which a bus or a feed renews while it hears the writes of other processes.
 * It ends by the clock, so a process that was paused serves nothing before its timers have run.
 */
export class Lease {
  /** Called once, when a hit next needs it. */
  onNeeded: (() => void) | undefined = undefined;
  /** Gives a promise if it is about to be renewed, and that is worth waiting for. */
  renewal: (() => Promise<void> | undefined) | undefined = undefined;
  /** If set, it applies to a tracked hit only if that read one of these databases. */
  scopes: Set<string> | undefined = undefined;
  private untilMonotonic = -Infinity;
  private untilWall = -Infinity;

  /** It is not valid yet. */
  constructor(public appliesTo: number = NO_HIT) {}

  get isValid(): boolean {
    return performance.now() < this.untilMonotonic && Date.now() < this.untilWall;
  }

  /** Allows hits for `ms`, which may be `Infinity`. */
  renew(ms: number, from: Instant = presentInstant()): void {
    this.untilMonotonic = from.monotonic + ms;
    this.untilWall = from.wall + ms;
  }

  revoke(): void {
    this.renew(-Infinity);
  }

  concerns(hit: number, sources: readonly Source[]): boolean {
    const { scopes, appliesTo } = this;
    if ((hit & appliesTo) !== appliesTo) return false;
    return (
      scopes === undefined ||
      (hit & TRACKED_HIT) === 0 ||
      sources.some(({ scope }) => scopes.has(scope))
    );
  }
}

/** A registry's leases. An entry is served only while all that apply to it are valid. */
export class Leases {
  isEmpty = true;

  private all: readonly Lease[] = [];

  add(appliesTo: number): Lease {
    const lease = new Lease(appliesTo);
    this.all = [...this.all, lease];
    this.isEmpty = false;
    return lease;
  }

  remove(lease: Lease | undefined): void {
    this.all = this.all.filter((other) => other !== lease);
    this.isEmpty = this.all.length === 0;
  }

  /** Asked before each hit. */
  allowHit(hit: number, sources: readonly Source[] = NONE): boolean {
    for (const source of sources) source.noteUse();
    let isAllowed = true;
    for (const lease of this.all)
      if (lease.concerns(hit, sources) && !ask(lease)) isAllowed = false;
    return isAllowed;
  }

  /** Sees to it that the leases are there when such a hit is wanted. */
  ask(hit: number, sources: readonly Source[]): void {
    this.allowHit(hit, sources);
  }

  /** Whether a caller may have the result of a load that began before it asked. Another instance may have written since. */
  allowJoin(isTracked: boolean, sources: readonly Source[] = NONE): boolean {
    const hit = REGULAR_HIT | ASYNC_HIT | SOURCE_HIT | (isTracked ? TRACKED_HIT : 0);
    return this.all.every(
      (lease) => (lease.appliesTo & ASYNC_HIT) === 0 || !lease.concerns(hit, sources) || ask(lease),
    );
  }

  /** Resolves soon, when such a hit may be allowed. Undefined if it is already, or will not be. */
  renewal(hit: number, sources: readonly Source[] = NONE): Promise<unknown> | undefined {
    const lapsed = this.all.filter((lease) => lease.concerns(hit, sources) && !ask(lease));
    const renewals = lapsed.map((lease) => lease.renewal?.());
    return lapsed.length > 0 && renewals.every(Boolean) ? Promise.all(renewals) : undefined;
  }
}

function ask(lease: Lease): boolean {
  const { onNeeded } = lease;
  if (onNeeded !== undefined) {
    lease.onNeeded = undefined;
    onNeeded();
  }
  return lease.isValid;
}
