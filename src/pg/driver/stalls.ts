import type { DatabaseHost, DatabaseReading } from '../../core/outside/database/cache-database.js';
import { backgroundTimer, type Timer } from '../../core/support/async.js';
import type { PgPool } from './wire/internals.js';
import type { Link } from './wire/link.js';
import { linkOf } from './wire/tap.js';

const TICK_MS = 50;
const PATIENCE_MS = 100;
/** For a load whose statement is at the server: it may be slow, or wait for a waiter's lock. */
const PATIENCE_WITH_SERVER_MS = 2000;

interface Progress {
  /** Its statements that have not finished. */
  pending: number;
  since: number;
}

/**
 * Callers that hold connections may be waiting for a load that needs one. Who holds what cannot be
 * seen, as some libraries have pools of their own, but the effect can: connections that are taken lie
 * idle, and the load gets nowhere. Its waiters then run the method themselves.
 */
export class Stalls {
  readonly #progress = new WeakMap<DatabaseReading, Progress>();
  readonly #inTransaction = new Set<Link>();
  readonly #exhausted = new Set<PgPool>();
  #timer: Timer | undefined;

  constructor(private readonly host: DatabaseHost) {}

  /** A load has queued a statement (1), or one of its statements has finished (-1). */
  count(reading: DatabaseReading, change: 1 | -1): void {
    const pending = (this.#progress.get(reading)?.pending ?? 0) + change;
    this.#progress.set(reading, { pending, since: performance.now() });
  }

  hasPending(reading: DatabaseReading): boolean {
    return (this.#progress.get(reading)?.pending ?? 0) > 0;
  }

  setInTransaction(link: Link, isInTransaction: boolean): void {
    if (!isInTransaction) return void this.#inTransaction.delete(link);
    this.#inTransaction.add(link);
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
    const isIdle = (link: Link | undefined): boolean =>
      !link || (link.unanswered.length === 0 && now - link.lastActive >= PATIENCE_MS);
    for (const pool of this.#exhausted) if (pool.waitingCount === 0) this.#exhausted.delete(pool);
    const isStalled =
      [...this.#inTransaction].some(isIdle) ||
      [...this.#exhausted].some((pool) => pool._clients.map(linkOf).every(isIdle));
    this.#timer = undefined;
    if (this.#inTransaction.size + this.#exhausted.size > 0) this.#schedule();
    if (!isStalled) return;
    for (const reading of [...this.host.readings()]) {
      if (!reading.isAwaited) continue;
      const progress = this.#progress.get(reading) ?? { pending: 0, since: now };
      this.#progress.set(reading, progress);
      const patience = progress.pending > 0 ? PATIENCE_WITH_SERVER_MS : PATIENCE_MS;
      if (now - progress.since >= patience) reading.releaseWaiters();
    }
  }
}
