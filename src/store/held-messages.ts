import type { WriteMessage } from '../core/ports.js';
import { backgroundSleep, defer, type Deferred } from '../core/support/async.js';
import type { RemovalQueue } from './removal-queue.js';

/** Longer than a store's timeout, and short enough for a closing registry to send what it holds. */
const HOLD_MS = 750;
const HELD_WRITES = 50_000;

interface Held {
  readonly message: WriteMessage;
  /** Its position in the log of removals. */
  readonly position: number;
  readonly queues: readonly RemovalQueue[];
  /** By `performance.now()`. */
  readonly dueAt: number;
}

/**
 * Delays each bus message until its store removals are done, or other instances would read the old
 * value back. But a slow or failed store must not leave them serving that value from memory: the
 * message is then sent early, and again after the removal, to drop what they read in between.
 */
export class HeldMessages {
  /** Oldest first, like the sets in `byQueue`. */
  private readonly all = new Set<Held>();
  private readonly byQueue = new Map<RemovalQueue, Set<Held>>();
  private writes = 0;
  private wake: Deferred<void> | undefined;

  constructor(private readonly tell: (message: WriteMessage) => void) {
    // The loop starts here, so that it retains no writer's async context.
    void this.tellOverdue();
  }

  hold(message: WriteMessage, position: number, queues: readonly RemovalQueue[]): void {
    const held = { message, position, queues, dueAt: performance.now() + HOLD_MS };
    this.all.add(held);
    for (const queue of queues)
      this.byQueue.set(queue, (this.byQueue.get(queue) ?? new Set<Held>()).add(held));
    this.writes += message.writes.length;
    if (this.writes > HELD_WRITES) this.tellEarly(Infinity);
    this.wake?.resolve();
    this.wake = undefined;
  }

  /** @param again - The messages that the queue has just finished, if any was sent early. */
  release(queue: RemovalQueue, again: readonly WriteMessage[] | undefined): void {
    for (const held of this.byQueue.get(queue) ?? []) {
      if (held.position > queue.doneUpTo) break;
      if (held.queues.some(({ doneUpTo }) => doneUpTo < held.position)) continue;
      this.forget(held);
      if (again === undefined) this.tell(held.message);
    }
    for (const message of again ?? []) this.tell(message);
  }

  tellHeldUpTo(time: number): void {
    this.tellEarly(time + HOLD_MS);
  }

  clear(): void {
    for (const held of this.all) this.forget(held);
  }

  private async tellOverdue(): Promise<never> {
    for (;;) {
      const dueAt = this.tellEarly(performance.now());
      if (dueAt === undefined) await (this.wake = defer()).promise;
      else await backgroundSleep(dueAt - performance.now());
    }
  }

  /** Sends the messages that are due by `time`, and returns when the next one is due. */
  private tellEarly(time: number): number | undefined {
    for (const held of this.all) {
      if (held.dueAt > time) return held.dueAt;
      for (const queue of held.queues) queue.toldEarlyUpTo = held.position;
      this.forget(held);
      this.tell(held.message);
    }
    return undefined;
  }

  private forget(held: Held): void {
    this.all.delete(held);
    for (const queue of held.queues) this.byQueue.get(queue)?.delete(held);
    this.writes -= held.message.writes.length;
  }
}
