import { type Instant, Lease, presentInstant } from '../core/loading/leases.js';
import { defer, ignore } from '../core/support/async.js';
import { NONE } from '../core/support/none.js';
import type { Payload, Signals } from './payload.js';
import { after, BEAT_MS, busTime, LEASE_MS, MAX_PEERS, OWN_LEASE_MS, pause } from './timing.js';

/** A payload that has not come back after this many beats counts as an outage. Beats, since our own pause is none. */
const SILENT_BEATS = 10;

/** The writes that wait for one payload. */
class AckWaiter {
  /** Resolves to whether the payload is known to have reached the bus. */
  readonly done = defer<boolean>();
  /** The number of the payload, once that is sent. */
  n = Infinity;
  /** Once the payload has come back: the holders that have yet to acknowledge it, each with the end of its lease. */
  owing: Map<string, number> | undefined;
  /** Until then, a lease may be running that this instance has not heard of. */
  unknownUntil = -Infinity;
  cancel: () => void = ignore;
}

/**
 * The writer's side of the protocol. When a payload comes back from the bus, so has each lease that was taken before
 * it, and later ones begin with the payload applied. So its writes wait for just those holders, or for their leases' end.
 */
export class Acknowledgements {
  /** While it is valid, nobody serves async hits, and nobody will before this instance has taken its claim back. */
  private readonly alone = new Lease();
  /** The claims on their way, by the number of their payload. */
  private readonly claims = new Map<number, Instant>();
  /** Whether the last payload claimed that this instance is alone. */
  isClaiming = false;
  /** When each holder's lease ends. */
  private readonly holders = new Map<string, number>();
  private unknownUntil = -Infinity;
  private readonly waiters = new Set<AckWaiter>();
  private next: AckWaiter | undefined;

  /** @param link - Sends a payload soon, and hears of a bus that does not answer. */
  constructor(private readonly link: { flush(): void; fail(error: unknown): void }) {}

  get isAlone(): boolean {
    return this.alone.isValid;
  }

  get knowsOfNoLease(): boolean {
    const now = busTime();
    for (const [holder, until] of this.holders) if (until <= now) this.holders.delete(holder);
    return this.holders.size === 0 && this.unknownUntil <= now;
  }

  /** Resolves once no instance can serve without having applied all that was queued so far. */
  wait(): Promise<boolean> {
    if (this.next === undefined) {
      this.waiters.add((this.next = new AckWaiter()));
      this.awaitEcho(this.next, SILENT_BEATS);
      this.link.flush();
    }
    return this.next.done.promise;
  }

  /** For a write that cannot be sent: what is left of the leases that were running when the bus went down. */
  waitOut(): Promise<boolean> | undefined {
    const left = this.unknownUntil - busTime();
    return left > 0 ? pause(left).then(() => false) : undefined;
  }

  /** Gives the signals for the payload with this number, which is about to be sent. */
  sending(n: number, mayClaim: boolean): Pick<Signals, 'alone' | 'waits'> {
    const { next } = this;
    this.next = undefined;
    if (next !== undefined) next.n = n;
    this.isClaiming = mayClaim && this.knowsOfNoLease;
    if (this.isClaiming) this.claims.set(n, presentInstant());
    else this.stopBeingAlone();
    return { alone: this.isClaiming || undefined, waits: next && true };
  }

  heardOwn(n: number): void {
    const claimedAt = this.claims.get(n);
    this.claims.delete(n);
    if (claimedAt !== undefined) this.alone.renew(OWN_LEASE_MS, claimedAt);
    for (const waiter of this.waiters) {
      if (waiter.n > n || waiter.owing !== undefined) continue;
      waiter.owing = new Map(this.holders);
      waiter.unknownUntil = this.unknownUntil;
      this.awaitHolders(waiter);
    }
  }

  /** @param acked - The last of our payloads that it has applied. */
  heardPeer({ from, lease }: Payload, acked: number): void {
    if (lease === true) {
      if (this.holders.set(from, busTime() + LEASE_MS).size > MAX_PEERS) this.forgetHolders();
      this.stopBeingAlone();
      if (this.isClaiming) this.link.flush();
    } else if (lease === false) {
      this.holders.delete(from);
    }
    for (const waiter of this.waiters)
      if ((lease === false || waiter.n <= acked) && waiter.owing?.delete(from))
        this.awaitHolders(waiter);
  }

  /** Leases may have been missed, and so may the return of our own payloads. Another is sent in their place. */
  gap(isAlone: boolean): void {
    this.stopBeingAlone();
    if (!isAlone) this.forgetHolders();
    for (const waiter of this.waiters)
      if (waiter.owing === undefined && waiter !== this.next)
        void this.wait().then((it) => this.end(waiter, it));
  }

  /** @param wasHeard - The bus has worked until now, so leases may have been taken that did not reach us. */
  fail(wasHeard: boolean): void {
    this.stopBeingAlone();
    if (wasHeard) this.forgetHolders();
    this.next = undefined;
    for (const waiter of this.waiters) {
      if (waiter.owing !== undefined) continue;
      this.waiters.delete(waiter);
      waiter.cancel();
      waiter.cancel = after(this.unknownUntil - busTime(), () => this.end(waiter, false), true);
    }
  }

  private forgetHolders(): void {
    this.holders.clear();
    this.unknownUntil = busTime() + LEASE_MS;
  }

  private stopBeingAlone(): void {
    this.alone.revoke();
    this.claims.clear();
  }

  private awaitEcho(waiter: AckWaiter, beats: number): void {
    if (beats === 0)
      return this.link.fail(new Error('The cache bus has not answered for a second.'));
    waiter.cancel = after(BEAT_MS, () => this.awaitEcho(waiter, beats - 1), true);
  }

  private awaitHolders(waiter: AckWaiter): void {
    let until = waiter.unknownUntil;
    for (const end of waiter.owing?.values() ?? NONE) until = Math.max(until, end);
    waiter.cancel();
    const left = until - busTime();
    if (left > 0) waiter.cancel = after(left, () => this.end(waiter, true), true);
    else this.end(waiter, true);
  }

  private end(waiter: AckWaiter, isSent: boolean): void {
    this.waiters.delete(waiter);
    waiter.cancel();
    waiter.done.resolve(isSent);
  }
}
