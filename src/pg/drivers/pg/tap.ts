/*
 * The one set of patches on `pg`, shared by all watchers. It lies below `client.query`, where tracers
 * put theirs: on the client's queue, which sees each caller's context, and on the connection, which
 * sees texts, parameters and rows as they are on the wire, whatever the app's type parsers make of them.
 */
import type { Exchange } from '../exchange.js';
import { Patches } from '../patches.js';
import { asPg, isClientClass, loadedCandidates, onCandidate } from './copies.js';
import type { AnyFunction, BindConfig, Pg, PgClient, PgPool, ServerMessage } from './internals.js';
import {
  bindToCaller,
  type ConnectionListener,
  type ExchangeStage,
  TappedConnection,
} from './tapped-connection.js';

/** Marks the clients of this package, of whichever copy of it. */
export const UNWATCHED = Symbol.for('nestjs-lru-cache.unwatched');

export interface TapListener extends ConnectionListener {
  /** A connection is ready, or is seen for the first time. */
  opened(tapped: TappedConnection): void;
  /** A statement has ended that was sent before the tap was there. */
  missed(): void;
  /** A client of pg-native is in use. */
  native(): void;
  /** A caller has to wait until a pool gets a connection back. */
  waits(pool: PgPool): void;
  /** In its context: a caller has got no connection. */
  refused(): void;
  /** Another of these methods has thrown. */
  broke(error: unknown): void;
}

class Tap implements ConnectionListener {
  readonly listeners = new Set<TapListener>();
  readonly #patches = new Patches();
  /** By connection. Null for one that is not watched. */
  readonly #tapped = new WeakMap<object, TappedConnection | null>();
  /** What each new connection said of `in_hot_standby`, which comes before its client is seen. */
  readonly #standbys = new WeakMap<object, boolean>();
  readonly #knownPools = new WeakSet<PgPool>();
  readonly #pools = new Set<WeakRef<PgPool>>();

  constructor() {
    onCandidate(this.#patches, (exports) => this.adopt(exports));
  }

  adopt(exports: unknown): void {
    const pg = asPg(exports);
    const Client = pg?.Client ?? exports;
    if (!isClientClass(Client)) return;
    this.#patches.wrap<PgClient>(Client.prototype, '_pulseQueryQueue', (client, pulse, args) => {
      this.#tappedFor(client, pg)?.noticeQueue();
      return pulse.apply(client, args);
    });
    if (!pg) return;
    this.#tapConnections(pg.Connection.prototype);
    this.#tapPools(Object.getPrototypeOf(pg.Pool.prototype) as object);
  }

  remove(): void {
    this.#patches.undo();
  }

  tappedOf({ connection }: PgClient): TappedConnection | undefined {
    return (connection && this.#tapped.get(connection)) ?? undefined;
  }

  step(tapped: TappedConnection, step: ExchangeStage, exchange: Exchange): void {
    this.#tell((listener) => listener.step(tapped, step, exchange));
  }

  lost(tapped: TappedConnection): void {
    this.#tell((listener) => listener.lost(tapped));
  }

  #tell(tell: (listener: TapListener) => void): void {
    for (const listener of this.listeners) {
      try {
        tell(listener);
      } catch (error) {
        listener.broke(error);
      }
    }
  }

  #tappedFor(client: PgClient, pg: Pg | undefined): TappedConnection | undefined {
    const { connection } = client;
    const known = connection && this.#tapped.get(connection);
    if (known !== undefined) return known ?? undefined;
    if (UNWATCHED in client || client.connectionParameters.replication) {
      if (connection) this.#tapped.set(connection, null);
      return undefined;
    }
    if (!connection || !pg) return void this.#tell((listener) => listener.native());
    const tapped = new TappedConnection(pg, client, this.#poolOf(client), this);
    tapped.isStandby = this.#standbys.get(connection);
    this.#tapped.set(connection, tapped);
    this.#tell((listener) => listener.opened(tapped));
    return tapped;
  }

  #poolOf(client: PgClient): PgPool | undefined {
    for (const reference of this.#pools) {
      const pool = reference.deref();
      if (!pool) this.#pools.delete(reference);
      else if (pool._clients.includes(client)) return pool;
    }
    return undefined;
  }

  #tapConnections(prototype: object): void {
    this.#patches.wrap<object>(prototype, 'query', (connection, query, args) => {
      this.#tapped.get(connection)?.query(args[0] as string);
      return query.apply(connection, args);
    });
    this.#patches.wrap<object>(prototype, 'parse', (connection, parse, args) => {
      const { name, text } = args[0] as { name?: string; text: string };
      this.#tapped.get(connection)?.parse(name, text);
      return parse.apply(connection, args);
    });
    this.#patches.wrap<object>(prototype, 'bind', (connection, bind, args) => {
      const tapped = this.#tapped.get(connection);
      if (tapped) args[0] = tapped.bind((args[0] ?? {}) as BindConfig);
      return bind.apply(connection, args);
    });
    this.#patches.wrap<object>(prototype, 'emit', (connection, emit, args) => {
      const tapped = this.#tapped.get(connection);
      const event = args[0];
      const message = args[1] as ServerMessage;
      if (event === 'parameterStatus' && message.parameterName === 'in_hot_standby') {
        this.#standbys.set(connection, message.parameterValue === 'on');
        if (tapped) tapped.isStandby = message.parameterValue === 'on';
      }
      if (tapped === undefined && event === 'commandComplete') this.#awaitMissed(connection);
      const caller = tapped?.streamCaller;
      tapped?.hear(event, message);
      return caller
        ? caller.runInAsyncScope(emit, connection, ...args)
        : emit.apply(connection, args);
    });
  }

  /** With parameters, a statement commits after its tag is sent. */
  #awaitMissed(connection: object): void {
    (connection as NodeJS.EventEmitter).prependOnceListener('readyForQuery', () =>
      this.#tell((listener) => listener.missed()),
    );
  }

  #tapPools(prototype: object): void {
    const refuse = (): void => this.#tell((listener) => listener.refused());
    this.#patches.wrap<PgPool>(prototype, 'connect', (pool, connect, args) => {
      if (!this.#knownPools.has(pool)) this.#pools.add(new WeakRef(pool));
      this.#knownPools.add(pool);
      const [callback] = args;
      if (typeof callback === 'function') {
        args[0] = bindToCaller(function (this: unknown, ...results) {
          if (results[0]) refuse();
          return (callback as AnyFunction).apply(this, results);
        });
      }
      const result = connect.apply(pool, args) as Promise<unknown> | undefined;
      if (pool.waitingCount > pool.idleCount) this.#tell((listener) => listener.waits(pool));
      if (typeof callback === 'function') return result;
      return result?.catch((error: unknown) => {
        refuse();
        throw error;
      });
    });
  }
}

let tap: Tap | undefined;

/** Taps `pg` and every other copy of it, also for a listener that is there already. */
export function addListener(listener: TapListener, pg: Pg): void {
  tap ??= new Tap();
  tap.listeners.add(listener);
  for (const exports of [pg, ...loadedCandidates()]) tap.adopt(exports);
}

/** The last one to go leaves `pg` as it was found. */
export function removeListener(listener: TapListener): void {
  if (!tap?.listeners.delete(listener) || tap.listeners.size > 0) return;
  tap.remove();
  tap = undefined;
}

export function tappedOf(client: PgClient): TappedConnection | undefined {
  return tap?.tappedOf(client);
}
