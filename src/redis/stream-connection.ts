import type { BusConnection, BusReceiver } from '../core/api.js';
import { defer, type Deferred, type Timer } from '../core/support/async.js';
import { Connection, keyOf, type RedisTarget } from './connection.js';

const READ_COUNT = 200;
const ANSWER_MS = 2000;
const FIRST_RETRY_MS = 50;
const LAST_RETRY_MS = 500;
const PAYLOAD = 'payload';
/** An entry that carries nothing, and only marks a place in the stream. */
const MARK = 'mark';

type StreamEntry = [id: string, fields: string[]];

/**
 * A bus on a Redis stream. The reader keeps the id of the last entry that it has read. Trimming
 * takes the oldest entries first, so as long as that entry exists, nothing after it has been lost.
 */
export class StreamConnection implements BusConnection {
  private readonly key: string;
  private readonly reader: Connection;
  private readonly writer: Connection;
  private position: string | undefined;
  private closed = false;
  /** Resolved each time the reader has moved on. */
  private progress: Deferred<void> | undefined;
  private pause: Timer | undefined;

  /** @param blockMs - How long one read waits. Each answer confirms that we are up to date. */
  constructor(
    target: RedisTarget,
    private readonly blockMs: number,
    private readonly maxLength: number,
    private readonly receiver: BusReceiver,
  ) {
    this.key = keyOf(target, 'bus');
    this.reader = new Connection(target, 'bus');
    this.writer = new Connection(target, 'bus');
    void this.readForEver();
  }

  async publish(payload: string): Promise<void> {
    await this.append(this.writer, PAYLOAD, payload);
  }

  async catchUp(): Promise<void> {
    const mark = await this.append(this.writer, MARK, '');
    while (!this.closed && !(this.position !== undefined && isAtOrAfter(this.position, mark))) {
      await (this.progress ??= defer()).promise;
    }
  }

  close(): void {
    this.closed = true;
    clearTimeout(this.pause);
    this.reader.close();
    this.writer.close();
  }

  private append(connection: Connection, field: string, value: string): Promise<string> {
    return connection.call(ANSWER_MS, (redis) => {
      return redis.xadd(
        this.key,
        'MAXLEN',
        '~',
        this.maxLength,
        '*',
        field,
        value,
      ) as Promise<string>;
    });
  }

  private async readForEver(): Promise<void> {
    let retryMs = FIRST_RETRY_MS;
    let isBehind = true;
    while (!this.closed) {
      try {
        isBehind = await this.read(isBehind);
        retryMs = FIRST_RETRY_MS;
        this.progress?.resolve();
        this.progress = undefined;
      } catch (error) {
        if (this.closed) return;
        this.receiver.fail(error);
        isBehind = true;
        // Replicas that lost Redis together should not all come back in the same millisecond.
        await new Promise(
          (resolve) => (this.pause = setTimeout(resolve, retryMs * (0.5 + Math.random() / 2))),
        );
        retryMs = Math.min(LAST_RETRY_MS, 2 * retryMs);
      }
    }
  }

  /** Reads once, without blocking if it may be behind, and says whether it still is. */
  private async read(isBehind: boolean): Promise<boolean> {
    const { key, position } = this;
    const askedAt = performance.now();
    const entries =
      position === undefined ? undefined : await this.entriesAfter(key, position, isBehind);
    if (entries === undefined) {
      // The place is taken before the caches are emptied, so that no write falls between the two.
      this.position = await this.append(this.reader, MARK, '');
      this.receiver.gap();
    }
    for (const [id, [field, value = '']] of entries ?? []) {
      this.position = id;
      if (field !== MARK) this.receiver.receive(field === PAYLOAD ? value : '');
    }
    if (entries?.length === READ_COUNT) return true;
    this.receiver.confirm(performance.now() - askedAt);
    return false;
  }

  /** Nothing, if the entry at `position` is gone. That is looked at last, so it held for the read. */
  private async entriesAfter(
    key: string,
    position: string,
    atOnce: boolean,
  ): Promise<StreamEntry[] | undefined> {
    const [streams, anchor] = await this.reader.call(this.blockMs + ANSWER_MS, (redis) =>
      Promise.all([
        atOnce
          ? redis.xread('COUNT', READ_COUNT, 'STREAMS', key, position)
          : redis.xread('COUNT', READ_COUNT, 'BLOCK', this.blockMs, 'STREAMS', key, position),
        redis.xrange(key, position, position),
      ]),
    );
    return anchor.length === 0 ? undefined : (streams?.[0]?.[1] ?? []);
  }
}

function isAtOrAfter(id: string, other: string): boolean {
  const [time = 0, count = 0] = id.split('-').map(Number);
  const [otherTime = 0, otherCount = 0] = other.split('-').map(Number);
  return time === otherTime ? count >= otherCount : time > otherTime;
}
