import { DATABASE, type DatabaseHost, waitBriefly } from '../../adapter-api.js';
import { addressOf, type ConnectOptions } from '../drivers/connection.js';
import { codeOf, OwnClients, type OwnConnection } from '../drivers/own-client.js';
import { ANY_WRITE } from '../names.js';
import { Database } from './database.js';
import { Route, type RouteParent } from './route.js';
import { readLineage, type ServerReport } from './server-report.js';

/** Beyond this many, routes without a connection are forgotten. */
const MAX_ROUTES = 256;
/** `sync` waits no longer for a route that the app is not using. */
const IDLE_SYNC_MS = 2000;
/** The database or the login no longer exists. */
const GONE = /^(?:3D000|28...)$/;

export interface RoutesListener {
  /** Tells all that depends on a catalog, the routes included. */
  schemaChanged(): void;
  checked(): void;
}

/** All ways in which the process reaches a database, and the databases that they lead to. */
export class Routes implements RouteParent {
  readonly clients = new OwnClients();
  private readonly routes = new Map<string, Route>();
  private readonly databases = new Map<string, Database>();
  private readonly factories = new WeakMap<object, number>();
  private lastFactory = 0;

  constructor(
    readonly host: DatabaseHost,
    private readonly listener: RoutesListener,
  ) {}

  get failure(): string | undefined {
    return this.all.find(({ members, refusal }) => members.size > 0 && refusal)?.refusal;
  }

  private get all(): Route[] {
    return [...this.routes.values()];
  }

  /** A socket factory need not mind the address at all. */
  of(connect: ConnectOptions): Route {
    const { stream } = connect.config;
    if (stream && !this.factories.has(stream)) this.factories.set(stream, ++this.lastFactory);
    const factory = stream ? this.factories.get(stream) : connect.hasOwnSocket;
    const key = JSON.stringify([addressOf(connect.config), factory]);
    let route = this.routes.get(key);
    if (route) return route;
    const idle =
      this.routes.size < MAX_ROUTES
        ? undefined
        : this.all.find(({ members }) => members.size === 0);
    if (idle) this.forget(idle);
    this.routes.set(key, (route = new Route(this, connect)));
    return route;
  }

  /** One route to each address tells of the server and the schema. They take turns, so each login is looked at in time. */
  private readonly checkDatabase = (database: Database): void => {
    const routes = this.inQuestion()
      .filter((route) => route.database === database)
      .sort((a, b) => a.checkedAt - b.checkedAt);
    const checked: Route[] = [];
    for (const route of routes)
      if (!checked.some((other) => other.isAtPlaceOf(route))) checked.push(route);
    for (const route of checked) route.check();
  };

  schemaChanged(): void {
    for (const database of this.databases.values()) database.schemaChanged();
    for (const route of this.routes.values()) route.schemaChanged();
  }

  async sync(): Promise<void> {
    const syncs = (routes: Route[]): Promise<unknown> =>
      Promise.all(
        routes.map((it) =>
          it.members.size > 0 ? it.sync() : waitBriefly(it.sync(), IDLE_SYNC_MS),
        ),
      );
    await syncs(
      this.all.filter((route) => route.members.size > 0 || route.schedule.failures === 0),
    );
    // A change that one has found concerns the others, and so does a new primary.
    await syncs(this.all.filter(({ schedule }) => schedule.isBusy && schedule.failures === 0));
  }

  close(): void {
    for (const route of this.routes.values()) route.schedule.close();
    this.routes.clear();
    this.databases.clear();
    this.clients.close();
  }

  async locate(
    report: ServerReport,
    own: OwnConnection,
    previous: Database | undefined,
  ): Promise<Database> {
    const { identity, isStandby, recoveredAt } = report;
    const key = JSON.stringify([identity, isStandby, recoveredAt]);
    const lineage = this.databases.has(key) || isStandby ? undefined : await readLineage(own.query);
    let database = this.databases.get(key);
    if (database) return database;
    this.databases.set(
      key,
      (database = new Database(key, identity, isStandby, lineage, this.checkDatabase)),
    );
    const primaries = this.all.flatMap(({ primary }) => primary ?? []);
    database.forerunner = isStandby
      ? undefined
      : (previous ?? primaries.find((it) => database.descendsFrom(it)));
    if (database.forerunner === undefined) database.name = key;
    for (const route of this.all)
      if (route.database && route.database === database.forerunner) route.check();
    return database;
  }

  foundChange(): void {
    this.listener.schemaChanged();
    // This process has judged its writes by the old schema, so it has told the other instances too little.
    this.host.write([DATABASE, ANY_WRITE], {
      cause: 'resync',
      source: "another process's change of schema",
    });
  }

  distrust(): void {
    this.host.write([DATABASE], { quiet: true, cause: 'resync', source: 'a change of server' });
  }

  checked(route: Route, error: unknown): void {
    for (const database of this.databases.values()) this.name(database);
    this.listener.checked();
    if (route.members.size === 0 && (error ? GONE.test(codeOf(error)) : this.hasTwin(route)))
      this.forget(route);
    const inUse = new Set(this.all.flatMap(({ database, primary }) => [database, primary]));
    if (this.all.some(({ schedule }) => schedule.isBusy)) return;
    for (const [key, database] of this.databases)
      if (!inUse.has(database)) this.databases.delete(key);
  }

  /** A new primary has taken its forerunner's place, unless a route still leads to that. Then they are two. */
  private name(database: Database): void {
    const { forerunner, foundAt } = database;
    if (forerunner === undefined) return;
    const routes = this.all.filter((route) => route.database === forerunner);
    const checked = routes.filter(({ checkedAt }) => checkedAt > foundAt);
    const isAlive = checked.some(({ schedule }) => schedule.failures === 0);
    if (!isAlive && checked.length < routes.length) return;
    database.forerunner = undefined;
    database.name = (!isAlive && forerunner.name) || database.key;
    if (isAlive) return;
    // Should it come back, it is another database.
    forerunner.name = `${forerunner.key} again`;
    this.distrust();
  }

  /** The routes that have connections, or through which something was read that may be cached. */
  private inQuestion(): Route[] {
    return this.all.filter(({ members, hasRead }) => members.size > 0 || hasRead);
  }

  /** An app may make a socket factory for each connection. */
  private hasTwin(route: Route): boolean {
    const isTwin = (other: Route): boolean =>
      other !== route &&
      other.database === route.database &&
      other.connect.config.stream !== undefined;
    return route.connect.config.stream !== undefined && this.all.some(isTwin);
  }

  private forget(route: Route): void {
    route.schedule.close();
    for (const [key, other] of this.routes) if (other === route) this.routes.delete(key);
    const heir = this.all.find(({ database }) => database === route.database);
    if (heir) heir.hasRead ||= route.hasRead;
    else if (route.hasRead) this.distrust();
  }
}
