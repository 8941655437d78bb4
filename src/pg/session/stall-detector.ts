import {
  backgroundTimer,
  type DatabaseHost,
  type Timer,
  type WatchedLoad,
} from '../../adapter-api.js';
import type { ExhaustedPool, WatchedConnection } from '../drivers/connection.js';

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
  private readonly progress = new WeakMap<WatchedLoad, Progress>();
  private readonly inTransaction = new Set<WatchedConnection>();
  private readonly exhausted = new Set<ExhaustedPool>();
  private timer: Timer | undefined;

  constructor(private readonly host: DatabaseHost) {}

  /** A load has queued a statement (1), or one of its statements has finished (-1). */
  count(load: WatchedLoad, change: 1 | -1): void {
    const pending = (this.progress.get(load)?.pending ?? 0) + change;
    this.progress.set(load, { pending, since: performance.now() });
  }

  hasPending(load: WatchedLoad): boolean {
    return (this.progress.get(load)?.pending ?? 0) > 0;
  }

  setInTransaction(connection: WatchedConnection, isInTransaction: boolean): void {
    if (!isInTransaction) return void this.inTransaction.delete(connection);
    this.inTransaction.add(connection);
    this.schedule();
  }

  addExhausted(pool: ExhaustedPool): void {
    this.exhausted.add(pool);
    this.schedule();
  }

  close(): void {
    clearTimeout(this.timer);
  }

  private schedule(): void {
    this.timer ??= this.host.detached(() => backgroundTimer(() => this.tick(), TICK_MS));
  }

  private tick(): void {
    const now = performance.now();
    const isIdle = (connection: WatchedConnection | undefined): boolean =>
      !connection ||
      (connection.unanswered.length === 0 && now - connection.lastActive >= PATIENCE_MS);
    for (const pool of this.exhausted) if (!pool.hasWaiters) this.exhausted.delete(pool);
    const isStalled =
      [...this.inTransaction].some(isIdle) ||
      [...this.exhausted].some((pool) => pool.connections.every(isIdle));
    this.timer = undefined;
    if (this.inTransaction.size + this.exhausted.size > 0) this.schedule();
    if (!isStalled) return;
    for (const load of [...this.host.runningLoads()]) {
      if (!load.isAwaited) continue;
      const progress = this.progress.get(load) ?? { pending: 0, since: now };
      this.progress.set(load, progress);
      const patience = progress.pending > 0 ? PATIENCE_WITH_SERVER_MS : PATIENCE_MS;
      if (now - progress.since >= patience) load.releaseWaiters();
    }
  }
}
