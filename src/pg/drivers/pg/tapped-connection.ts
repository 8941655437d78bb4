import { AsyncResource } from 'node:async_hooks';
import { Exchange } from '../exchange.js';
import type {
  AnyFunction,
  BindConfig,
  FieldDescription,
  Pg,
  PgClient,
  PgPool,
  ServerMessage,
  Submittable,
} from './internals.js';

/**
 * The stages of an exchange. `queued` is reported in the caller's async context, `abandoned` when
 * the caller stops waiting, and the others before the caller gets a result or an error.
 */
export type ExchangeStage = 'queued' | 'sent' | 'abandoned' | 'failed' | 'finished';

export interface ConnectionListener {
  step(tapped: TappedConnection, stage: ExchangeStage, exchange: Exchange): void;
  /** The connection has closed, with the exchanges in `tapped.unanswered` still in flight. */
  lost(tapped: TappedConnection): void;
}

const TAPPED = Symbol('tapped');

/** A queued query is marked with the connection that has already seen it. */
type Queued = Submittable & { [TAPPED]?: TappedConnection };

/** Runs a callback in the context of this call, not in that of whoever opened the socket. */
export function bindToCaller(
  callback: AnyFunction,
  caller = new AsyncResource('PgQuery'),
): AnyFunction {
  return function (this: unknown, ...args) {
    return caller.runInAsyncScope(callback, this, ...args);
  };
}

/** One client's connection, as a series of exchanges. */
export class TappedConnection {
  /** Oldest first. There are several only in pipeline mode. */
  readonly unanswered: Exchange[] = [];
  /** The server's `in_hot_standby`, or undefined if the tap did not see it. */
  isStandby: boolean | undefined;
  lastActive = performance.now();
  isInTransaction = false;
  isLost = false;
  readonly #streamCallers = new WeakMap<Exchange, AsyncResource>();
  #sending: Exchange | undefined;
  #lastParsed: { readonly name: string; readonly text: string } | undefined;

  constructor(
    readonly pg: Pg,
    readonly client: PgClient,
    readonly pool: PgPool | undefined,
    private readonly listener: ConnectionListener,
  ) {
    const active = client.readyForQuery === false ? 1 : 0;
    for (let i = active + (client._sentQueryQueue?.length ?? 0); i > 0; i--) {
      const exchange = new Exchange(false);
      exchange.requests.push({ text: undefined, parameters: [] });
      this.unanswered.push(exchange);
    }
  }

  /** The context in which a cursor or a stream must raise the events of the next message. */
  get streamCaller(): AsyncResource | undefined {
    const exchange = this.unanswered[0];
    return exchange?.isWhole === false ? this.#streamCallers.get(exchange) : undefined;
  }

  /** Starts tracking the queries that `client.query` has just queued. */
  noticeQueue(): void {
    const queue = this.client._queryQueue ?? this.client.queryQueue ?? [];
    for (let i = queue.length - 1; i >= 0 && (queue[i] as Queued)[TAPPED] !== this; i--) {
      this.#follow(queue[i] as Submittable);
    }
  }

  query(text: string): void {
    this.#current?.requests.push({ text, parameters: [] });
  }

  parse(name: string | undefined, text: string): void {
    this.#lastParsed = { name: name ?? '', text };
  }

  /** Returns the config to send. Records values as `pg` converts them, to convert only once. */
  bind(config: BindConfig): BindConfig {
    const { statement, values, valueMapper } = config;
    const name = statement ?? '';
    const text =
      this.#lastParsed?.name === name
        ? this.#lastParsed.text
        : (this.client.connection?.parsedStatements?.[name] ??
          this.client.connection?.submittedNamedStatements?.[name]);
    const parameters = [...(values ?? [])];
    this.#current?.requests.push({ text, parameters });
    if (!valueMapper || !parameters.length) return config;
    return { ...config, valueMapper: (value, i) => (parameters[i] = valueMapper(value, i)) };
  }

  /** Handles an event of the connection before the client does. */
  hear(event: unknown, message: ServerMessage): void {
    const exchange = this.unanswered[0];
    switch (event) {
      case 'dataRow':
        return exchange?.addRow(message.fields as (string | null)[]);
      case 'rowDescription':
        return exchange?.describe(message.fields as FieldDescription[]);
      case 'commandComplete':
        return exchange?.complete(message.text);
      case 'errorMessage':
        if (!exchange || exchange.error) return;
        exchange.error = { code: message.code, where: message.where };
        return this.listener.step(this, 'failed', exchange);
      case 'readyForQuery':
        if (!exchange) return;
        this.unanswered.shift();
        this.lastActive = performance.now();
        exchange.status = message.status;
        this.isInTransaction = message.status !== 'I';
        return this.listener.step(this, 'finished', exchange);
      case 'error':
      case 'end':
        if (this.isLost) return;
        // After an error the socket may live on, so what was sent can still be answered.
        for (const each of this.unanswered) this.listener.step(this, 'abandoned', each);
        this.isLost = event === 'end';
        if (this.isLost) this.listener.lost(this);
    }
  }

  get #current(): Exchange | undefined {
    return this.#sending ?? this.unanswered.at(-1);
  }

  #follow(query: Queued): void {
    const { submit, handleError, callback } = query;
    const isQuery = typeof query.requiresPreparation === 'function';
    const isWhole = isQuery && !query.rows && typeof callback === 'function';
    const exchange = new Exchange(isWhole, query._rowMode === 'array' && query.types !== undefined);
    const caller = new AsyncResource('PgQuery');
    if (!isWhole) this.#streamCallers.set(exchange, caller);
    if (typeof callback === 'function')
      query.callback = bindToCaller(callback as AnyFunction, caller);
    query.handleError = (...args) => {
      // A parameter could not be converted, so nothing runs.
      if (this.#sending === exchange) exchange.error = {};
      // Neither the server nor the socket reported an error, so this is `query_timeout`.
      if (!exchange.error && !this.isLost && this.unanswered.includes(exchange)) {
        this.listener.step(this, 'abandoned', exchange);
      }
      return handleError.apply(query, args);
    };
    query.submit = (...args) => {
      query.submit = submit;
      query[TAPPED] = undefined;
      return this.#send(exchange, () => submit.apply(query, args));
    };
    query[TAPPED] = this;
    this.listener.step(this, 'queued', exchange);
  }

  #send(exchange: Exchange, submit: () => unknown): unknown {
    this.#sending = exchange;
    try {
      const refusal = submit();
      if (!refusal) {
        this.unanswered.push(exchange);
        this.listener.step(this, 'sent', exchange);
      }
      return refusal;
    } finally {
      this.#sending = undefined;
    }
  }
}
