import {
  type BusConnection,
  type BusReceiver,
  defer,
  type Deferred,
  type Timer,
} from '../adapter-api.js';
import { MARK, PAYLOAD } from './bus-scripts.js';
import type { Stream, StreamEntry } from './stream.js';

const FIRST_RETRY_MS = 50;
const LAST_RETRY_MS = 500;

/**
 * A bus on a Redis stream. The reader keeps the id of the last entry that it has read. Trimming
 * takes the oldest entries first, so as long as that entry exists on the same primary, nothing
 * after it has been lost. Only a proof confirms; the reads between proofs make entries come soon.
 */
export class StreamConnection implements BusConnection {
  private position = '0-0';
  private closed = false;
  /** When the next proof is due, by `performance.now()`. */
  private proofDue = -Infinity;
  /** When the last confirmation held, and the time that callers of `catchUp` need one for. */
  private confirmedAt = -Infinity;
  private neededAt = -Infinity;
  private confirmation: Deferred<void> | undefined;
  private pause: Timer | undefined;

  /** @param proofMs - The time between two proofs. */
  constructor(
    private readonly stream: Stream,
    private readonly proofMs: number,
    private readonly receiver: BusReceiver,
  ) {
    void this.readForEver();
  }

  publish(payload: string): Promise<void> {
    return this.stream.append(PAYLOAD, payload);
  }

  async catchUp(): Promise<void> {
    const calledAt = (this.neededAt = performance.now());
    // The mark ends the reader's wait.
    await this.stream.append(MARK, '');
    while (!this.closed && this.confirmedAt < calledAt)
      await (this.confirmation ??= defer()).promise;
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.pause);
    this.stream.close();
  }

  private async readForEver(): Promise<void> {
    let retryMs = FIRST_RETRY_MS;
    while (!this.closed) {
      try {
        const isNeeded = this.neededAt > this.confirmedAt;
        const blockMs = Math.ceil(this.proofDue - performance.now());
        if (isNeeded || blockMs <= 0) await this.prove(isNeeded ? 0 : this.proofMs);
        else await this.listen(blockMs);
        retryMs = FIRST_RETRY_MS;
      } catch (error) {
        if (this.closed) return;
        this.receiver.fail(error);
        this.proofDue = -Infinity;
        // Replicas that lost Redis together should not all come back in the same millisecond.
        await new Promise(
          (resolve) => (this.pause = setTimeout(resolve, retryMs * (0.5 + Math.random() / 2))),
        );
        retryMs = Math.min(LAST_RETRY_MS, 2 * retryMs);
      }
    }
  }

  private async listen(blockMs: number): Promise<void> {
    const entries = await this.stream.waitFor(this.position, blockMs);
    if (entries === undefined) this.proofDue = -Infinity;
    else this.deliver(entries);
  }

  private async prove(maxAgeMs: number): Promise<void> {
    const { at, isGap, entries, isComplete } = await this.stream.prove(this.position, maxAgeMs);
    // The new place was taken before the caches are emptied, so no write falls between the two.
    if (isGap) this.receiver.gap();
    this.deliver(entries);
    if (!isComplete || this.closed) return;
    const now = performance.now();
    this.proofDue = now + this.proofMs;
    this.confirmedAt = at;
    this.receiver.confirm(now - at);
    this.confirmation?.resolve();
    this.confirmation = undefined;
  }

  private deliver(entries: readonly StreamEntry[]): void {
    for (const { id, field, value } of entries) {
      this.position = id;
      if (field !== MARK) this.receiver.receive(field === PAYLOAD ? value : '');
    }
  }
}
