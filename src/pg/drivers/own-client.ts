/* The watcher opens connections of its own, and leaves the app's to the app. */
import type { Client, ClientConfig } from 'pg';
import { ignore, waitBriefly } from '../../adapter-api.js';
import type { Query } from '../catalog/read-catalog.js';
import { connectionGate, type Room } from './connection-gate.js';
import type { ConnectOptions } from './connection.js';

export const APPLICATION_NAME = 'nestjs-lru-cache';
/** Marks the clients that any copy of this package opens for itself. The tap ignores them. */
export const UNWATCHED = Symbol.for('nestjs-lru-cache.unwatched');

const AS_TEXT = { getTypeParser: () => String } as unknown as ClientConfig['types'];
const CLOSING_MS = 500;
/** With a pool for each tenant, there may be hundreds of routes to check. */
const MAX_AT_ONCE = 4;

/** A connection of ours, while it is open. */
export interface OwnConnection {
  readonly query: Query;
  /** The process id that it was told at login. */
  readonly pid: number;
  /** Undefined on a Unix socket. */
  readonly localPort: number | undefined;
}

export function createOwnClient(
  { Client }: Pick<ConnectOptions, 'Client'>,
  config: ClientConfig,
): Client {
  return Object.assign(new Client(config), { [UNWATCHED]: true });
}

/** A client that logs in as the app does, and gives every value as text. */
export function createLoginOfOurs(connect: ConnectOptions, config: ClientConfig): Client {
  return createOwnClient(connect, {
    ...connect.config,
    application_name: APPLICATION_NAME,
    types: AS_TEXT,
    ...config,
  });
}

/** Short-lived connections, a few at a time, which all end when the watcher closes. */
export class OwnClients {
  private readonly open = new Set<Client>();
  private isClosed = false;
  private places = MAX_AT_ONCE;
  private readonly waiting: (() => void)[] = [];

  async use<T>(
    connect: ConnectOptions,
    room: Room,
    work: (own: OwnConnection) => Promise<T>,
  ): Promise<T> {
    if (--this.places < 0) await new Promise<void>((resolve) => this.waiting.push(resolve));
    try {
      return await this.visit(connect, room, work);
    } finally {
      this.places++;
      this.waiting.shift()?.();
    }
  }

  private visit<T>(
    connect: ConnectOptions,
    room: Room,
    work: (own: OwnConnection) => Promise<T>,
  ): Promise<T> {
    let client: Client | undefined;
    let isInTheWay = false;
    const giveWay = (): void => {
      isInTheWay = true;
      client?.connection.stream.destroy();
    };
    return connectionGate.visit(room, giveWay, async () => {
      if (isInTheWay || this.isClosed) throw new Error('The connection is no longer wanted.');
      client = createLoginOfOurs(connect, {
        connectionTimeoutMillis: 10_000,
        query_timeout: 60_000,
      });
      return this.run(client, work);
    });
  }

  close(): void {
    this.isClosed = true;
    for (const client of this.open) client.connection.stream.destroy();
  }

  private async run<T>(client: Client, work: (own: OwnConnection) => Promise<T>): Promise<T> {
    this.open.add(client.on('error', ignore));
    try {
      await client.connect();
      return await work({
        query: (text) => client.query(text),
        pid: Reflect.get(client, 'processID') as number,
        localPort: Reflect.get(client.connection.stream, 'localPort') as number | undefined,
      });
    } finally {
      // The server closes the socket when the backend has given up its place.
      await waitBriefly(client.end().catch(ignore), CLOSING_MS);
      client.connection.stream.destroy();
      this.open.delete(client);
    }
  }
}

/** The error's code or name. The server's message is left out because it can quote data. */
export function codeOf(error: unknown): string {
  const { code, name } = Object(error) as { code?: unknown; name?: unknown };
  return String(code ?? name);
}
