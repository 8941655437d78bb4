import { type Linked, LinkedList } from '../support/linked-list.js';
import type { EvictionPolicy } from './eviction-policy.js';

const SMALL_SHARE = 0.1;
const MAX_USES = 3;

interface QueuedKey extends Linked<QueuedKey> {
  readonly key: string;
  queue: Queue;
  uses: number;
}

class Queue extends LinkedList<QueuedKey> {
  size = 0;
}

/**
 * S3-FIFO (Yang and others, SOSP 2023). A new key waits in a small queue, and reaches the main one
 * only if it is used there, or returns while the ghost queue remembers it. So a scan of keys that
 * are read once cannot push out the popular ones.
 *
 * The queues are sized from the number of keys held, which also serves a cache bounded by weight.
 */
export class S3Fifo implements EvictionPolicy {
  private readonly slots = new Map<string, QueuedKey>();
  private readonly small = new Queue();
  private readonly main = new Queue();
  private readonly ghosts = new Queue();

  added(key: string): void {
    const ghost = this.slots.get(key);
    if (ghost !== undefined) return this.move(ghost, this.main);
    const slot: QueuedKey = { key, queue: this.small, uses: 0, older: undefined, newer: undefined };
    this.slots.set(key, slot);
    this.enqueue(slot, this.small);
  }

  accessed(key: string): void {
    const slot = this.slots.get(key) as QueuedKey;
    if (slot.uses < MAX_USES) slot.uses++;
  }

  removed(key: string): void {
    const slot = this.slots.get(key) as QueuedKey;
    if (slot.queue !== this.ghosts) this.forget(slot);
    while (this.ghosts.size > this.held * (1 - SMALL_SHARE))
      this.forget(this.ghosts.oldest as QueuedKey);
  }

  victim(): string | undefined {
    for (;;) {
      const fromSmall = this.small.size >= this.held * SMALL_SHARE;
      const slot = (fromSmall ? this.small : this.main).oldest;
      if (slot === undefined) return undefined;
      if (slot.uses === 0) {
        if (fromSmall) this.move(slot, this.ghosts);
        return slot.key;
      }
      slot.uses = fromSmall ? 0 : slot.uses - 1;
      this.move(slot, this.main);
    }
  }

  private get held(): number {
    return this.small.size + this.main.size;
  }

  private move(slot: QueuedKey, queue: Queue): void {
    this.dequeue(slot);
    this.enqueue(slot, queue);
  }

  private forget(slot: QueuedKey): void {
    this.dequeue(slot);
    this.slots.delete(slot.key);
  }

  private enqueue(slot: QueuedKey, queue: Queue): void {
    slot.queue = queue;
    queue.push(slot);
    queue.size++;
  }

  private dequeue(slot: QueuedKey): void {
    slot.queue.remove(slot);
    slot.queue.size--;
  }
}
