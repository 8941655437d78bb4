import type { WriteLog } from '../core/dependencies/write-log.js';
import { foldUuids, raiseUuids } from '../core/keys/key-text.js';
import type { WriteMessage } from '../core/ports.js';
import { ignore } from '../core/support/async.js';
import { Outbox } from '../core/writes/outbox.js';
import { namesTouchedBy, type Write } from '../core/writes/write.js';
import type { Removal } from './store-driver.js';
import type { StoreTier } from './store-tier.js';

const RETRY_MS = 1000;

/** The pending removals of one store. Each store has its own queue, so none delays another. */
export class RemovalQueue {
  readonly outbox: Outbox;
  /** Positions in `Stores.removals`: of the last removal queued here, and of the last one done. */
  private queuedUpTo = 0;
  doneUpTo = 0;
  /** Up to this position, other instances were notified before the removal here was done. */
  toldEarlyUpTo = 0;

  /**
   * @param isOwed - Whether a write removes anything from this store.
   * @param onDone - Gets the messages just done, if other instances must be told of them again.
   */
  constructor(
    private readonly tier: StoreTier,
    private readonly removals: WriteLog,
    readonly isOwed: (write: Write) => boolean,
    private readonly onDone: (again: readonly WriteMessage[] | undefined) => void,
  ) {
    this.outbox = new Outbox({
      retryMs: RETRY_MS,
      deliver: (messages): Promise<void> => this.deliver(messages),
      // `StoreTier` has already reported the error.
      failed: ignore,
    });
  }

  get isIdle(): boolean {
    return this.doneUpTo === this.queuedUpTo;
  }

  /** @param from - The log's position before the message's writes, and `to` after them. */
  push(message: WriteMessage, from: number, to: number): void {
    if (this.isIdle) this.doneUpTo = this.removals.hold(from);
    this.queuedUpTo = to;
    this.outbox.push(message);
  }

  private async deliver(messages: readonly WriteMessage[]): Promise<void> {
    const upTo = this.queuedUpTo;
    const owed = messages.flatMap(({ writes }) => writes.filter(this.isOwed));
    if (owed.length > 0) await this.tier.remove(removalOf(owed));
    const wasLate = this.toldEarlyUpTo > this.doneUpTo;
    if (upTo < this.queuedUpTo) this.removals.hold(upTo);
    this.removals.release(this.doneUpTo);
    this.doneUpTo = upTo;
    this.onDone(wasLate ? messages : undefined);
  }
}

/** Upper-cases UUIDs, since plain stores, and values that 0.1.0 stored, match only the exact key. */
function inUpperCase(write: Write): Write {
  if (write.kind === 'alias') return { ...write, key: raiseUuids(write.key) };
  if (write.kind !== 'key') return write;
  const aliases = write.aliases.map((alias) => ({ ...alias, key: raiseUuids(alias.key) }));
  return { ...write, key: raiseUuids(write.key), aliases };
}

function removalOf(owed: readonly Write[]): Removal {
  const writes = owed.flatMap((write) => [write, inUpperCase(write)]);
  const names = [...new Set(writes.flatMap(namesTouchedBy))];
  const keys = writes.flatMap((write) =>
    write.kind === 'key' ? [String(write.key), foldUuids(String(write.key))] : [],
  );
  const byKeyAlone = writes.every(({ kind, cause }) => kind === 'key' || cause === 'tag');
  return { names, keys: byKeyAlone ? [...new Set(keys)] : 'all' };
}
