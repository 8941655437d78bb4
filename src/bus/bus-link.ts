import type { Engine } from '../core/engine.js';
import type { Lease } from '../core/loading/leases.js';
import type { WriteMessage } from '../core/ports.js';
import { REASONS } from '../core/reasons/reasons.js';
import type { PartHealth } from '../core/report/health.js';
import { LruMap } from '../core/storage/lru-map.js';
import { backgroundSleep, defer } from '../core/support/async.js';
import { NONE } from '../core/support/none.js';
import { guard, type Reporter } from '../core/support/reporter.js';
import { Outbox } from '../core/writes/outbox.js';
import type { BusConnection, BusReceiver, CacheBus } from './cache-bus.js';
import { decodePayload, encodePayload, type Payload } from './payload.js';

const RETRY_MS = 200;
const MAX_SENDERS = 10_000;

/** Sends local writes on a bus, applies remote ones, and suspends hits while the bus lags. */
export class BusLink implements BusReceiver {
  readonly outbox: Outbox;
  /** Whether the last attempt to read the bus worked. */
  connected = false;
  /** How often the caches were emptied because writes may have been missed. */
  resyncs = 0;
  private readonly id = crypto.randomUUID();
  private connection: BusConnection | undefined;
  private closed = false;
  private firstContact = defer();
  private outageReported = false;
  /** Everything published up to this `performance.now()` time has been received. */
  private confirmedAt = -Infinity;
  private notesSaid = 0;
  private readonly lastNotes = new LruMap<unknown, number>(MAX_SENDERS);
  private readonly noteListeners: ((note: unknown, sentAfter: number) => void)[] = [];
  /** Undefined if `maxStaleness` sets no bound. */
  private readonly lease: Lease | undefined;
  private readonly reporter: Reporter;

  constructor(
    private readonly bus: CacheBus,
    private readonly engine: Engine,
  ) {
    this.lease = bus.maxStaleness === Infinity ? undefined : engine.leases.add('all');
    this.reporter = engine.reporter;
    this.outbox = new Outbox({
      retryMs: RETRY_MS,
      deliver: (messages): Promise<void> => this.deliver(messages),
      failed: (error, inARow): void => {
        if (inARow === 1 && !this.outageReported) this.reporter.error(error);
      },
    });
  }

  get unsent(): number {
    return this.outbox.size;
  }

  get serving(): boolean {
    return this.lease?.isValid ?? true;
  }

  /** Resolves when the bus has answered or failed for the first time. */
  start(): Promise<void> {
    this.closed = false;
    this.outbox.retries = true;
    this.open();
    return this.firstContact.promise;
  }

  publish(message: WriteMessage): void {
    // A failed transaction's dependency names only have meaning in this process.
    const writes = message.writes.filter(
      ({ kind, cause }) => kind !== 'names' || cause !== 'rollback',
    );
    if (message.final && writes.length > 0) this.outbox.push({ writes, final: true });
  }

  get namespace(): string {
    return this.bus.name ?? '';
  }

  send(body: unknown): void {
    this.outbox.push({ writes: NONE, final: true, note: { n: ++this.notesSaid, body } });
  }

  listen(listener: (note: unknown, sentAfter: number) => void): void {
    this.noteListeners.push(listener);
  }

  health(): { bus: PartHealth } {
    const down = (reason: string): { bus: PartHealth } => ({ bus: { status: 'down', reason } });
    if (this.closed) return down('The registry is closed.');
    if (!this.connected) return down('The bus cannot be read, or takes no writes.');
    if (!this.serving)
      return down(
        'The bus has not confirmed within `maxStaleness` that this instance is up to date.',
      );
    return this.outbox.failures > 0 ? down('Writes cannot be sent.') : { bus: { status: 'up' } };
  }

  sent(): Promise<void> | undefined {
    return this.outbox.drained();
  }

  async catchUp(giveUpAt: number): Promise<void> {
    for (;;) {
      const connection = this.openOrThrow();
      try {
        return await connection.catchUp();
      } catch (error) {
        if (performance.now() > giveUpAt) throw error;
        await backgroundSleep(RETRY_MS);
      }
    }
  }

  close(): void {
    this.closed = true;
    this.connected = this.outbox.retries = false;
    this.connection?.close();
    this.connection = undefined;
    this.firstContact = defer();
    this.lease?.revoke();
  }

  receive(payload: string): void {
    let decoded: Payload;
    try {
      decoded = decodePayload(payload, this.id, this.engine.types);
    } catch (error) {
      const reason = REASONS.unreadableMessage((error as Error).message);
      this.reporter.warn(reason, 'The caches were emptied');
      return this.gap();
    }
    for (const writes of decoded.messages) this.engine.transactions.receive(writes);
    for (const { n, body } of decoded.notes) {
      if (n <= (this.lastNotes.get(decoded.from) ?? 0)) continue;
      this.lastNotes.set(decoded.from, n);
      for (const listener of this.noteListeners)
        guard(() => listener(body, this.confirmedAt), this.reporter.error);
    }
  }

  gap(): void {
    this.resyncs++;
    this.engine.transactions.receive([{ kind: 'all', cause: 'resync' }]);
  }

  confirm(ageMs: number): void {
    this.connected = true;
    this.confirmedAt = performance.now() - ageMs;
    this.outageReported = false;
    this.firstContact.resolve();
    const left = this.bus.maxStaleness - ageMs;
    if (left > 0) this.lease?.renew(left);
  }

  fail(error: unknown): void {
    this.connected = false;
    this.firstContact.resolve();
    if (!this.outageReported) this.reporter.error(error);
    this.outageReported = true;
  }

  open(): BusConnection | undefined {
    if (!this.closed) this.connection ??= this.bus.connect(this);
    return this.connection;
  }

  private deliver(messages: readonly WriteMessage[]): Promise<void> {
    return this.openOrThrow().publish(encodePayload(this.id, messages));
  }

  private openOrThrow(): BusConnection {
    const connection = this.open();
    if (connection !== undefined) return connection;
    throw new Error('The cache registry is closed, so other instances do not hear its writes.');
  }
}
