/* The parts of `pg` 8 that the tap relies on. Where a name has changed, both are listed. */
import type { Client, ClientConfig } from 'pg';

export type AnyFunction = (...args: unknown[]) => unknown;

/** A `Query`, or another object that `client.query` accepts: a cursor, a stream, a copy. */
export interface Submittable {
  submit: AnyFunction;
  handleError: AnyFunction;
  callback?: unknown;
  /** If set, the result is fetched this many rows at a time. */
  readonly rows?: number;
  readonly types?: unknown;
  readonly _rowMode?: string;
  readonly requiresPreparation?: unknown;
}

export interface PgConnection {
  readonly parsedStatements?: Record<string, string | undefined>;
  readonly submittedNamedStatements?: Record<string, string | undefined>;
}

export interface PgClient {
  /** Undefined on a pg-native client. */
  readonly connection?: PgConnection;
  readonly connectionParameters: ClientConfig & { readonly replication?: unknown };
  readonly processID: number | null;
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
  readonly Connection: { readonly prototype: object };
  readonly Pool: { readonly prototype: object };
}

export interface BindConfig {
  readonly statement?: string;
  readonly values?: readonly unknown[] | null;
  readonly valueMapper?: (value: unknown, index: number) => unknown;
}

/** The fields of all server messages that the tap reads. Each message has only some. */
export interface ServerMessage {
  readonly text: string;
  readonly status: string;
  readonly code?: string;
  readonly where?: string;
  readonly parameterName: string;
  readonly parameterValue: string;
  readonly fields: unknown[];
}

export interface FieldDescription {
  readonly tableID: number;
  readonly format: string;
}
