import { type DatabaseHost, waitBriefly } from '../../adapter-api.js';
import { PG_REASONS } from '../reasons.js';
import { Alarm } from './alarm.js';
import { Commits } from './commits.js';
import type { Coverage } from './coverage.js';
import { FeedConnection } from './feed-connection.js';
import type { FeedDriver } from './feed-driver.js';
import type { FeedSettings } from './feed-options.js';
import { LogStream } from './log-stream.js';
import { Probe, type ServerStatus } from './probe.js';
import { READING_MS, SchemaWatch } from './schema-watch.js';
import { checkServer, explainLogin } from './set-up.js';
import { ReplicationSlot, SlotTaken, WAITING_FOR_WRITERS } from './slot.js';
import { Visibility } from './visibility.js';

const CANCEL_MS = 500;
const SETTLE_POLL_MS = 20;

export type FlushCause = 'resync' | 'dependency';

export interface SessionParent {
  readonly settings: FeedSettings;
  readonly host: DatabaseHost;
  readonly driver: FeedDriver;
  readonly slot: string;
  /** The time between two rounds. */
  readonly pace: number;
  /** Everything cached must be invalidated, after a gap or a schema change. */
  learned(coverage: Coverage, cause: FlushCause): void;
  /** Returns a function to call once every commit from before this moment has been applied. */
  beginRound(): () => void;
  delayed(reason: string): void;
}

/** One uninterrupted period of streaming the log, from creating the slot to losing it. */
export class ReplicationSession {
  private readonly connections = new Set<FeedConnection>();
  private readonly ordinary: FeedConnection;
  private readonly replication: FeedConnection;
  private readonly stream: LogStream;
  private readonly commits = new Commits();
  private readonly alarm = new Alarm();
  private readonly fail = (error: unknown): void => this.end(error);
  private probe!: Probe;
  private visibility: Visibility | undefined;
  private slot: ReplicationSlot | undefined;
  private ending: { readonly error: unknown } | undefined;
  private isHurried = false;
  /** The LSN that the current round is waiting for. */
  private awaited: bigint | undefined;

  /** @param slotWaitMs - How long to wait for a transaction that blocks the slot's creation. */
  constructor(
    private readonly parent: SessionParent,
    private readonly slotWaitMs: number,
  ) {
    this.ordinary = this.newConnection('ordinary');
    this.replication = this.newConnection('replication');
    this.stream = new LogStream(this.replication, parent.settings.patience, {
      take: (message): void => this.commits.take(message),
      caughtUp: (): void => this.caughtUp(),
      fail: this.fail,
    });
  }

  /** Resolves with the error that ended the session. */
  async run(): Promise<unknown> {
    try {
      const schema = await this.open();
      for (let cause: FlushCause = 'resync'; ; cause = 'dependency') {
        const began = performance.now();
        await this.round(schema, cause);
        if (!this.isHurried) await this.pause(began + this.parent.pace - performance.now());
      }
    } catch (error) {
      this.end(error);
      return this.ending?.error;
    }
  }

  /** Starts the next round without the usual pause, because a caller is waiting for it. */
  hurry(): void {
    this.isHurried = true;
    this.alarm.wake();
  }

  end(error: unknown): void {
    if (this.ending) return;
    this.ending = { error };
    const cancelling = this.slot?.cancel();
    this.stream.close();
    this.visibility?.close();
    for (const connection of this.connections) {
      if (connection !== this.ordinary || !cancelling) connection.close();
      else void waitBriefly(cancelling, CANCEL_MS).then(() => connection.close());
    }
    this.alarm.wake();
  }

  private async open(): Promise<SchemaWatch> {
    const { settings, host, slot } = this.parent;
    await this.openOrdinary(this.ordinary);
    const server = await checkServer(this.ordinary, settings.publication);
    // Otherwise the server would keep the connection for hours after a silent network failure.
    await this.ordinary.query(`SET idle_session_timeout = ${2 * READING_MS}`);
    const probe = (this.probe = new Probe(this.ordinary, server, slot));
    if (await probe.isSlotTaken()) throw new SlotTaken();
    this.visibility = new Visibility(host, () => probe.snapshot(), this.fail);
    this.slot = new ReplicationSlot(slot, probe, server);
    let isMade = false;
    this.slot.create(this.replication, settings.patience, this.slotWaitMs).then(() => {
      isMade = true;
      this.alarm.wake();
    }, this.fail);
    await this.waitForWriters(() => isMade, this.parent.pace);
    this.stream.start(slot, settings.publication);
    // A commit from just before the slot is not in the stream, and may not be visible yet.
    const mark = await probe.flush();
    const oldest = async (): Promise<bigint> => BigInt((await probe.snapshot()).split(':')[0] ?? 0);
    await this.waitForWriters(async () => (await oldest()) > mark, SETTLE_POLL_MS);
    return new SchemaWatch(this.ordinary, server, settings.publication);
  }

  /** One round: applies every commit from before its start, then confirms that it has. */
  private async round(schema: SchemaWatch, cause: FlushCause): Promise<void> {
    const { host } = this.parent;
    const isHurried = this.isHurried;
    this.isHurried = false;
    const confirm = this.parent.beginRound();
    const status = await this.probe.pulse();
    this.checkOpen();
    this.visibility?.see(status.snapshot);
    if (this.commits.metStranger || !schema.isKnown(status))
      await this.learn(schema, status, cause);
    const rewritten = await schema.rewritten(status);
    this.checkOpen();
    if (rewritten.length > 0) host.write(rewritten, { source: 'the feed', remote: true });
    await this.reach(status.position, isHurried || cause === 'resync');
    // Acknowledge nothing past this status: a later setting could make the feed a synchronous
    // standby.
    this.stream.release(status.isTakenForStandby ? 0n : status.position);
    if (status.isTakenForStandby) host.warn(PG_REASONS.takenForStandby);
    confirm();
    if (!schema.isBehind) return;
    await this.withSpare((spare) => schema.catchUp(spare));
    this.commits.reconsider();
  }

  private async learn(schema: SchemaWatch, status: ServerStatus, cause: FlushCause): Promise<void> {
    this.commits.metStranger = false;
    const { coverage, warnings } = await this.withSpare((spare) => schema.read(status, spare));
    this.commits.use((oid) => schema.tableOf(oid));
    this.visibility?.widen();
    this.parent.learned(coverage, cause);
    for (const [reason, subject] of warnings) this.parent.host.warn(reason, subject);
    this.stream.flow();
  }

  private async withSpare<T>(work: (spare: FeedConnection) => Promise<T>): Promise<T> {
    const spare = this.newConnection('ordinary');
    await this.openOrdinary(spare);
    const result = await work(spare);
    this.checkOpen();
    this.connections.delete(spare);
    spare.close();
    return result;
  }

  /** Waits for the stream to reach an LSN. Other commits usually flush the log, saving a write. */
  private async reach(position: bigint, isHurried: boolean): Promise<void> {
    const isBehind = (): boolean => this.stream.position < position;
    this.awaited = position;
    if (isBehind() && !isHurried && !this.isHurried) await this.pause(this.parent.pace / 4);
    if (isBehind()) await this.probe.flush();
    while (isBehind()) {
      this.stream.ping();
      await this.pause(this.parent.pace / 4);
      if (isBehind()) await this.probe.checkLog();
    }
    this.awaited = undefined;
    this.checkOpen();
  }

  private caughtUp(): void {
    const batch = this.commits.drain();
    if (batch) this.visibility?.add(batch);
    if (this.awaited === undefined) {
      if (this.commits.metStranger) this.alarm.wake();
    } else if (this.stream.position >= this.awaited) {
      this.alarm.wake();
    }
  }

  private async waitForWriters(
    isOver: () => boolean | Promise<boolean>,
    ms: number,
  ): Promise<void> {
    for (let wait = ms; !(await isOver()); wait = Math.min(2 * wait, this.parent.pace)) {
      await this.pause(wait);
      if (await isOver()) break;
      this.parent.delayed(WAITING_FOR_WRITERS);
      await this.probe.checkLog();
    }
    this.checkOpen();
  }

  private async pause(ms: number): Promise<void> {
    this.checkOpen();
    await this.alarm.wait(Math.max(0, ms));
    this.checkOpen();
  }

  private checkOpen(): void {
    if (this.ending) throw this.ending.error;
  }

  private newConnection(kind: 'replication' | 'ordinary'): FeedConnection {
    this.checkOpen();
    const connection = new FeedConnection(
      this.parent.settings,
      this.parent.driver,
      kind,
      this.fail,
    );
    this.connections.add(connection);
    return connection;
  }

  private async openOrdinary(connection: FeedConnection): Promise<void> {
    try {
      await connection.open({
        // The commit in `Probe.flush` must be flushed, but must not wait for a standby.
        synchronous_commit: 'local',
        // An instance that freezes while it reads the catalog must not keep its locks.
        idle_in_transaction_session_timeout: this.parent.settings.patience,
        statement_timeout: READING_MS,
        jit: 'off',
      });
    } catch (error) {
      throw explainLogin(error);
    }
  }
}
