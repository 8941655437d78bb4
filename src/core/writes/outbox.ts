import type { Key } from '../keys/key-text.js';
import type { WriteMessage } from '../ports.js';
import { backgroundSleep, defer, type Deferred } from '../support/async.js';
import { keyWrite, type Write } from './write.js';

/** The most writes that may wait. A long key or name counts as several. */
const CAPACITY = 50_000;
const KEY_LENGTH_PER_WRITE = 200;
const NAMES_PER_WRITE = 5;

export interface Destination {
  readonly retryMs: number;
  /** Gives a promise if the next batch should wait for more messages. */
  gather?(): Promise<void> | undefined;
  /** Gets all queued messages. If it rejects, it is retried with them and any newer ones. */
  deliver(messages: readonly WriteMessage[]): Promise<void>;
  failed(error: unknown, inARow: number, messages: readonly WriteMessage[]): void;
}

/** A bounded queue that delivers writes in background batches, and retries until they arrive. */
export class Outbox {
  /** The failed deliveries since the last good one. */
  failures = 0;
  /** When false, a batch that fails is given up. */
  retries = true;
  private queue: WriteMessage[] = [];
  private queued = 0;
  private inFlight = 0;
  private wake: Deferred<void> | undefined;
  /** Resolved when what is now in the queue has arrived. */
  private nextArrival: Deferred<void> | undefined;
  private arrival: Promise<void> | undefined;

  constructor(private readonly destination: Destination) {
    // The loop starts here, so that it retains no writer's async context.
    void this.run();
  }

  /** About how many writes have not arrived. */
  get size(): number {
    return this.queued + this.inFlight;
  }

  push(message: WriteMessage): void {
    this.enqueue({ ...message, writes: message.writes.map(withoutValue) });
    this.wake?.resolve();
    this.wake = undefined;
  }

  /** Resolves when everything pushed so far has arrived. Returns undefined if it already has. */
  drained(): Promise<void> | undefined {
    return this.queue.length === 0 ? this.arrival : (this.nextArrival ??= defer()).promise;
  }

  private enqueue(message: WriteMessage): void {
    this.queue.push(message);
    if (message.note !== undefined) this.queued++;
    for (const write of message.writes) this.queued += costOf(write);
    if (this.queued <= CAPACITY) return;
    const writes = collapse(this.queue);
    this.queue = [{ writes, final: true }];
    this.queued = writes.length;
  }

  private async run(): Promise<never> {
    for (;;) {
      if (this.queue.length === 0) await (this.wake = defer()).promise;
      const gathered = this.destination.gather?.();
      if (gathered !== undefined) await gathered;
      await this.drain();
    }
  }

  private async drain(): Promise<void> {
    const arrival = this.takeNextArrival();
    this.arrival = arrival.promise;
    await this.deliverQueue();
    this.arrival = undefined;
    arrival.resolve();
    // A retry also delivers the messages that were queued after the first attempt.
    if (this.queue.length === 0) this.takeNextArrival().resolve();
  }

  private takeNextArrival(): Deferred<void> {
    const arrival = this.nextArrival ?? defer();
    this.nextArrival = undefined;
    return arrival;
  }

  private async deliverQueue(): Promise<void> {
    for (;;) {
      const batch = this.queue.splice(0);
      this.inFlight = this.queued;
      this.queued = 0;
      try {
        await this.destination.deliver(batch);
        this.failures = 0;
        return;
      } catch (error) {
        this.destination.failed(error, ++this.failures, batch);
        if (!this.retries) return;
        const later = this.queue.splice(0);
        this.queued = 0;
        for (const message of [...batch, ...later]) this.enqueue(message);
      } finally {
        this.inFlight = 0;
      }
      await backgroundSleep(this.destination.retryMs);
    }
  }
}

function withoutValue(write: Write): Write {
  return write.kind === 'key' ? keyWrite(write.type, write.key, write.cause, write.aliases) : write;
}

function costOf(write: Write): number {
  const extraOf = (text: Key): number => Math.floor(String(text).length / KEY_LENGTH_PER_WRITE);
  if (write.kind === 'names')
    return write.names.reduce(
      (sum, name) => sum + extraOf(name),
      Math.ceil(write.names.length / NAMES_PER_WRITE),
    );
  return 'key' in write ? 1 + extraOf(write.key) : 1;
}

/** Replaces writes by a clear of each written type, or of all types if a write has none. */
function collapse(messages: readonly WriteMessage[]): Write[] {
  const types = new Set(messages.flatMap(({ writes }) => writes.map(({ type }) => type)));
  return [...types].map((type) =>
    type === undefined ? { kind: 'all', cause: 'resync' } : { kind: 'type', type, cause: 'resync' },
  );
}
