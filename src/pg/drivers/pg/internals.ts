/* The parts of `pg` 8 that the tap relies on. Where a name has changed, both are listed. */
import type { Socket } from 'node:net';
import type { Client, ClientConfig } from 'pg';
import type { AnyFunction } from '../patches.js';

/** A `Query`, or another object that `client.query` accepts: a cursor, a stream, a copy. */
export interface Submittable {
  submit: AnyFunction;
  handleError: AnyFunction;
  callback?: unknown;
  /** If set, the result is fetched this many rows at a time. */
  readonly rows?: number;
  readonly name?: string;
  readonly types?: unknown;
  readonly _rowMode?: string;
  listenerCount?(event: string): number;
  readonly requiresPreparation?: unknown;
}

export interface PgConnection extends NodeJS.EventEmitter {
  readonly stream: Partial<Socket>;
  readonly parsedStatements?: Record<string, string | undefined>;
  readonly submittedNamedStatements?: Record<string, string | undefined>;
  sync(): void;
  query(text: string): void;
}

export interface PgClient {
  /** Undefined on a pg-native client. */
  readonly connection?: PgConnection;
  readonly connectionParameters: ClientConfig & {
    readonly replication?: unknown;
    readonly sslnegotiation?: string;
  };
  /** A subclass may set it in `connect()`. */
  readonly password?: unknown;
  readonly enableChannelBinding?: boolean;
  readonly _connectionTimeoutMillis?: number;
  readonly _ending?: boolean;
  readonly processID: number | null;
  readonly _connecting?: boolean;
  readonly _connected?: boolean;
  readonly hasExecuted?: boolean;
  readonly readyForQuery?: boolean;
  readonly _queryQueue?: readonly Submittable[];
  readonly queryQueue?: readonly Submittable[];
  readonly _sentQueryQueue?: readonly Submittable[];
}

export interface PgPool {
  readonly options: ClientConfig;
  readonly waitingCount: number;
  readonly idleCount: number;
  readonly _clients: readonly PgClient[];
}

/** One copy of the module. */
export interface Pg {
  readonly Client: new (config: ClientConfig) => Client;
  readonly Query?: { readonly prototype: Submittable };
  readonly Connection: { readonly prototype: object };
  readonly Pool: { readonly prototype: object };
}

export interface BindConfig {
  readonly portal?: string;
  readonly statement?: string;
  readonly binary?: boolean;
  readonly values?: readonly unknown[] | null;
  readonly valueMapper?: (value: unknown, index: number) => unknown;
}

/** The fields of all server messages that the tap reads. Each message has only some. */
export interface ServerMessage {
  readonly length: number;
  readonly text: string;
  readonly status: string;
  readonly code?: string;
  readonly where?: string;
  readonly parameterName: string;
  readonly parameterValue: string;
  readonly fields: unknown[];
}
