import { backgroundTimer, type Timer } from '../../adapter-api.js';
import { type FeedConnection, silence } from './feed-connection.js';
import { decode, type LogMessage } from './pgoutput.js';
import { quoteName } from './set-up.js';

const LOG_DATA = 0x77;
const KEEPALIVE = 0x6b;
const LOG_DATA_HEADER = 25;
/** PostgreSQL counts time from the year 2000. */
const EPOCH_MS = Date.UTC(2000, 0);
const PINGS_PER_PATIENCE = 6;
/** How long the stream can occupy the event loop before it yields. */
const TURN_MS = 5;

export interface LogReceiver {
  take(message: LogMessage): void;
  /** Every message received so far has gone to `take`. `position` moves only just before this. */
  caughtUp(): void;
  fail(error: unknown): void;
}

/** The replication protocol on a connection that has a slot. */
export class LogStream {
  /** Every commit up to this LSN has been passed to the receiver. */
  position = 0n;
  private received = 0n;
  private released = 0n;
  private isFlowing = false;
  private isClosed = false;
  private isGathering = false;
  private turnBegan: number | undefined;
  private unansweredPings = 0;
  private timer: Timer | undefined;

  constructor(
    private readonly connection: FeedConnection,
    private readonly patience: number,
    private readonly receiver: LogReceiver,
  ) {}

  /** Keeps the slot alive from now on, but reads nothing until `flow`. */
  start(slot: string, publication: string): void {
    const { wire } = this.connection;
    wire.on('copyData', ({ chunk }) => this.guarded(() => this.receive(chunk)));
    wire.stream.pause();
    // The replication grammar knows no parameters, and no escapes but the doubled quote.
    const names = `'${quoteName(publication).replaceAll("'", "''")}'`;
    const options = `proto_version '1', publication_names ${names}`;
    this.connection
      .query(`START_REPLICATION SLOT ${slot} LOGICAL 0/0 (${options})`, Infinity)
      .then(() => Promise.reject(new Error('The server has ended the stream.')))
      .catch((error: unknown) => this.receiver.fail(error));
    this.keepAlive();
  }

  flow(): void {
    this.isFlowing = true;
    this.connection.wire.stream.resume();
  }

  /** Lets the server recycle its log up to this LSN. With 0, it never treats us as a standby. */
  release(position: bigint): void {
    if (position === this.released) return;
    this.released = position;
    this.sendStatus(false);
  }

  /** Asks for the server's position, which it does not send while skipping unpublished rows. */
  ping(): void {
    this.sendStatus(true);
  }

  close(): void {
    this.isClosed = true;
    clearTimeout(this.timer);
  }

  private keepAlive(): void {
    this.timer = backgroundTimer(() => {
      if (this.isFlowing && ++this.unansweredPings > PINGS_PER_PATIENCE) {
        return this.receiver.fail(silence(this.patience));
      }
      this.ping();
      this.keepAlive();
    }, this.patience / PINGS_PER_PATIENCE);
  }

  private receive(chunk: Buffer): void {
    if (!this.isGathering) this.beginGathering();
    if (chunk[0] === LOG_DATA) {
      const message = decode(chunk.subarray(LOG_DATA_HEADER));
      if (message !== undefined) this.receiver.take(message);
      if (message?.kind === 'commit') this.advance(message.end);
    } else if (chunk[0] === KEEPALIVE) {
      this.advance(chunk.readBigUInt64BE(1));
      if (chunk[17] === 1) this.sendStatus(false);
    }
  }

  /** `pg` parses a whole socket read before any microtask runs, so a microtask ends the batch. */
  private beginGathering(): void {
    this.isGathering = true;
    this.unansweredPings = 0;
    if (this.turnBegan === undefined) this.beginTurn();
    void Promise.resolve().then(() => this.guarded(() => this.endGathering()));
  }

  private endGathering(): void {
    this.isGathering = false;
    this.position = this.received;
    this.receiver.caughtUp();
    // Node would read megabytes from a busy socket before it looked at any other.
    if (performance.now() - (this.turnBegan ?? Infinity) > TURN_MS)
      this.connection.wire.stream.pause();
  }

  private beginTurn(): void {
    this.turnBegan = performance.now();
    setImmediate(() => {
      this.turnBegan = undefined;
      this.connection.wire.stream.resume();
    });
  }

  private advance(position: bigint): void {
    if (position > this.received) this.received = position;
  }

  private sendStatus(wantsAnswer: boolean): void {
    const status = Buffer.alloc(34);
    status.write('r');
    // The written, flushed and applied positions are the same, since the feed stores nothing.
    for (const at of [1, 9, 17]) status.writeBigUInt64BE(this.released, at);
    status.writeBigInt64BE(BigInt(Math.trunc(Date.now() - EPOCH_MS)) * 1000n, 25);
    status.writeUInt8(Number(wantsAnswer), 33);
    this.connection.wire.sendCopyFromChunk(status);
  }

  /** An exception in a socket listener would crash the process. */
  private guarded(work: () => void): void {
    try {
      if (!this.isClosed) work();
    } catch (error) {
      this.receiver.fail(error);
    }
  }
}
