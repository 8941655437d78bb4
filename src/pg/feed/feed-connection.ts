import type { Duplex } from 'node:stream';
import type { Client, QueryConfig } from 'pg';
import { backgroundTimer, deadline, ignore } from '../../core/support/async.js';
import type { FeedDriver } from './feed-driver.js';
import type { FeedSettings } from './feed-options.js';

export const APPLICATION_NAME = 'nestjs-lru-cache';

/** What `pg` has and its types leave out. */
interface Internals {
  readonly connectionParameters: { replication: unknown; query_timeout: unknown };
  readonly connection: Wire;
}

export interface Wire {
  readonly stream: Duplex;
  on(event: 'copyData', listener: (message: { chunk: Buffer }) => void): void;
  sendCopyFromChunk(chunk: Buffer): void;
}

export type TextRows = Record<string, string | null>[];

export function silence(ms: number): Error {
  return new Error(`The server has not answered for ${ms} ms.`);
}

/** A connection of the feed's own. Statements go one by one, and every value comes as text. */
export class FeedConnection {
  private readonly client: Client & Internals;
  private queue: Promise<unknown> = Promise.resolve();
  private abandon: (error: Error) => void = ignore;
  private isClosed = false;

  /** @param lost - Hears of a connection that breaks, also while it is idle. */
  constructor(
    private readonly settings: FeedSettings,
    driver: FeedDriver,
    kind: 'replication' | 'ordinary',
    lost: (error: unknown) => void,
  ) {
    this.client = driver.createClient({
      connectionString: settings.url,
      fallback_application_name: APPLICATION_NAME,
      types: { getTypeParser: () => String },
    }) as Client & Internals;
    // As options, these would lose to what the URL or `pg.defaults` say.
    this.client.connectionParameters.replication = kind === 'replication' && 'database';
    this.client.connectionParameters.query_timeout = false;
    this.client.on('error', lost);
  }

  get wire(): Wire {
    return this.client.connection;
  }

  /** @param parameters - Set for this connection, whatever the role's defaults are. */
  async open(parameters: Record<string, string | number>): Promise<void> {
    const { patience } = this.settings;
    await this.enqueue<unknown>(() => this.client.connect(), patience);
    const all = {
      search_path: 'pg_catalog',
      default_transaction_isolation: 'read committed',
      default_transaction_read_only: 'off',
      ...parameters,
    };
    const statements = Object.entries(all).map(([name, value]) => `SET ${name} = '${value}';`);
    await this.query(statements.join(''));
  }

  /** @param ms - How long the answer may take, which may be `Infinity`. */
  async query(query: string | QueryConfig, ms = this.settings.patience): Promise<TextRows> {
    return (await this.enqueue(() => this.client.query(query), ms)).rows as TextRows;
  }

  /** The one value of a statement's one row. */
  async value(query: string | QueryConfig, ms?: number): Promise<string> {
    const [row = {}] = await this.query(query, ms);
    return String(Object.values(row)[0]);
  }

  /** Waits for nothing, since the other end may be gone. */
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
