/* How the watcher, which connects through `pg`, reaches the server that a connection of postgres.js has reached. */

import { Duplex } from 'node:stream';
import { TLSSocket } from 'node:tls';
import type { Client, ClientConfig } from 'pg';
import type { ConnectOptions } from '../connection.js';
import { APPLICATION_NAME } from '../own-client.js';
import type { InstanceOptions } from './internals.js';
import type { WireConnection } from './wire-connection.js';

const UNVERIFIED = ['require', 'allow', 'prefer'];
const factories = new WeakMap<InstanceOptions, () => Duplex>();

export function connectOptionsOf(
  Base: ConnectOptions['Client'],
  options: InstanceOptions,
  { socket, login }: WireConnection,
): ConnectOptions {
  const { user, database = user, ...rest } = login;
  const settings = Object.entries(rest).filter(
    ([name]) => !/^(client_encoding|application_name)$/.test(name),
  );
  const isSecure = socket instanceof TLSSocket && !!options.ssl && options.ssl !== 'disable';
  const [, folder, portInPath] = /^(.*)\/\.s\.PGSQL\.(\d+)$/.exec(options.path || '') ?? [];
  const isOneOfMany = options.host.length > 1 && !options.socket;
  const reached = (socket as { servername?: string }).servername || socket.remoteAddress;
  const { pass } = options;
  if (options.socket && !factories.has(options))
    factories.set(options, () => new MadeSocket(options));
  const config = {
    host: folder ?? (isOneOfMany ? reached : options.host[0]),
    port: Number(portInPath ?? (isOneOfMany ? socket.remotePort : options.port[0])),
    database,
    user,
    password: typeof pass === 'function' ? () => pass() : pass || undefined,
    ssl: isSecure && sslOf(options),
    sslnegotiation: (isSecure && options.sslnegotiation) || undefined,
    // This only tells routes apart. The login below has each setting in the form that a pooler has taken.
    options: settings.length > 0 ? JSON.stringify(settings) : undefined,
    stream: factories.get(options),
  };
  class SameLogin extends Base {
    getStartupConf(): object {
      return { ...login, application_name: APPLICATION_NAME };
    }
  }
  return {
    Client: SameLogin as new (config: ClientConfig) => Client,
    config: config as ClientConfig,
    hasOwnSocket: !!options.path && folder === undefined && !options.socket,
  };
}

function sslOf({ ssl }: InstanceOptions): object {
  if (typeof ssl === 'object') return { ...ssl };
  // Otherwise Node decides, by `NODE_TLS_REJECT_UNAUTHORIZED`.
  return UNVERIFIED.includes(String(ssl)) ? { rejectUnauthorized: false } : {};
}

/** An instance's `socket` function, which may be async, as a socket that `pg` can dial. */
class MadeSocket extends Duplex {
  private inner: (Duplex & Partial<Record<'ref' | 'unref', () => void>>) | undefined;

  constructor(private readonly options: InstanceOptions) {
    super({ allowHalfOpen: false });
  }

  setNoDelay(): void {}

  ref(): void {
    this.inner?.ref?.();
  }

  unref(): void {
    this.inner?.unref?.();
  }

  connect(port: number, host: string): void {
    const open = async (): Promise<void> => {
      const inner = (await this.options.socket?.(this.options, host, port)) as Duplex;
      this.inner = inner.on('error', (error) => this.destroy(error));
      if (this.destroyed) return void inner.destroy();
      inner.on('data', (chunk) => this.push(chunk)).on('end', () => this.push(null));
      inner.on('close', () => this.push(null));
      this.emit('connect');
    };
    open().catch((error: Error) => this.destroy(error));
  }

  override _read(): void {}

  override _write(chunk: Buffer, _encoding: string, done: (error?: Error | null) => void): void {
    this.inner?.write(chunk, done);
  }

  override _final(done: () => void): void {
    this.inner?.end(done);
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.inner?.destroy();
    done(error);
  }
}
