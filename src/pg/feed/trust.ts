import {
  backgroundTimer,
  CacheTimeoutError,
  type DatabaseHost,
  defer,
  type Deferred,
  type Lease,
  type PartHealth,
  type Timer,
} from '../../adapter-api.js';
import type { FeedSettings } from './feed-options.js';
import { CANNOT_FOLLOW, SetUpError } from './set-up.js';

/** Longer than the registry's own timeout, so that the registry's error comes first. */
const FORGET_WAITER_MS = 6000;
const NOT_YET = 'The feed has not connected yet.';
const BEHIND = 'The feed has not confirmed within maxStaleness that it is up to date.';

interface Waiter extends Deferred<void> {
  readonly since: number;
  readonly timer: Timer;
}

/** Tracks when this instance was last known to be up to date, and who is waiting for that. */
export class Trust {
  /** Whether the last attempt to connect failed with a `SetUpError`. */
  isRefused = false;
  private readonly lease: Lease;
  private readonly waiters = new Set<Waiter>();
  private confirmedAt = -Infinity;
  private reason = NOT_YET;
  private isOutageReported = false;

  constructor(
    private readonly settings: FeedSettings,
    private readonly host: DatabaseHost,
  ) {
    this.lease = host.lease();
  }

  get age(): number {
    return performance.now() - this.confirmedAt;
  }

  get isAwaited(): boolean {
    return this.waiters.size > 0;
  }

  health(): PartHealth {
    if (this.age < this.settings.maxStaleness) return { status: 'up' };
    return { status: 'down', reason: this.reason };
  }

  /** Resolves once every commit from before this call is confirmed as applied. */
  wait(): Promise<void> {
    const late = (): void =>
      this.settle(waiter, new CacheTimeoutError(`The feed did not catch up. ${this.reason}`));
    const timer = backgroundTimer(late, FORGET_WAITER_MS);
    const waiter: Waiter = { ...defer(), since: performance.now(), timer };
    this.waiters.add(waiter);
    return waiter.promise;
  }

  /** Every commit from before this `performance.now()` has been applied. */
  confirm(since: number): void {
    if (since < this.confirmedAt) return;
    this.confirmedAt = since;
    this.reason = BEHIND;
    this.isRefused = this.isOutageReported = false;
    const { servesWhenDisconnected, maxStaleness } = this.settings;
    const left = servesWhenDisconnected ? Infinity : maxStaleness - this.age;
    if (left > 0) this.lease.renew(left);
    for (const waiter of this.waiters) if (waiter.since <= since) this.settle(waiter);
  }

  /** Sets the reason that `health` reports if the feed is down. */
  explain(reason: string): void {
    this.reason = reason;
  }

  /** The feed may miss commits from here on. Stops serving, unless `whenDisconnected` allows it. */
  lose(): void {
    this.confirmedAt = -Infinity;
    if (!this.settings.servesWhenDisconnected) this.lease.revoke();
  }

  /** @param since - When the attempt began. Later waiters stay, as the set-up may be fixed. */
  fail(error: unknown, since: number): void {
    if (error instanceof SetUpError) {
      this.isRefused = true;
      this.host.warn(error.reason, CANNOT_FOLLOW);
      return this.withdraw(error, since);
    }
    const { message, code } = error as NodeJS.ErrnoException;
    // Node's error for a host with several addresses has no message.
    this.reason = `The feed is cut off from the database: ${message || code}`;
    if (!this.isOutageReported) this.host.error(new Error(this.reason, { cause: error }));
    this.isOutageReported = true;
  }

  /** Nothing is served until the next confirmation, whatever `whenDisconnected` says. */
  withdraw(error: Error, since = Infinity): void {
    this.confirmedAt = -Infinity;
    this.reason = error.message;
    this.lease.revoke();
    for (const waiter of this.waiters) if (waiter.since <= since) this.settle(waiter, error);
  }

  private settle(waiter: Waiter, error?: Error): void {
    this.waiters.delete(waiter);
    clearTimeout(waiter.timer);
    if (error) waiter.reject(error);
    else waiter.resolve();
  }
}
