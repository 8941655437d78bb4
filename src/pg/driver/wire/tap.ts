/*
 * The one set of patches on `pg`, shared by all watchers. It lies below `client.query`, where tracers
 * put theirs: on the client's queue, which sees each caller's context, and on the connection, which
 * sees texts, parameters and rows as they are on the wire, whatever the app's type parsers make of them.
 */
import { asPg, isClientClass, loadedCandidates, onCandidate } from './copies.js';
import type { Exchange } from './exchange.js';
import type { BindConfig, Message, Method, Pg, PgClient, PgPool } from './internals.js';
import { bindToCaller, Link, type LinkListener, type Step } from './link.js';
import { Patches } from './patches.js';

/** Marks the clients of this package, of whichever copy of it. */
export const UNWATCHED = Symbol.for('nestjs-lru-cache.unwatched');

export interface TapListener extends LinkListener {
  /** A connection is ready, or is seen for the first time. */
  opened(link: Link): void;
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

class Tap implements LinkListener {
  readonly listeners = new Set<TapListener>();
  readonly #patches = new Patches();
  /** By connection. Null for one that is not watched. */
  readonly #links = new WeakMap<object, Link | null>();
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
      this.#linkFor(client, pg)?.noticeQueue();
      return pulse.apply(client, args);
    });
    if (!pg) return;
    this.#tapConnections(pg.Connection.prototype);
    this.#tapPools(Object.getPrototypeOf(pg.Pool.prototype) as object);
  }

  remove(): void {
    this.#patches.undo();
  }

  linkOf({ connection }: PgClient): Link | undefined {
    return (connection && this.#links.get(connection)) ?? undefined;
  }

  step(link: Link, step: Step, exchange: Exchange): void {
    this.#tell((listener) => listener.step(link, step, exchange));
  }

  lost(link: Link): void {
    this.#tell((listener) => listener.lost(link));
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

  #linkFor(client: PgClient, pg: Pg | undefined): Link | undefined {
    const { connection } = client;
    const known = connection && this.#links.get(connection);
    if (known !== undefined) return known ?? undefined;
    if (UNWATCHED in client || client.connectionParameters.replication) {
      if (connection) this.#links.set(connection, null);
      return undefined;
    }
    if (!connection || !pg) return void this.#tell((listener) => listener.native());
    const link = new Link(pg, client, this.#poolOf(client), this);
    link.isStandby = this.#standbys.get(connection);
    this.#links.set(connection, link);
    this.#tell((listener) => listener.opened(link));
    return link;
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
      this.#links.get(connection)?.query(args[0] as string);
      return query.apply(connection, args);
    });
    this.#patches.wrap<object>(prototype, 'parse', (connection, parse, args) => {
      const { name, text } = args[0] as { name?: string; text: string };
      this.#links.get(connection)?.parse(name, text);
      return parse.apply(connection, args);
    });
    this.#patches.wrap<object>(prototype, 'bind', (connection, bind, args) => {
      const link = this.#links.get(connection);
      if (link) args[0] = link.bind((args[0] ?? {}) as BindConfig);
      return bind.apply(connection, args);
    });
    this.#patches.wrap<object>(prototype, 'emit', (connection, emit, args) => {
      const link = this.#links.get(connection);
      const event = args[0];
      const message = args[1] as Message;
      if (event === 'parameterStatus' && message.parameterName === 'in_hot_standby') {
        this.#standbys.set(connection, message.parameterValue === 'on');
        if (link) link.isStandby = message.parameterValue === 'on';
      }
      if (link === undefined && event === 'commandComplete') this.#awaitMissed(connection);
      const caller = link?.streamCaller;
      link?.hear(event, message);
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
          return (callback as Method).apply(this, results);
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

export function linkOf(client: PgClient): Link | undefined {
  return tap?.linkOf(client);
}
