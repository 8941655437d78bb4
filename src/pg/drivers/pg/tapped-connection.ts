import { AsyncResource } from 'node:async_hooks';
import { defer, type Deferred, waitBriefly } from '../../../adapter-api.js';
import { withType } from '../../typed-value.js';
import {
  type ConnectOptions,
  ENDS_CONNECTION,
  LONGEST_SILENCE_MS,
  type WatchedConnection,
} from '../connection.js';
import { Exchange } from '../exchange.js';
import { ASIDE_MS, HoldQueue, holdRequest } from '../holds.js';
import type { DriverListeners } from '../listeners.js';
import type { AnyFunction } from '../patches.js';
import type { FieldDescription, WireRow } from '../recorded-answer.js';
import { HeldQuery } from './held-query.js';
import type {
  BindConfig,
  Pg,
  PgClient,
  PgConnection,
  ServerMessage,
  Submittable,
} from './internals.js';
import { Replays } from './replays.js';

const TAPPED = Symbol('tapped');
/** An exchange's query, if that gives its result to a callback. */
const WHOLE_QUERY = Symbol('query');

/** These come at any time, and are for the client also during an aside. */
const UNASKED: readonly unknown[] = ['notification', 'parameterStatus', 'error', 'end'];

const PARTS_OF_RESULT = new Set<unknown>([
  'parseComplete',
  'bindComplete',
  'rowDescription',
  'noData',
  'dataRow',
  'commandComplete',
]);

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

/** One client's connection. */
export class TappedConnection implements WatchedConnection {
  readonly unanswered: Exchange[] = [];
  reported: Readonly<Record<string, string>> = {};
  readonly replays: Replays;
  readonly results = new HoldQueue('resultHeld');
  lastActive = performance.now();
  isInTransaction = false;
  isBroken = false;
  isLost = false;
  wasInUse: boolean;
  private readonly streamCallers = new WeakMap<Exchange, AsyncResource>();
  /** `reported` as it was when each named statement was prepared, which is when its literals were read. */
  private readonly preparedUnder = new Map<string, object>();
  private readonly parameterTypes = new Map<string, readonly number[]>();
  private login: ConnectOptions | undefined;
  private aside: Deferred<void> | undefined;
  private sending: Exchange | undefined;
  private lastParsed: { readonly name: string; readonly text: string } | undefined;

  constructor(
    readonly pg: Pg,
    readonly client: PgClient,
    private readonly findLogin: () => ConnectOptions,
    private readonly listeners: DriverListeners,
  ) {
    this.replays = new Replays(client.connection as object);
    this.wasInUse = client.hasExecuted === true;
    const active = client.readyForQuery === false ? 1 : 0;
    for (let i = active + (client._sentQueryQueue?.length ?? 0); i > 0; i--) {
      const exchange = new Exchange(false);
      exchange.requests.push({ text: undefined, parameters: [] });
      this.unanswered.push(exchange);
    }
  }

  get connect(): ConnectOptions {
    return (this.login ??= this.findLogin());
  }

  get pid(): number {
    return this.client.processID ?? 0;
  }

  get isEnding(): boolean {
    return this.client._ending === true;
  }

  get traits(): readonly unknown[] {
    const { connectionParameters: given, connection } = this.client;
    const { remoteAddress, remotePort } = connection?.stream ?? {};
    const timeouts = [
      given.statement_timeout,
      given.lock_timeout,
      given.idle_in_transaction_session_timeout,
    ];
    return [remoteAddress, remotePort, ...timeouts];
  }

  /** The context in which a cursor or a stream must raise the events of the next message. */
  get streamCaller(): AsyncResource | undefined {
    const exchange = this.unanswered[0];
    return exchange?.isWhole === false ? this.streamCallers.get(exchange) : undefined;
  }

  /** Whether the next message runs no listener or callback of the app's, so that its context does not matter. */
  isSilent(event: unknown): boolean {
    const query = this.unanswered[0]?.[WHOLE_QUERY] as Submittable | undefined;
    return (
      query?.listenerCount?.('row') === 0 && PARTS_OF_RESULT.has(event) && !this.results.isHolding
    );
  }

  /** Starts tracking the queries that `client.query` has just queued. */
  noticeQueue(): void {
    const queue = this.client._queryQueue ?? this.client.queryQueue ?? [];
    for (let i = queue.length - 1; i >= 0 && (queue[i] as Queued)[TAPPED] !== this; i--) {
      this.follow(queue[i] as Submittable);
    }
  }

  query(text: string): void {
    this.current?.requests.push({ text, parameters: [] });
  }

  /** @param types - A query's `types` are its type parsers as a rule, but `pg` sends an array as the parameters' oids. */
  parse(name: string, text: string, types: unknown): void {
    this.lastParsed = { name, text };
    if (Array.isArray(types)) this.parameterTypes.set(name, types.map(Number));
    else this.parameterTypes.delete(name);
    if (name) this.preparedUnder.set(name, this.reported);
  }

  /** Returns the config to send. Records values as `pg` converts them, to convert only once. */
  bind(config: BindConfig): BindConfig {
    const { statement, values, valueMapper } = config;
    const name = statement ?? '';
    const text =
      this.lastParsed?.name === name
        ? this.lastParsed.text
        : (this.client.connection?.parsedStatements?.[name] ??
          this.client.connection?.submittedNamedStatements?.[name]);
    const oids = this.parameterTypes.get(name);
    const parameters = [...(values ?? [])].map((value, i) => withType(value, oids?.[i]));
    this.current?.requests.push({ text, parameters });
    if (!valueMapper || !parameters.length) return config;
    const convert = (value: unknown, i: number): unknown => {
      const converted = valueMapper(value, i);
      parameters[i] = withType(converted, oids?.[i]);
      return converted;
    };
    return { ...config, valueMapper: convert };
  }

  sendAside(text: string): Promise<void> | undefined {
    if (
      this.unanswered.length > 0 ||
      this.isInTransaction ||
      this.isLost ||
      this.isEnding ||
      this.aside
    )
      return undefined;
    this.aside = defer();
    this.client.connection?.query(text);
    return waitBriefly(this.aside.promise, ASIDE_MS);
  }

  /** Whether an event answers an aside, so that the client must not get it. */
  takesForAside(event: unknown): boolean {
    const { aside } = this;
    if (aside === undefined) return false;
    if (event === 'readyForQuery' || event === 'end') {
      this.aside = undefined;
      aside.resolve();
    }
    return !UNASKED.includes(event);
  }

  /** Handles an event of the connection before the client does. */
  hear(event: unknown, message: ServerMessage): void {
    const exchange = this.unanswered[0];
    switch (event) {
      case 'dataRow':
        exchange?.recorder?.addRow(message.fields as WireRow, message.length);
        return exchange?.addRow(message.fields as WireRow);
      case 'rowDescription':
        return exchange?.describe(message.fields as FieldDescription[]);
      case 'commandComplete':
        return exchange?.complete(message.text);
      case 'notice':
        // A replay would leave it out.
        return exchange?.recorder?.giveUp();
      case 'errorMessage':
        this.isBroken ||= ENDS_CONNECTION.test(message.code ?? '');
        if (!exchange || exchange.error) return;
        exchange.error = { code: message.code, where: message.where };
        return this.listeners.step(this, 'failed', exchange);
      case 'readyForQuery':
        if (!exchange) return;
        this.unanswered.shift();
        this.lastActive = performance.now();
        exchange.status = message.status;
        this.isInTransaction = message.status !== 'I';
        this.listeners.step(this, 'finished', exchange);
        return this.results.mind(exchange);
      case 'error':
      case 'end':
        if (this.isLost) return;
        this.isBroken ||= !this.isEnding;
        // After an error the socket may live on, so what was sent can still be answered.
        for (const each of this.unanswered) this.listeners.step(this, 'abandoned', each);
        this.isLost = event === 'end';
        if (this.isLost) this.listeners.tell((listener) => listener.lost(this));
    }
  }

  private get current(): Exchange | undefined {
    return this.sending ?? this.unanswered.at(-1);
  }

  private follow(query: Queued): void {
    const { submit, handleError, callback } = query;
    const isQuery = typeof query.requiresPreparation === 'function';
    const isWhole = isQuery && !query.rows && typeof callback === 'function';
    const exchange = new Exchange(isWhole, query._rowMode === 'array' && query.types !== undefined);
    const caller = new AsyncResource('PgQuery');
    if (isWhole) exchange[WHOLE_QUERY] = query;
    else this.streamCallers.set(exchange, caller);
    if (typeof callback === 'function')
      query.callback = bindToCaller(callback as AnyFunction, caller);
    const noteError: AnyFunction = (...args) => {
      // A parameter could not be converted, so nothing runs.
      if (this.sending === exchange) exchange.error = {};
      // Neither the server nor the socket reported an error, so this is `query_timeout`.
      if (!exchange.error && !this.isLost && this.unanswered.includes(exchange)) {
        this.listeners.step(this, 'abandoned', exchange);
      }
      return handleError.apply(query, args);
    };
    const sendOrReplay: AnyFunction = (...args) => {
      query.submit = submit;
      query[TAPPED] = undefined;
      // Another copy of this package that follows the query would not know what a replay has read.
      const held = exchange.isCovered && query.handleError === noteError && this.hold(query);
      if (!held) return this.send(exchange, () => submit.apply(query, args));
      const answer = this.listeners.answer(this, exchange, held);
      if (answer === undefined) return this.send(exchange, () => held.release());
      exchange.requests.push(held);
      this.listeners.step(this, 'replayed', exchange);
      return this.replays.add({
        answer,
        caller: isWhole ? undefined : caller,
        isPinged: this.ping(),
      });
    };
    query.handleError = noteError;
    query.submit = sendOrReplay;
    query[TAPPED] = this;
    this.listeners.tell((listener) => listener.queued(exchange));
  }

  /** Holds back a plain `Query`, if an answer from memory would come in its turn. */
  private hold(query: Submittable): HeldQuery | undefined {
    const plain = this.pg.Query?.prototype;
    const isPlain = Object.getPrototypeOf(query) === plain && query.submit === plain?.submit;
    const isIdle =
      this.unanswered.length === 0 &&
      !this.replays.isInterrupted &&
      !this.isLost &&
      !this.results.isHolding;
    const isCurrent = !query.name || this.preparedUnder.get(query.name) === this.reported;
    return isPlain && isIdle && isCurrent
      ? HeldQuery.of(query, this.client.connection as PgConnection)
      : undefined;
  }

  /** Sends a message that runs nothing, if one is due. */
  private ping(): boolean {
    if (performance.now() - this.lastActive < LONGEST_SILENCE_MS) return false;
    (this.client.connection as PgConnection).sync();
    this.unanswered.push(new Exchange(false));
    return true;
  }

  private send(exchange: Exchange, submit: () => unknown): unknown {
    const socket = this.client.connection?.stream;
    this.sending = exchange;
    // The listeners learn what it is only once it is written, and may then hold it.
    socket?.cork?.();
    try {
      const refusal = submit();
      if (!refusal) {
        this.unanswered.push(exchange);
        this.listeners.step(this, 'sent', exchange);
        this.wasInUse = true;
        holdRequest(socket ?? {}, exchange);
      }
      return refusal;
    } finally {
      this.sending = undefined;
      socket?.uncork?.();
    }
  }
}
