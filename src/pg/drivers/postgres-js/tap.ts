/*
 * The tap on postgres.js, shared by all watchers. It keeps its connections in closures,
 * and parses rows before anyone sees them. So the tap reads its sockets, which it finds by their logins, and takes
 * from a query only who has sent it and on which connection.
 */
import { Socket } from 'node:net';
import { hasContext } from '../../../adapter-api.js';
import { PG_REASONS } from '../../reasons.js';
import { connectionGate } from '../connection-gate.js';
import {
  type ConnectOptions,
  type DriverListener,
  type ExhaustedPool,
  TAKEN,
} from '../connection.js';
import { DriverListeners } from '../listeners.js';
import { APPLICATION_NAME } from '../own-client.js';
import { type AnyFunction, Patches } from '../patches.js';
import { connectOptionsOf } from './connect-options.js';
import { FollowedQuery } from './followed-query.js';
import {
  askForOptions,
  type BackendKey,
  classesOf,
  type InstanceOptions,
  type JsClasses,
  type JsQuery,
  type PostgresJs,
} from './internals.js';
import { loginIn } from './messages.js';
import { WireConnection } from './wire-connection.js';

const LOGIN_PATIENCE_MS = 2000;

/** What one call of `postgres()` has made. */
class Instance implements ExhaustedPool {
  private static count = 0;
  readonly id = ++Instance.count;
  readonly connections: WireConnection[] = [];
  readonly waiting = new Set<FollowedQuery>();

  constructor(readonly options: InstanceOptions) {}

  get hasWaiters(): boolean {
    return this.waiting.size > 0;
  }
}

const listeners = new DriverListeners();
const patches = new Patches();
/** In the order of their logins. A socket stays tapped until it closes, so that a later watcher knows it too. */
const unclaimed = new Set<WireConnection>();
const claimed = new WeakMap<BackendKey, WireConnection>();
/** By an instance's options, and by each function that takes its queries. */
const instances = new WeakMap<object, Instance>();

/** To find them takes an instance, which is never collected. */
const knownClasses = new WeakMap<PostgresJs, JsClasses | undefined>();

function tapLogin(socket: Socket, write: AnyFunction, args: unknown[]): unknown {
  const login = loginIn(args[0]);
  if (!login || TAKEN in socket || login.replication || login.application_name === APPLICATION_NAME)
    return write.apply(socket, args);
  const connection = new WireConnection(Object.assign(socket, { [TAKEN]: true }), login, listeners);
  unclaimed.add(connection);
  const forget = (): unknown => unclaimed.delete(connection);
  connection.onClosed = forget;
  connectionGate.admit(() => {
    if (socket.writable) write.apply(socket, args);
    return connection.loggedIn.promise;
  }, LOGIN_PATIENCE_MS);
  return true;
}

function follow(query: JsQuery, classes: JsClasses, Client: ConnectOptions['Client']): void {
  const { handler, parts } = query;
  const learn = (options: InstanceOptions): void => {
    if (!instances.has(options)) instances.set(options, new Instance(options));
    instances.set(handler, instances.get(options) as Instance);
  };
  if (handler.options) learn(handler.options);
  else if (!instances.has(handler)) askForOptions(query, classes, learn);

  // A batch is one exchange, which begins with its first part.
  const first = parts ? parts[0] : query;
  if (first === undefined) return;
  // Parsers of its own, even none, keep version 4 from asking for rows in binary.
  if (hasContext() && 'ownParsers' in first) first.ownParsers ??= {};
  const followed = new FollowedQuery(first, parts !== undefined);
  const instance = instances.get(handler);
  let connection: WireConnection | undefined;
  const placed = (key: BackendKey, isNewTrip: boolean): void => {
    instance?.waiting.delete(followed);
    connection = connectionOf(key);
    if (isNewTrip) connection?.trips.expect(followed);
    const claim = (): void => claimFor(instances.get(handler), connection, Client);
    // An older version builds the query, and so shows its options, only after this.
    if (instances.has(handler)) claim();
    else queueMicrotask(claim);
  };
  followed.follow(placed);
  for (const name of ['resolve', 'reject'] as const) {
    const settle = query[name];
    const noteEnd: AnyFunction = (outcome) => {
      followed.isSettled = true;
      instance?.waiting.delete(followed);
      if (name === 'reject') connection?.abandon(followed);
      // Its statement was never found, so it may have been taken for another caller's.
      else if (connection && !followed.isUsed) listeners.tell((listener) => listener.missed());
      return settle.call(query, outcome);
    };
    query[name] = noteEnd;
  }
  instance?.waiting.add(followed);
  listeners.tell((listener) => {
    listener.queued(followed.exchange);
    if (instance) listener.waits(instance);
  });
}

/** Version 3 keeps one key for a place in its pool, and fills it in anew at each login. */
function connectionOf(key: BackendKey): WireConnection | undefined {
  const hasKey = (it: WireConnection | undefined): boolean =>
    it?.isGone === false && it.pid === (key.pid | 0) && it.secret === (key.secret | 0);
  // A relay in this process has the same key, on a socket that logs in later.
  const connection = hasKey(claimed.get(key)) ? claimed.get(key) : [...unclaimed].find(hasKey);
  if (connection) claimed.set(key, connection);
  return connection;
}

function claimFor(
  instance: Instance | undefined,
  connection: WireConnection | undefined,
  Client: ConnectOptions['Client'],
): void {
  // The connection of `subscribe` only follows the log.
  if (connection?.isClaimed || instance?.options.connection?.replication) return;
  if (!instance || !connection)
    return listeners.tell((listener) => listener.unwatchable(PG_REASONS.unseenLogin));
  const { connections, options, id } = instance;
  unclaimed.delete(connection);
  connections.push(connection);
  const forget = (): unknown => connections.splice(connections.indexOf(connection), 1);
  connection.onClosed = forget;
  connection.claim(connectOptionsOf(Client, options, connection), id);
}

/** @param Client - Of `pg`, for the watcher's own connections. */
export function addPostgresJsListener(
  listener: DriverListener,
  postgres: PostgresJs,
  Client: ConnectOptions['Client'],
): void {
  if (!knownClasses.has(postgres)) knownClasses.set(postgres, classesOf(postgres));
  const classes = knownClasses.get(postgres);
  if (classes === undefined) return listener.unwatchable(PG_REASONS.unknownPostgresJs);
  listeners.all.add(listener);
  patches.wrap<Socket>(Socket.prototype, 'write', tapLogin);
  patches.wrap<JsQuery>(classes.query, 'handle', (query, handle, args) => {
    try {
      if (!query.executed) follow(query, classes, Client);
    } catch (error) {
      listeners.tell((it) => it.broke(error));
    }
    return handle.apply(query, args);
  });
}

/** Removing the last listener undoes the patches. */
export function removePostgresJsListener(listener: DriverListener): void {
  if (listeners.all.delete(listener) && listeners.all.size === 0) patches.undo();
}
