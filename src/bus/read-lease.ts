import type { Engine } from '../core/engine.js';
import {
  ASYNC_HIT,
  type Instant,
  type Lease,
  presentInstant,
  REGULAR_HIT,
} from '../core/loading/leases.js';
import { defer, type Deferred } from '../core/support/async.js';
import type { Payload } from './payload.js';
import { after, busTime, LEASE_MS, MAX_PEERS, OWN_LEASE_MS } from './timing.js';

/** How long a read waits for a renewal before it loads. */
const RENEWAL_PATIENCE_MS = 100;

/**
 * An instance's lease on async hits. It announces itself, and the lease begins when it hears that announcement: it has
 * then applied each write before it in the bus's order, and each later writer knows to wait for it.
 *
 * A writer that believes itself alone waits for nobody. So the lease is also held back until each such writer has
 * taken its claim back, which comes after its writes, or until the claim has run out and all that was loaded is dropped.
 */
export class ReadLease {
  readonly lease: Lease;
  /** The announcements on their way, by the number of their payload. */
  private readonly sent = new Map<number, Instant>();
  private announcedAt = -Infinity;
  private lastHeard: Instant | undefined;
  /** The instances that claim to be alone, with when that was heard. */
  private readonly claims = new Map<string, number>();
  private heldBackSince: number | undefined;
  /** Set while claims may be running that were made before this instance listened. */
  private warmUp: { readonly ended: Deferred<void>; readonly cancel: () => void } | undefined;
  private renewal: Deferred<void> | undefined;
  private isSlow = false;

  constructor(private readonly engine: Engine) {
    this.lease = engine.leases.add(REGULAR_HIT | ASYNC_HIT);
  }

  /** Whether a writer may still be waiting for it. */
  get isKnownToOthers(): boolean {
    return busTime() - this.announcedAt < 4 * LEASE_MS;
  }

  get warmedUp(): Promise<void> | undefined {
    return this.warmUp?.ended.promise;
  }

  /** Resolves at the next renewal, or soon. After one that was late, nobody waits until another has come. */
  awaitRenewal(): Promise<void> | undefined {
    if (this.warmUp !== undefined || this.isSlow) return undefined;
    if (this.renewal === undefined) {
      const renewal = (this.renewal = defer());
      const cancel = after(RENEWAL_PATIENCE_MS, () => this.stopWaiting(true), true);
      void renewal.promise.then(cancel);
    }
    return this.renewal.promise;
  }

  /** The payload with this number announces it. */
  announce(n: number): void {
    this.announcedAt = busTime();
    for (const [other, { monotonic }] of this.sent)
      if (performance.now() - monotonic > LEASE_MS) this.sent.delete(other);
    this.sent.set(n, presentInstant());
  }

  heardOwn(n: number): void {
    const sentAt = this.sent.get(n);
    if (sentAt === undefined) return;
    this.sent.delete(n);
    this.lastHeard = sentAt;
    if (this.claims.size > 0) this.outlastClaims();
    this.grant();
  }

  heardPeer({ from, n, alone }: Payload): void {
    if (alone) this.claims.set(from, busTime());
    else if (n !== undefined && this.claims.delete(from)) this.grant();
    if (this.claims.size > MAX_PEERS) this.gap(false);
  }

  gap(isAlone: boolean): void {
    const ended = this.warmUp?.ended ?? defer();
    this.warmUp?.cancel();
    this.warmUp = undefined;
    this.giveUp();
    this.claims.clear();
    if (isAlone) return ended.resolve();
    const cancel = after(LEASE_MS, () => {
      this.warmUp = undefined;
      this.engine.transactions.forgetAllLoads(false, this.lease.scopes);
      this.grant();
      ended.resolve();
    });
    this.warmUp = { ended, cancel };
  }

  /** Serves nothing more until an announcement after this has been heard. */
  giveUp(): void {
    this.lease.revoke();
    this.sent.clear();
    this.lastHeard = this.heldBackSince = undefined;
    this.stopWaiting(false);
  }

  private grant(): void {
    if (this.lastHeard === undefined || this.warmUp !== undefined || this.claims.size > 0) return;
    this.heldBackSince = undefined;
    this.lease.renew(OWN_LEASE_MS, this.lastHeard);
    this.stopWaiting(false);
  }

  /** A claimant that has not answered within a lease is paused or dead, and may have writes that nobody has heard. */
  private outlastClaims(): void {
    const now = busTime();
    if (now - (this.heldBackSince ??= now) < LEASE_MS) return;
    const lapsed = [...this.claims].filter(([, heardAt]) => now - heardAt >= LEASE_MS);
    for (const [claimant] of lapsed) this.claims.delete(claimant);
    if (lapsed.length > 0) this.engine.transactions.forgetAllLoads(false, this.lease.scopes);
  }

  private stopWaiting(isSlow: boolean): void {
    this.isSlow = isSlow;
    this.renewal?.resolve();
    this.renewal = undefined;
  }
}
