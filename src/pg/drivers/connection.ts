/* What a driver's adapter reports to a watcher. */
import { hash } from 'node:crypto';
import type { Client, ClientConfig } from 'pg';
import type { Reason } from '../../adapter-api.js';
import type { Exchange, WireQuery } from './exchange.js';
import type { RecordedAnswer } from './recorded-answer.js';

/**
 * A pool keeps a connection that is busy with hits, while a firewall or `idle_session_timeout` would take it
 * for idle and drop it. So after this long a silence, a hit pings the server.
 */
export const LONGEST_SILENCE_MS = 5000;
/** The codes of a shutdown, a crash, or a pooler that has lost its server. */
export const ENDS_CONNECTION = /^(?:57P0[1-3]|08)/;
/** Marks a socket that an adapter of any copy of this package looks after. */
export const TAKEN = Symbol.for('nestjs-lru-cache.socket');

/** How to connect as one of the app's connections did. */
export interface ConnectOptions {
  /** Of the copy of `pg` to connect with. */
  readonly Client: new (config: ClientConfig) => Client;
  readonly config: ClientConfig;
  /** The app brought a socket that cannot be made again, so the address in `config` may lead elsewhere. */
  readonly hasOwnSocket: boolean;
}

/** All that a pooler or a proxy may choose a server by. That includes the name and the certificate in TLS. */
export function addressOf({ host, port, database, user, options, ssl }: ClientConfig): unknown[] {
  const tls = ssl && typeof ssl === 'object' ? [ssl.servername, ssl.cert, ssl.pfx] : [];
  const identity = tls.some(Boolean) ? hash('sha256', JSON.stringify(tls)) : undefined;
  return [host, port, database, user, options, identity];
}

/** One connection of the app's, as a series of exchanges. */
export interface WatchedConnection {
  readonly connect: ConnectOptions;
  /** The backend's process id, or what a pooler has made up. */
  readonly pid: number;
  /** It sent statements before it was watched, so its settings are not known. */
  readonly wasInUse: boolean;
  /** The settings that the server reports, by their names in lower case. Replaced on change. */
  readonly reported: Readonly<Record<string, string>>;
  /** Whatever else could make its answers differ from another's on the same route. */
  readonly traits: readonly unknown[];
  /** Oldest first. There are several only in a pipeline. */
  readonly unanswered: readonly Exchange[];
  readonly isInTransaction: boolean;
  /** When the server last answered, by `performance.now()`. */
  readonly lastActive: number;
  /** The app is closing it. */
  readonly isEnding: boolean;
  /** The server or the network has ended it. */
  readonly isBroken: boolean;
  /**
   * Sends a statement of ours while a result is held, and keeps its answer from the driver. Never rejects.
   * Undefined if the connection is busy or in a transaction.
   */
  sendAside(text: string): Promise<void> | undefined;
}

/** A pool for which a caller has to wait. */
export interface ExhaustedPool {
  readonly hasWaiters: boolean;
  /** Undefined stands for one that has sent nothing. */
  readonly connections: readonly (WatchedConnection | undefined)[];
}

/**
 * The stages of an exchange. `abandoned` is reported when the caller stops waiting, and the others before the
 * caller gets a result or an error. One that is answered from memory is `replayed` instead of `sent`, and ends there.
 */
export type ExchangeStage = 'replayed' | 'sent' | 'abandoned' | 'failed' | 'finished';

export interface DriverListener {
  /** Called in the caller's async context. */
  queued(exchange: Exchange): void;
  step(connection: WatchedConnection, stage: ExchangeStage, exchange: Exchange): void;
  /** A kept answer for a covered exchange that is about to be sent, with at most plain reads in flight. */
  answer(
    connection: WatchedConnection,
    exchange: Exchange,
    query: WireQuery,
  ): RecordedAnswer | undefined;
  /** The connection has closed, with the exchanges in `unanswered` still in flight. */
  lost(connection: WatchedConnection): void;
  /** A connection is ready, or is seen for the first time. */
  opened(connection: WatchedConnection): void;
  /** A statement has finished that was not followed, as one that was sent before watching began. */
  missed(): void;
  /** Statements go past the adapter. */
  unwatchable(reason: Reason): void;
  waits(pool: ExhaustedPool): void;
  /** A caller failed to get a connection from a pool. Called in that caller's async context. */
  refused(): void;
  /** Another of these methods has thrown. */
  broke(error: unknown): void;
}
