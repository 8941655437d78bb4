import type { WriteMessage } from '../core/ports.js';
import { defer, type Deferred, ignore } from '../core/support/async.js';
import { NONE } from '../core/support/none.js';
import { Outbox } from '../core/writes/outbox.js';
import { BusUnavailable } from './bus-unavailable.js';
import { encodePayload, type Signals } from './payload.js';
import { after, busTime } from './timing.js';

export const RETRY_MS = 200;
/** One payload is under way at a time. So one that nobody waits for holds back this long, for a next write to go with it. */
const GATHER_MS = 2;
/** While nobody is waiting for them, dear payloads are at least this far apart. */
const SPACING_MS = 25;
const NO_MESSAGE: WriteMessage = { writes: NONE, final: true };

/** What a `PayloadSender` needs of its link. */
interface SendingLink {
  /** Each payload is a statement, and no other instance is known to need it at once. */
  mayBatch(): boolean;
  /** The signals for the payload with this number, which is about to be sent. */
  signals(n: number): Signals;
  publish(payload: string): Promise<void>;
  failed(error: unknown, hasNews: boolean): void;
}

/** Puts an instance's writes, notes and signals into numbered payloads, and sends them in order. */
export class PayloadSender {
  readonly outbox: Outbox;
  /** By `busTime`. */
  sentAt = -Infinity;
  isSending = false;
  private payloadsSent = 0;
  private notesSent = 0;
  /** How soon the next payload is wanted, if one is for its signals. */
  private wanted: 'now' | 'soon' | undefined;
  /** Those who wait for `sent`. */
  private readonly waiting = new Set<Deferred<void>>();
  private gathering: Deferred<void> | undefined;

  constructor(
    private readonly id: string,
    private readonly link: SendingLink,
  ) {
    this.outbox = new Outbox({
      retryMs: RETRY_MS,
      gather: (): Promise<void> | undefined => this.gather(),
      deliver: (messages): Promise<void> => this.deliver(messages),
      failed: ignore,
    });
  }

  sendNote(body: unknown): void {
    this.outbox.push({ ...NO_MESSAGE, note: { n: ++this.notesSent, body } });
  }

  /** Sends a payload, even if there is no write for it. */
  flush(when: 'now' | 'soon'): void {
    if (this.wanted === undefined) this.outbox.push(NO_MESSAGE);
    if (this.wanted !== 'now') this.wanted = when;
    if (when === 'now') this.gathering?.resolve();
  }

  /** Resolves when all writes so far have been sent, or the bus has said that it has no way to. */
  sent(): Promise<void> | undefined {
    const drained = this.outbox.drained();
    if (drained === undefined) return undefined;
    const done = defer();
    this.waiting.add(done);
    this.gathering?.resolve();
    void drained.then(done.resolve);
    return done.promise.then(() => void this.waiting.delete(done));
  }

  private gather(): Promise<void> | undefined {
    const spacing = this.link.mayBatch() ? this.sentAt + SPACING_MS - busTime() : 0;
    const ms = Math.max(this.wanted === 'soon' ? GATHER_MS : 0, spacing);
    if (ms === 0 || this.wanted === 'now') return undefined;
    const gathering = (this.gathering = defer());
    return gathering.promise.then(after(ms, gathering.resolve, true));
  }

  /** Signals are worked out afresh for each payload, so only writes and notes are worth another attempt. */
  private async deliver(messages: readonly WriteMessage[]): Promise<void> {
    const n = ++this.payloadsSent;
    this.wanted = this.gathering = undefined;
    this.sentAt = busTime();
    this.isSending = true;
    try {
      await this.link.publish(encodePayload(this.id, messages, { n, ...this.link.signals(n) }));
    } catch (error) {
      const hasNews = messages.some(({ writes, note }) => writes.length > 0 || note !== undefined);
      this.link.failed(error, hasNews);
      if (error instanceof BusUnavailable) for (const done of this.waiting) done.resolve();
      if (hasNews) throw error;
    } finally {
      this.isSending = false;
    }
  }
}
