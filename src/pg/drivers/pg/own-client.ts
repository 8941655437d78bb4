/* The watcher never sends a statement on one of the app's connections, but opens its own. */
import type { Client, ClientConfig } from 'pg';
import { ignore } from '../../../core/support/async.js';
import type { Query } from '../../catalog/read-catalog.js';
import type { Pg } from './internals.js';
import { UNWATCHED } from './tap.js';
import type { TappedConnection } from './tapped-connection.js';

const AS_TEXT = { getTypeParser: () => String } as unknown as ClientConfig['types'];

/** How to connect as one of the app's clients did. */
export interface ConnectOptions {
  readonly pg: Pg;
  readonly config: ClientConfig;
}

export function createOwnClient(pg: Pg, config: ClientConfig): Client {
  return Object.assign(new pg.Client(config), { [UNWATCHED]: true });
}

export function connectOptionsOf({ pg, client, pool }: TappedConnection): ConnectOptions {
  const { host, port, database, user, password, ssl, options } = client.connectionParameters;
  const config: ClientConfig = { host, port, database, user, password, ssl, options };
  // The client keeps only the results of these functions, which may not be reusable.
  if (typeof pool?.options.password === 'function' && !pool.options.connectionString)
    config.password = pool.options.password;
  if (typeof pool?.options.stream === 'function') config.stream = pool.options.stream;
  const { sslnegotiation } = client.connectionParameters as { sslnegotiation?: string };
  return { pg, config: Object.assign(config, { sslnegotiation }) };
}

/** Short-lived connections, which all end when the watcher closes. */
export class OwnClients {
  readonly #open = new Set<Client>();

  async use<T>(
    connect: ConnectOptions,
    work: (query: Query, pid: number) => Promise<T>,
  ): Promise<T> {
    const client = createOwnClient(connect.pg, {
      ...connect.config,
      application_name: 'nestjs-lru-cache',
      connectionTimeoutMillis: 10_000,
      query_timeout: 60_000,
      types: AS_TEXT,
    });
    this.#open.add(client.on('error', ignore));
    try {
      await client.connect();
      return await work((text) => client.query(text), Reflect.get(client, 'processID') as number);
    } finally {
      this.#open.delete(client);
      client.end().catch(ignore);
    }
  }

  close(): void {
    for (const client of this.#open) client.connection.stream.destroy();
  }
}

/** The error's code or name. The server's message is left out because it can quote data. */
export function codeOf(error: unknown): string {
  const { code, name } = Object(error) as { code?: unknown; name?: unknown };
  return String(code ?? name);
}
