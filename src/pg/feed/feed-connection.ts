import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Client, QueryConfig } from 'pg';
import { backgroundTimer, deadline, ignore } from '../../adapter-api.js';
import { APPLICATION_NAME, codeOf } from '../drivers/own-client.js';
import type { FeedDriver } from './feed-driver.js';
import type { FeedSettings } from './feed-options.js';

/** Members of the `pg` client that its type declarations leave out. */
interface Internals {
  readonly connectionParameters: { replication: unknown; query_timeout: unknown; options?: string };
  readonly connection: Wire;
}

export interface Wire {
  readonly stream: Duplex;
  on(event: 'copyData', listener: (message: { chunk: Buffer }) => void): void;
  sendCopyFromChunk(chunk: Buffer): void;
}

export type TextRows = Record<string, string | null>[];

const PROTOCOL_VIOLATION = '08P01';
/** Set at login like the others, to show whether they have arrived. */
const MARK = 'nestjs_lru_cache.feed';

/** The login's settings were refused or dropped. */
export class PoolerError extends Error {}

export function silence(ms: number): Error {
  return new Error(`The server has not answered for ${ms} ms.`);
}

/** One of the feed's own connections. Statements run one at a time, and all values are text. */
export class FeedConnection {
  private readonly client: Client & Internals;
  private queue: Promise<unknown> = Promise.resolve();
  private abandon: (error: Error) => void = ignore;
  private isClosed = false;

  /** @param lost - Called when the connection breaks, even while it is idle. */
  constructor(
    private readonly settings: FeedSettings,
    driver: FeedDriver,
    kind: 'replication' | 'ordinary',
    lost: (error: unknown) => void,
  ) {
    this.client = driver.createClient({
      fallback_application_name: APPLICATION_NAME,
      ...settings.connection,
      types: { getTypeParser: () => String },
    }) as Client & Internals;
    // Set directly, because the URL or `pg.defaults` would override them as options.
    this.client.connectionParameters.replication = kind === 'replication' && 'database';
    this.client.connectionParameters.query_timeout = false;
    this.client.on('error', lost);
  }

  get wire(): Wire {
    return this.client.connection;
  }

  /**
   * @param parameters - Set for this connection, whatever the role's defaults are. They go with the login,
   * because a pooler would pass a `SET` on to the app.
   */
  async open(parameters: Record<string, string | number>): Promise<void> {
    const all = {
      search_path: 'pg_catalog',
      default_transaction_isolation: 'read\\ committed',
      default_transaction_read_only: 'off',
      [MARK]: 'on',
      ...parameters,
    };
    const resolved = this.client.connectionParameters;
    const options = Object.entries(all).map(([name, value]) => `-c ${name}=${value}`);
    resolved.options = [resolved.options ?? '', ...options].join(' ');
    // Only a watcher that has been started keeps the process alive. TLS brings a second socket.
    const unref = (): unknown => (this.wire.stream as Partial<Socket>).unref?.();
    const connect = (): Promise<unknown> => {
      const connected = this.client.connect();
      unref();
      return connected.then(unref);
    };
    await this.enqueue(connect, this.settings.patience).catch((error: unknown) => {
      const isRefused =
        codeOf(error) === PROTOCOL_VIOLATION && /startup parameter/.test(String(error));
      throw isRefused ? new PoolerError() : error;
    });
    if ((await this.value(`SELECT pg_catalog.current_setting('${MARK}', true)`)) !== 'on')
      throw new PoolerError();
  }

  /** @param ms - The timeout, or `Infinity` for none. */
  async query(query: string | QueryConfig, ms = this.settings.patience): Promise<TextRows> {
    return (await this.result(query, ms)).rows;
  }

  /** As the driver gives it. */
  result(query: string | QueryConfig, ms: number): Promise<{ rows: TextRows }> {
    return this.enqueue(() => this.client.query(query), ms);
  }

  /** The first value of the result's first row. */
  async value(query: string | QueryConfig, ms?: number): Promise<string> {
    const [row = {}] = await this.query(query, ms);
    return String(Object.values(row)[0]);
  }

  /** Destroys the socket without waiting, since the server may be unreachable. */
  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.abandon(closed());
    this.client.end(ignore);
    this.wire.stream.destroy();
  }

  private enqueue<T>(send: () => Promise<T>, ms: number): Promise<T> {
    const answer = this.queue.then(() => {
      const work = new Promise<T>((resolve, reject) => {
        if (this.isClosed) throw closed();
        this.abandon = reject;
        send().then(resolve, reject);
      });
      return ms === Infinity ? work : deadline(work, ms, () => silence(ms), backgroundTimer);
    });
    this.queue = answer.then(ignore, ignore);
    return answer;
  }
}

function closed(): Error {
  return new Error("The feed's connection is closed.");
}
