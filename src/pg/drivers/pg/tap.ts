/*
 * The tap: one set of patches on `pg`, shared by all watchers. Tracers patch `client.query`, so it
 * sits below that: on the client's queue, which runs in each caller's async context, and on the
 * connection, which sees texts, parameters and rows in wire format, before any type parser.
 */
import { hasContext, runOutside } from '../../../adapter-api.js';
import { PG_REASONS } from '../../reasons.js';
import { withReport } from '../../trace-ids.js';
import type { ConnectOptions, DriverListener, ExhaustedPool } from '../connection.js';
import { DriverListeners } from '../listeners.js';
import { UNWATCHED } from '../own-client.js';
import { type AnyFunction, Patches } from '../patches.js';
import { asPg, isClientClass, loadedCandidates, onCandidate } from './copies.js';
import type { BindConfig, Pg, PgClient, PgPool, ServerMessage } from './internals.js';
import { Logins } from './logins.js';
import { bindToCaller, TappedConnection } from './tapped-connection.js';

class Tap {
  readonly listeners = new DriverListeners();
  private readonly patches = new Patches();
  private readonly logins = new Logins(this.patches);
  /** By connection. Null for one that is not watched. */
  private readonly tapped = new WeakMap<object, TappedConnection | null>();
  /** The settings that each connection has reported, most of them before the tap sees its client. */
  private readonly reported = new WeakMap<object, TappedConnection['reported']>();
  private readonly knownPools = new WeakMap<PgPool, ExhaustedPool>();
  private readonly pools = new Set<WeakRef<PgPool>>();

  constructor() {
    onCandidate(this.patches, (exports) => this.adopt(exports));
  }

  adopt(exports: unknown): void {
    const pg = asPg(exports);
    const Client = pg?.Client ?? exports;
    if (!isClientClass(Client)) return;
    this.patches.wrap<PgClient>(Client.prototype, '_pulseQueryQueue', (client, pulse, args) => {
      this.tappedFor(client, pg)?.noticeQueue();
      return pulse.apply(client, args);
    });
    if (!pg) return;
    this.logins.watch(pg);
    this.tapConnections(pg.Connection.prototype);
    this.tapPools(Object.getPrototypeOf(pg.Pool.prototype) as object);
  }

  remove(): void {
    this.patches.undo();
  }

  private tappedFor(client: PgClient, pg: Pg | undefined): TappedConnection | undefined {
    const { connection } = client;
    const known = connection && this.tapped.get(connection);
    if (known !== undefined) return known ?? undefined;
    if (UNWATCHED in client || client.connectionParameters.replication) {
      if (connection) this.tapped.set(connection, null);
      return undefined;
    }
    if (!connection || !pg)
      return void this.listeners.tell((listener) => listener.unwatchable(PG_REASONS.pgNative));
    const connect = (): ConnectOptions =>
      this.logins.connectOptionsOf(pg, client, this.poolOf(client));
    const tapped = new TappedConnection(pg, client, connect, this.listeners);
    tapped.reported = this.reported.get(connection) ?? {};
    this.tapped.set(connection, tapped);
    // A query may be queued before the login. The listeners then meet the connection when that is sent.
    if (client._connected) this.listeners.tell((listener) => listener.opened(tapped));
    return tapped;
  }

  private poolOf(client: PgClient): PgPool | undefined {
    for (const reference of this.pools) {
      const pool = reference.deref();
      if (!pool) this.pools.delete(reference);
      else if (pool._clients.includes(client)) return pool;
    }
    return undefined;
  }

  private tapConnections(prototype: object): void {
    this.patches.wrap<object>(prototype, 'query', (connection, query, args) => {
      this.tapped.get(connection)?.query(args[0] as string);
      return query.apply(connection, args);
    });
    this.patches.wrap<object>(prototype, 'parse', (connection, parse, args) => {
      const { name, text, types } = args[0] as { name?: string; text: string; types?: unknown };
      this.tapped.get(connection)?.parse(name ?? '', text, types);
      return parse.apply(connection, args);
    });
    this.patches.wrap<object>(prototype, 'bind', (connection, bind, args) => {
      const tapped = this.tapped.get(connection);
      if (tapped) args[0] = tapped.bind((args[0] ?? {}) as BindConfig);
      return bind.apply(connection, args);
    });
    this.patches.wrap<object>(prototype, 'emit', (connection, emit, args) => {
      const tapped = this.tapped.get(connection);
      const event = args[0];
      const message = args[1] as ServerMessage;
      if (event === 'newListener' || event === 'removeListener')
        return emit.apply(connection, args);
      tapped?.replays.finish();
      if (event === 'parameterStatus') this.noteSetting(connection, message);
      if (tapped === undefined && event === 'commandComplete') this.awaitMissed(connection);
      if (!tapped) return emit.apply(connection, args);
      if (tapped.takesForAside(event)) return true;
      const caller = event === 'notification' ? undefined : tapped.streamCaller;
      const isSilent = tapped.isSilent(event);
      tapped.hear(event, message);
      if (isSilent) return emit.apply(connection, args);
      const deliver = (): unknown => {
        if (caller) return caller.runInAsyncScope(emit, connection, ...args);
        // A socket has the context of whoever opened it, whose load or cover is not that of its listeners.
        return tapped.client._connecting || !hasContext()
          ? emit.apply(connection, args)
          : runOutside(() => emit.apply(connection, args));
      };
      if (!tapped.results.isHolding) return deliver();
      tapped.results.pass(deliver);
      return true;
    });
  }

  private noteSetting(connection: object, { parameterName, parameterValue }: ServerMessage): void {
    const reported = withReport(this.reported.get(connection) ?? {}, parameterName, parameterValue);
    const tapped = this.tapped.get(connection);
    this.reported.set(connection, reported);
    if (tapped) tapped.reported = reported;
  }

  /** Waits for `readyForQuery`, since a statement with parameters commits after its command tag. */
  private awaitMissed(connection: object): void {
    (connection as NodeJS.EventEmitter).prependOnceListener('readyForQuery', () =>
      this.listeners.tell((listener) => listener.missed()),
    );
  }

  private addPool(pool: PgPool): ExhaustedPool {
    const tapped = this.tapped;
    const view: ExhaustedPool = {
      get hasWaiters() {
        return pool.waitingCount > 0;
      },
      get connections() {
        return pool._clients.map(
          ({ connection }) => (connection && tapped.get(connection)) ?? undefined,
        );
      },
    };
    this.pools.add(new WeakRef(pool));
    this.knownPools.set(pool, view);
    return view;
  }

  private tapPools(prototype: object): void {
    const refuse = (): void => this.listeners.tell((listener) => listener.refused());
    this.patches.wrap<PgPool>(prototype, 'connect', (pool, connect, args) => {
      const known = this.knownPools.get(pool) ?? this.addPool(pool);
      const [callback] = args;
      if (typeof callback === 'function') {
        args[0] = bindToCaller(function (this: unknown, ...results) {
          if (results[0]) refuse();
          return (callback as AnyFunction).apply(this, results);
        });
      }
      const result = connect.apply(pool, args) as Promise<unknown> | undefined;
      if (pool.waitingCount > pool.idleCount)
        this.listeners.tell((listener) => listener.waits(known));
      if (typeof callback === 'function') return result;
      return result?.catch((error: unknown) => {
        refuse();
        throw error;
      });
    });
  }
}

let tap: Tap | undefined;

/** Taps `pg` and every other loaded copy of it, even if the listener is already registered. */
export function addListener(listener: DriverListener, pg: Pg): void {
  tap ??= new Tap();
  tap.listeners.all.add(listener);
  for (const exports of [pg, ...loadedCandidates()]) tap.adopt(exports);
}

/** Removing the last listener undoes the patches on `pg`. */
export function removeListener(listener: DriverListener): void {
  if (!tap?.listeners.all.delete(listener) || tap.listeners.all.size > 0) return;
  tap.remove();
  tap = undefined;
}
