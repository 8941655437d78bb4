import { Socket } from 'node:net';
import type { ClientConfig } from 'pg';
import { guard } from '../../../adapter-api.js';
import { connectionGate } from '../connection-gate.js';
import { type ConnectOptions, TAKEN } from '../connection.js';
import { UNWATCHED } from '../own-client.js';
import type { Patches } from '../patches.js';
import type { Pg, PgClient, PgConnection, PgPool } from './internals.js';

const LOGIN_ENDS = ['readyForQuery', 'end', 'error'];

/**
 * Watches the app's clients log in. A client keeps only what its `stream` and `password` functions gave, which
 * cannot be used again, so the functions are noted on their way.
 */
export class Logins {
  private readonly streams = new WeakMap<object, unknown>();
  private readonly passwords = new WeakMap<PgClient, unknown>();
  /** By connection: when its client would stop waiting for the login. */
  private readonly timeouts = new WeakMap<object, number>();

  constructor(private readonly patches: Patches) {}

  watch({ Client, Connection }: Pg): void {
    this.patches.observe(Connection.prototype, 'stream', (connection, stream) => {
      if (typeof stream === 'function') this.streams.set(connection, stream);
    });
    this.patches.wrap<PgClient>(Client.prototype as object, '_connect', (client, connect, args) => {
      if (typeof client.password === 'function') this.passwords.set(client, client.password);
      if (client.connection && !(UNWATCHED in client))
        this.timeouts.set(client.connection, client._connectionTimeoutMillis || Infinity);
      return connect.apply(client, args);
    });
    this.patches.wrap<PgConnection>(
      Connection.prototype,
      'startup',
      (connection, startup, args) => {
        Object.assign(connection.stream, { [TAKEN]: true });
        const timeout = this.timeouts.get(connection);
        if (timeout === undefined) return startup.apply(connection, args);
        return connectionGate.admit(
          () => logIn(connection, () => startup.apply(connection, args)),
          timeout,
        );
      },
    );
  }

  /** @param pool - Has the functions of a client that was made before watching began. */
  connectOptionsOf({ Client }: Pg, client: PgClient, pool: PgPool | undefined): ConnectOptions {
    const { connectionParameters: given, enableChannelBinding } = client;
    const { host, port, database, user, ssl, options, sslnegotiation } = given;
    const ofPool = pool?.options.connectionString ? undefined : pool?.options.password;
    const password = [this.passwords.get(client), ofPool].find(isFunction) ?? client.password;
    const stream = [this.streams.get(client.connection as object), pool?.options.stream].find(
      isFunction,
    );
    const config = { host, port, database, user, password, ssl, options, stream };
    // Such a password is often a token that expires, so ours has to be made as the pool's are.
    const makesPassword =
      pool !== undefined &&
      !isFunction(password) &&
      password !== given.password &&
      !Object.hasOwn(client, 'connect') &&
      Reflect.get(client, 'connect') !== Client.prototype.connect;
    return {
      Client: makesPassword ? classLike(client, pool) : Client,
      config: Object.assign(config, { sslnegotiation, enableChannelBinding }) as ClientConfig,
      hasOwnSocket: stream === undefined && !isDialled(client),
    };
  }
}

/** The class of a pool's client, with the pool's options. Like a pool, it calls `connect` with a callback. */
function classLike(client: PgClient, { options }: PgPool): ConnectOptions['Client'] {
  return class extends (client.constructor as ConnectOptions['Client']) {
    constructor(config: ClientConfig) {
      super({ ...options, connectionString: undefined, ...config });
    }

    override connect(): Promise<never> {
      return new Promise((resolve, reject) => {
        guard(
          () =>
            super.connect((error: Error | null) =>
              error ? reject(error) : resolve(this as never),
            ),
          reject,
        );
      });
    }
  };
}

function isFunction(value: unknown): boolean {
  return typeof value === 'function';
}

/** Resolves when the server has accepted or refused the connection. */
function logIn(connection: PgConnection, send: () => unknown): Promise<void> {
  if (connection.stream.destroyed) return Promise.resolve();
  send();
  return new Promise((resolve) => {
    const end = (): void => {
      for (const event of LOGIN_ENDS) connection.off(event, end);
      resolve();
    };
    for (const event of LOGIN_ENDS) connection.on(event, end);
  });
}

/** Whether its socket is a plain one, or TLS over one, that leads to the configured address. */
function isDialled({ connection, connectionParameters: { port, ssl } }: PgClient): boolean {
  const { stream } = connection as PgConnection;
  const socket = ((ssl && Reflect.get(stream, '_parent')) || stream) as Socket;
  const isPlain = socket.constructor === Socket && !Object.hasOwn(socket, 'connect');
  return isPlain && (socket.remotePort ?? port) === port;
}
