import type { Engine } from '../../cache/engine.js';
import { backgroundSleep, backgroundTimer, defer, type Timer } from '../../support/async.js';
import type { Clock } from '../../support/clock.js';
import type { Reporter } from '../../support/reporter.js';
import type { Write } from '../../writes/write.js';
import { Outbox } from '../outbox.js';
import type { Message, Part } from '../seam.js';
import type { BusConnection, BusReceiver, CacheBus } from './cache-bus.js';
import { decodePayload, encodePayload } from './payload.js';

const RETRY_MS = 200;

/** A registry's end of a bus: it sends writes, applies others', and says when memory is believed. */
export class BusLink implements BusReceiver, Part {
  readonly outbox: Outbox;
  /** Whether the last attempt to read the bus worked. */
  connected = false;
  /** How often the caches were emptied because writes may have been missed. */
  resyncs = 0;
  private readonly id = crypto.randomUUID();
  private connection: BusConnection | undefined;
  private closed = false;
  private firstContact = defer();
  private distrustTimer: Timer | undefined;
  private outageReported = false;
  private readonly clock: Clock;
  private readonly reporter: Reporter;

  constructor(
    private readonly bus: CacheBus,
    private readonly engine: Engine,
  ) {
    this.clock = engine.clock;
    this.reporter = engine.reporter;
    this.outbox = new Outbox({
      retryMs: RETRY_MS,
      deliver: (messages): Promise<void> => this.publish(messages),
      failed: (error, inARow): void => {
        if (inARow === 1 && !this.outageReported) this.reporter.error(error);
      },
    });
    this.distrust();
  }

  get unsent(): number {
    return this.outbox.size;
  }

  get serving(): boolean {
    return this.clock.now() < this.clock.trustedUntil;
  }

  /** Resolves when the bus has answered or failed for the first time. */
  start(): Promise<void> {
    this.closed = false;
    this.outbox.retries = true;
    this.open();
    return this.firstContact.promise;
  }

  hear(message: Message): boolean {
    if (message.final) this.outbox.push(message);
    return false;
  }

  /** The first load connects, so that a registry that nobody started works all the same. */
  visit(): undefined {
    this.open();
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
    this.distrust();
  }

  receive(payload: string): void {
    let messages: Write[][];
    try {
      messages = decodePayload(payload, this.id, this.engine.types);
    } catch (error) {
      const reason = (error as Error).message;
      this.reporter.warnOnce(
        `The caches were emptied: a bus message cannot be read, as ${reason}.`,
      );
      return this.gap();
    }
    for (const writes of messages) this.engine.transactions.receive(writes);
  }

  gap(): void {
    this.resyncs++;
    this.engine.transactions.receive([{ kind: 'all', cause: 'resync' }]);
  }

  confirm(ageMs: number): void {
    this.connected = true;
    this.outageReported = false;
    this.firstContact.resolve();
    const left = this.bus.maxStaleness - ageMs;
    if (left <= 0 || left === Infinity) return;
    // The timer spares entries without a ttl a look at the clock. The others look at it anyway.
    this.clock.trustedUntil = this.clock.isReal ? this.clock.now() + left : Infinity;
    clearTimeout(this.distrustTimer);
    this.distrustTimer = backgroundTimer(() => this.distrust(), left);
  }

  fail(error: unknown): void {
    this.connected = false;
    this.firstContact.resolve();
    if (!this.outageReported) this.reporter.error(error);
    this.outageReported = true;
  }

  private open(): BusConnection | undefined {
    if (!this.closed) this.connection ??= this.bus.connect(this);
    return this.connection;
  }

  private distrust(): void {
    clearTimeout(this.distrustTimer);
    if (this.bus.maxStaleness !== Infinity) this.clock.trustedUntil = -Infinity;
  }

  private publish(messages: readonly Message[]): Promise<void> {
    return this.openOrThrow().publish(encodePayload(this.id, messages));
  }

  private openOrThrow(): BusConnection {
    const connection = this.open();
    if (connection !== undefined) return connection;
    throw new Error('The cache registry is closed, so other instances do not hear its writes.');
  }
}
