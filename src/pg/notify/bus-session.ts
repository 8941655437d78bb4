import { randomBytes } from 'node:crypto';
import type { Socket } from 'node:net';
import type { Client, Notification } from 'pg';
import {
  after,
  type BusReceiver,
  BusUnavailable,
  deadline,
  defer,
  ignore,
  waitBriefly,
} from '../../adapter-api.js';
import type { Query } from '../catalog/read-catalog.js';
import { connectionGate, type Room } from '../drivers/connection-gate.js';
import type { ConnectOptions } from '../drivers/connection.js';
import { APPLICATION_NAME, createLoginOfOurs } from '../drivers/own-client.js';
import { PG_REASONS } from '../reasons.js';
import { readReport } from '../servers/server-report.js';
import { CHANNEL, envelopeOf, KEY_BYTES, notifyStatement } from './envelope.js';
import { Inbox } from './inbox.js';
import { keyComment } from './senders.js';

/** By this name in `pg_stat_activity`, an instance sees whether any other is listening. */
const LISTENER_NAME = `${APPLICATION_NAME} bus`;
const CONNECT_MS = 5000;
const ANSWER_MS = 2000;
/** How long a second connection may wait for a backend before the pooler counts as full. */
const POOLER_PATIENCE_MS = 1000;
const PROBE_ROUNDS = 4;
const KEEPALIVE_MS = 30_000;
/** With more free slots than this, and a count no older than that, the app logs in without asking again. */
const AMPLE_SLOTS = 10;
const COUNT_LASTS_MS = 5000;

/** A listener that stops reading would block its backend, which holds back vacuum. The server then drops it instead. */
const LISTEN = `SET tcp_user_timeout = '10s'; SET application_name = '${LISTENER_NAME}'; LISTEN ${CHANNEL}`;
const LISTENERS = `SELECT pg_catalog.count(*) AS count FROM pg_catalog.pg_stat_activity
  WHERE datname = pg_catalog.current_database() AND application_name = '${LISTENER_NAME}'`;

/** Where a bus connects, with what is known of the free slots there. */
export interface BusAddress {
  readonly connect: ConnectOptions;
  readonly room: Room;
}

/** One connection of a bus, from its login to its end. Where it cannot listen, it still sends. */
export class BusSession {
  /** `DATABASE_IDENTITY` */
  identity: string | undefined;
  isPooled = false;
  private readonly client: Client;
  private readonly key = randomBytes(KEY_BYTES);
  private inbox: Inbox | undefined;
  private pid = 0;
  private serial = 0;
  private turn: Promise<unknown> = Promise.resolve();
  private free = 0;
  private countedAt = -Infinity;
  private counting: Promise<void> | undefined;
  private readonly ended = defer<never>();
  private isEnded = false;

  /** @param onEnd - Hears why, unless `close` has ended it. */
  constructor(
    private readonly address: BusAddress,
    private readonly receiver: BusReceiver,
    private readonly onEnd: (error: unknown) => void,
  ) {
    this.client = createLoginOfOurs(address.connect, { connectionTimeoutMillis: CONNECT_MS });
    // The feed's address may ask for replication, which knows no LISTEN.
    Reflect.set(
      Reflect.get(this.client, 'connectionParameters') as object,
      'replication',
      undefined,
    );
    this.client.on('error', (error) => this.end(error));
    this.ended.promise.catch(ignore);
  }

  get isListening(): boolean {
    return this.inbox !== undefined && !this.isEnded;
  }

  /** A user's factory may give a stream that is no socket. */
  private get socket(): Partial<Socket> {
    return this.client.connection.stream as Partial<Socket>;
  }

  /** @param isAfterFailure - Others may have lost their connections too, and not know it yet. */
  async open(isAfterFailure: boolean): Promise<void> {
    try {
      const giveWay = (): void => this.end(new BusUnavailable(PG_REASONS.noSlotForBus));
      await connectionGate.visit(this.address.room, giveWay, () => this.logIn());
      if (this.isPooled && !(await this.keepsBackend()))
        return this.receiver.fail(new BusUnavailable(PG_REASONS.cannotListen));
      await this.listen(isAfterFailure);
    } catch (error) {
      this.end(error);
      throw error;
    }
  }

  /** @param heard - Called when the payload has come back, or never will. */
  async publish(payload: string, heard: () => void = ignore): Promise<void> {
    const { inbox } = this;
    const envelope = envelopeOf(++this.serial, payload, inbox && this.key);
    inbox?.expect(envelope.serial, payload, heard);
    // Without an inbox nobody waits and nobody serves, so only writes are worth sending.
    if (inbox === undefined && envelope.clear === payload) return heard();
    const { rows } = await this.query(notifyStatement(envelope));
    if (inbox === undefined) heard();
    else if (Number(rows[0]?.pid) !== this.pid)
      this.end(new BusUnavailable(PG_REASONS.cannotListen));
  }

  /** Closes it, and tells why. */
  end(error: unknown): void {
    if (this.isEnded) return;
    this.close(error);
    this.onEnd(error);
  }

  close(error: unknown = new Error('The connection of the cache bus is closed.')): void {
    if (this.isEnded) return;
    this.isEnded = true;
    this.ended.reject(error);
    this.inbox?.close();
    connectionGate.residents.delete(this.makeRoom);
    // A pooler can hand the backend to another client only after a goodbye.
    this.client.end().catch(ignore);
    this.client.connection.stream.destroy();
  }

  private async logIn(): Promise<void> {
    if (this.isEnded) return this.ended.promise;
    await Promise.race([this.client.connect(), this.ended.promise]);
    this.socket.setKeepAlive?.(true, KEEPALIVE_MS);
    const measured = connectionGate.measure(this.address.room);
    const { free, pid, isStandby, identity } = await readReport(this.query);
    measured(free);
    if (isStandby) throw new BusUnavailable(PG_REASONS.busOnStandby);
    [this.pid, this.identity, this.free, this.countedAt] = [pid, identity, free, performance.now()];
    // A pooler makes up the process id that it gives a client.
    this.isPooled = pid !== Reflect.get(this.client, 'processID');
    if (this.isPooled) return;
    // The last slot is left for the app, which may be another process.
    if (free < 1) await this.giveUpSlot();
    connectionGate.residents.add(this.makeRoom);
  }

  /**
   * Whether a pooler keeps one backend for this connection. It asks without LISTEN, which in transaction mode would
   * hear its own echo, miss all else, and stay on a backend of the app's.
   */
  private async keepsBackend(): Promise<boolean> {
    const other = createLoginOfOurs(this.address.connect, {
      connectionTimeoutMillis: CONNECT_MS,
    }).on('error', ignore);
    const backendOf = async (query: Query): Promise<number> =>
      Number((await query('SELECT pg_catalog.pg_backend_pid() AS pid')).rows[0]?.pid);
    const askOther = (): Promise<number> =>
      deadline(
        backendOf((text) => other.query(text)),
        POOLER_PATIENCE_MS,
        () => new BusUnavailable(PG_REASONS.noSlotForBus),
      );
    try {
      await Promise.race([other.connect(), this.ended.promise]);
      const others = await askOther();
      for (let i = 0; i < PROBE_ROUNDS; i++)
        if ((await backendOf(this.query)) !== this.pid || (await askOther()) !== others)
          return false;
      return others !== this.pid;
    } finally {
      await waitBriefly(other.end(), POOLER_PATIENCE_MS);
      other.connection.stream.destroy();
    }
  }

  private async listen(isAfterFailure: boolean): Promise<void> {
    const early: Notification[] = [];
    const take = (notification: Notification): unknown =>
      this.inbox
        ? this.inbox.take(notification.processId, notification.payload ?? '')
        : early.push(notification);
    this.client.on('notification', take);
    await this.query(LISTEN);
    const { rows } = await this.query(LISTENERS);
    this.inbox = new Inbox(this.pid, this.query, this.receiver);
    this.receiver.gap(!isAfterFailure && rows[0]?.count === '1' && early.length === 0);
    this.receiver.confirm(0);
    early.splice(0).forEach(take);
  }

  /** One statement at a time. Only one that is under way keeps the process alive, and any error ends the session. */
  private readonly query: Query = (text) => {
    const send = async (): ReturnType<Query> => {
      const { socket } = this;
      socket.ref?.();
      try {
        const answer = this.isEnded
          ? this.ended.promise
          : this.client.query(`${keyComment(this.key)} ${text}`);
        return await answeredWithin(ANSWER_MS, answer);
      } catch (error) {
        this.end(error);
        throw error;
      } finally {
        socket.unref?.();
      }
    };
    const answer = this.turn.then(send, send);
    this.turn = answer;
    return answer;
  };

  private async giveUpSlot(): Promise<never> {
    // The server closes the socket when the backend has given up its place.
    const left = this.client.end();
    const error = new BusUnavailable(PG_REASONS.noSlotForBus);
    await waitBriefly(left, ANSWER_MS);
    this.end(error);
    throw error;
  }

  private readonly makeRoom = (needed: () => number): Promise<void> | undefined => {
    if (--this.free > AMPLE_SLOTS && performance.now() - this.countedAt < COUNT_LASTS_MS)
      return undefined;
    const count = async (): Promise<void> => {
      [this.free, this.countedAt] = [(await readReport(this.query)).free, performance.now()];
      if (this.free <= needed()) await this.giveUpSlot();
    };
    return (this.counting ??= count()
      .catch(ignore)
      .finally(() => (this.counting = undefined)));
  };
}

/** After a pause of this process, timers run before the answer is read. So the time is counted in two halves. */
function answeredWithin<T>(ms: number, answer: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void =>
      reject(new Error(`The database has not answered the cache bus for ${ms} ms.`));
    let cancel = after(ms / 2, () => (cancel = after(ms / 2, giveUp)));
    void answer.then(resolve, reject).then(() => cancel());
  });
}
