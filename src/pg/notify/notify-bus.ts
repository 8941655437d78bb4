import { AsyncResource } from 'node:async_hooks';
import {
  type BusConnection,
  type BusReceiver,
  BusUnavailable,
  type CacheBus,
  defer,
  ignore,
} from '../../adapter-api.js';
import { PG_REASONS } from '../reasons.js';
import { type BusAddress, BusSession } from './bus-session.js';

const MAX_STALENESS_MS = 2000;
const FIRST_RETRY_MS = 50;
const LAST_RETRY_MS = 2000;
/** An attempt where the slots are short may itself be in the app's way. */
const RETRY_WHEN_UNAVAILABLE_MS = 5000;

/** One database as a bus, by LISTEN and NOTIFY. It connects when there is something to send. */
export class NotifyBus implements CacheBus {
  readonly maxStaleness: number;
  readonly isOnDemand = true;
  session: BusSession | undefined;
  /** Why the last session ended, until another has opened. */
  failure: { readonly error: unknown; retryAt: number } | undefined;
  private opening: Promise<BusSession> | undefined;
  private retryMs = FIRST_RETRY_MS;
  /** A session outlives the request that needs it first, whose context must not stay. */
  private readonly atCreation = new AsyncResource('CacheBus');

  /** @param address - Undefined until the app has connected. */
  constructor(
    public address: BusAddress | undefined,
    servesWhenDisconnected: boolean,
  ) {
    this.maxStaleness = servesWhenDisconnected ? Infinity : MAX_STALENESS_MS;
  }

  connect(receiver: BusReceiver): BusConnection {
    const open = (): Promise<BusSession> =>
      this.atCreation.runInAsyncScope(() => this.open(receiver));
    open().catch(ignore);
    return {
      publish: async (payload) => (await open()).publish(payload),
      catchUp: async (): Promise<void> => {
        const [session, heard] = [await open(), defer()];
        await session.publish('', heard.resolve);
        await heard.promise;
        if (session !== this.session) throw this.failure?.error;
      },
      close: (): void => {
        this.session?.close();
        this.session = this.opening = undefined;
      },
    };
  }

  /** Ends the session, and opens no other for a while. */
  stayAway(error: unknown, ms: number): void {
    this.session?.end(error);
    this.failure = { error, retryAt: performance.now() + ms };
  }

  private async open(receiver: BusReceiver): Promise<BusSession> {
    if (this.opening !== undefined) return this.opening;
    const { address, failure } = this;
    const obstacle =
      address === undefined
        ? PG_REASONS.noDatabaseYet
        : address.connect.hasOwnSocket && PG_REASONS.socketOfBus;
    if (address === undefined || obstacle || (failure && performance.now() < failure.retryAt)) {
      const error = obstacle ? new BusUnavailable(obstacle) : failure?.error;
      receiver.fail(error);
      throw error;
    }
    const session = (this.session = new BusSession(address, receiver, (cause) => {
      const error =
        cause instanceof BusUnavailable
          ? cause
          : new Error(
              `The cache bus is cut off from the database, and will connect again: ${(cause as Error).message}`,
              { cause },
            );
      const ms =
        error instanceof BusUnavailable
          ? RETRY_WHEN_UNAVAILABLE_MS
          : this.retryMs * (0.5 + Math.random() / 2);
      this.retryMs = Math.min(LAST_RETRY_MS, 2 * this.retryMs);
      this.failure = { error, retryAt: performance.now() + ms };
      this.session = this.opening = undefined;
      receiver.fail(error);
    }));
    return (this.opening = session.open(failure !== undefined).then(() => {
      if (session === this.session) [this.failure, this.retryMs] = [undefined, FIRST_RETRY_MS];
      return session;
    }));
  }
}
