import type { DatabaseHost, WatchedLoad } from '../../core/ports/cache-database.js';
import { backgroundTimer, type Timer } from '../../core/support/async.js';
import type { PgPool } from '../drivers/pg/internals.js';
import { tappedOf } from '../drivers/pg/tap.js';
import type { TappedConnection } from '../drivers/pg/tapped-connection.js';

const TICK_MS = 50;
const PATIENCE_MS = 100;
/** For a load with a pending statement, which may be just slow, or blocked by a waiter's lock. */
const PATIENCE_WITH_SERVER_MS = 2000;

interface Progress {
  /** How many of the load's statements have not finished. */
  pending: number;
  since: number;
}

/**
 * Breaks the deadlock in which callers that hold connections wait for a load that needs one. Some
 * libraries have their own pools, so only the symptom is visible: checked-out connections are idle
 * and the load makes no progress. Its waiters then run the method themselves.
 */
export class StallDetector {
  readonly #progress = new WeakMap<WatchedLoad, Progress>();
  readonly #inTransaction = new Set<TappedConnection>();
  readonly #exhausted = new Set<PgPool>();
  #timer: Timer | undefined;

  constructor(private readonly host: DatabaseHost) {}

  /** A load has queued a statement (1), or one of its statements has finished (-1). */
  count(load: WatchedLoad, change: 1 | -1): void {
    const pending = (this.#progress.get(load)?.pending ?? 0) + change;
    this.#progress.set(load, { pending, since: performance.now() });
  }

  hasPending(load: WatchedLoad): boolean {
    return (this.#progress.get(load)?.pending ?? 0) > 0;
  }

  setInTransaction(tapped: TappedConnection, isInTransaction: boolean): void {
    if (!isInTransaction) return void this.#inTransaction.delete(tapped);
    this.#inTransaction.add(tapped);
    this.#schedule();
  }

  addExhausted(pool: PgPool): void {
    this.#exhausted.add(pool);
    this.#schedule();
  }

  close(): void {
    clearTimeout(this.#timer);
  }

  #schedule(): void {
    this.#timer ??= this.host.detached(() => backgroundTimer(() => this.#tick(), TICK_MS));
  }

  #tick(): void {
    const now = performance.now();
    const isIdle = (tapped: TappedConnection | undefined): boolean =>
      !tapped || (tapped.unanswered.length === 0 && now - tapped.lastActive >= PATIENCE_MS);
    for (const pool of this.#exhausted) if (pool.waitingCount === 0) this.#exhausted.delete(pool);
    const isStalled =
      [...this.#inTransaction].some(isIdle) ||
      [...this.#exhausted].some((pool) => pool._clients.map(tappedOf).every(isIdle));
    this.#timer = undefined;
    if (this.#inTransaction.size + this.#exhausted.size > 0) this.#schedule();
    if (!isStalled) return;
    for (const load of [...this.host.runningLoads()]) {
      if (!load.isAwaited) continue;
      const progress = this.#progress.get(load) ?? { pending: 0, since: now };
      this.#progress.set(load, progress);
      const patience = progress.pending > 0 ? PATIENCE_WITH_SERVER_MS : PATIENCE_MS;
      if (now - progress.since >= patience) load.releaseWaiters();
    }
  }
}
