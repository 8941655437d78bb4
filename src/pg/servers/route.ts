import { DATABASE, type DatabaseHost, type Reason, textOfReason } from '../../adapter-api.js';
import type { Catalog, RelationName } from '../catalog/catalog.js';
import { connectionGate, type Room } from '../drivers/connection-gate.js';
import type { ConnectOptions, WatchedConnection } from '../drivers/connection.js';
import { codeOf, type OwnClients, type OwnConnection } from '../drivers/own-client.js';
import { ANY_WRITE } from '../names.js';
import { PG_REASONS } from '../reasons.js';
import { backoff, CheckSchedule } from './check-schedule.js';
import { CHECK_EVERY_MS, type Database } from './database.js';
import { Members, type RouteMember } from './members.js';
import { BalancerCheck, readReport, type ServerReport } from './server-report.js';

/** Delays the catalog read after a schema change, as a migration probably has more to send. */
const SETTLE_MS = 20;
const LONGEST_RECHECK_MS = 60_000;
/** One or two failed checks are normal while a migration holds its locks. */
const FAILURES_TO_GIVE_UP = 3;
const MAX_WANTED = 10_000;

const MOVED = "The app's address now leads to a standby. Point it at the primary.";

/** What a route needs of the set that it is in. */
export interface RouteParent {
  readonly host: DatabaseHost;
  readonly clients: OwnClients;
  /** @param previous - The primary that the route has led to so far. */
  locate(
    report: ServerReport,
    own: OwnConnection,
    previous: Database | undefined,
  ): Promise<Database>;
  /** Someone else has changed a schema. */
  foundChange(): void;
  /** What was read through the route may be wrong. */
  distrust(): void;
  checked(route: Route, error: unknown): void;
}

/** One way to a database: an address, a user, start-up options and a socket factory. Checks where it leads. */
export class Route {
  readonly members = new Members();
  readonly room: Room = { until: 0 };
  /** Undefined until the first check. */
  database: Database | undefined;
  /** The last `database` that was no standby. */
  primary: Database | undefined;
  /** Whether a pooler answers, which may give each statement another backend. Undefined at first. */
  isPooled: boolean | undefined;
  /** Rises with each check that has brought the catalog up to date. */
  catalogReads = 0;
  /** When the latest check that has ended began, by `performance.now()`. */
  checkedAt = -Infinity;
  /** Something that was read through it may be cached. */
  hasRead = false;
  readonly schedule: CheckSchedule;
  private readonly balancer = new BalancerCheck();
  private readonly wanted = new Map<string, RelationName>();
  private isBalanced = false;
  private failure: Reason | undefined;
  /** The app's statements get through, and the checks do not. */
  private isUnchecked = false;
  private isCheckDue = true;
  private usedAt = performance.now();
  private changes = 0;
  private needlessRechecks = 0;
  private noRecheckBefore = 0;

  constructor(
    private readonly parent: RouteParent,
    public connect: ConnectOptions,
  ) {
    const check = (): Promise<void> => this.connectAndCheck();
    this.schedule = new CheckSchedule(parent.host, check, (error) => this.checked(error));
  }

  get catalog(): Catalog | undefined {
    return this.database?.catalog;
  }

  /** Why nothing that is read through it is cached, for `getHealth`. */
  get refusal(): string | undefined {
    if (this.connect.hasOwnSocket) return textOfReason(PG_REASONS.ownSocket);
    if (this.isBalanced) return textOfReason(PG_REASONS.balanced);
    if (this.database?.isStandby && this.primary) return MOVED;
    return this.isUnchecked || this.isIncomplete
      ? this.failure && `${this.failure.cause}.`
      : undefined;
  }

  /** Whether reads may be cached, unless they come from a standby. */
  get isTrusted(): boolean {
    return this.database?.name !== undefined && !this.isBalanced && !this.isUnchecked;
  }

  private get isIncomplete(): boolean {
    return !this.catalog || !this.members.defaults || this.wanted.size > 0;
  }

  /** Users and start-up options do not make another database. A socket factory may. */
  isAtPlaceOf({ connect: { config: other } }: Route): boolean {
    const { host, port, database, stream } = this.connect.config;
    return (
      host === other.host &&
      port === other.port &&
      database === other.database &&
      stream === other.stream
    );
  }

  /** The app has sent a statement. */
  noteUse(): void {
    this.usedAt = performance.now();
    this.database?.noteUse();
  }

  /** A write of unknown tables concerns only its own database. A change of schema may be one of roles, which all share. */
  scoped(touched: readonly string[]): readonly string[] {
    return touched.length === 1 && touched[0] === DATABASE && this.database
      ? [this.database.scope, ANY_WRITE]
      : touched;
  }

  /** Registers a connection, and keeps its credentials because they are the most recent. */
  enter(connection: WatchedConnection): RouteMember {
    this.connect = connection.connect;
    if (this.connect.hasOwnSocket) this.parent.host.warn(PG_REASONS.ownSocket);
    const member = this.members.add(connection);
    if (this.schedule.failures > 0) this.check();
    this.need();
    return member;
  }

  leave(member: RouteMember): void {
    this.members.delete(member);
    if (member.connection.isBroken) this.check();
  }

  /** Schedules a read if the catalog or the defaults are missing. */
  need(): void {
    if (this.isIncomplete && !this.schedule.isBusy && !this.connect.hasOwnSocket)
      this.schedule.request();
  }

  /** Schedules a look for a change of schema or of server. The catalog stays in use meanwhile. */
  check(): void {
    this.isCheckDue = true;
    if (!this.connect.hasOwnSocket) this.schedule.request();
  }

  /** A statement has named something that the catalog lacks. */
  recheck(unread: readonly RelationName[] = []): void {
    for (const name of unread)
      if (this.wanted.size < MAX_WANTED) this.wanted.set(JSON.stringify(name), name);
    if (unread.length > 0) return this.need();
    if (performance.now() < this.noRecheckBefore || this.schedule.isBusy) return;
    this.noRecheckBefore = performance.now() + backoff(this.needlessRechecks++, LONGEST_RECHECK_MS);
    this.check();
  }

  /** The server has answered a statement of the app's. */
  noteAnswer(): void {
    if (this.schedule.failures < FAILURES_TO_GIVE_UP || this.isUnchecked) return;
    this.isUnchecked = true;
    this.parent.distrust();
    this.warn();
  }

  schemaChanged(): void {
    this.changes++;
    this.needlessRechecks = this.noRecheckBefore = 0;
    this.members.schemaChanged();
    this.schedule.postpone(SETTLE_MS);
    // An idle route waits for its next statement.
    if (this.members.size > 0 && performance.now() - this.usedAt < CHECK_EVERY_MS) this.need();
  }

  /** Checks now, and once more if that finds a change. Never rejects. */
  async sync(): Promise<void> {
    if (this.connect.hasOwnSocket) return;
    this.isCheckDue = true;
    await this.schedule.now();
    if (this.schedule.failures === 0 && (this.isIncomplete || this.isCheckDue))
      await this.schedule.now();
  }

  private async connectAndCheck(): Promise<void> {
    const [beganAt, isCheckDue] = [performance.now(), this.isCheckDue];
    this.isCheckDue = false;
    try {
      await this.parent.clients.use(this.connect, this.room, (own) =>
        this.runCheck(own, beganAt, isCheckDue),
      );
    } catch (error) {
      this.isCheckDue ||= isCheckDue;
      throw error;
    } finally {
      this.checkedAt = beganAt;
    }
  }

  private async runCheck(own: OwnConnection, beganAt: number, isCheckDue: boolean): Promise<void> {
    const { parent } = this;
    const [changes, wanted] = [this.changes, [...this.wanted]];
    const measured = connectionGate.measure(this.room);
    const report = await readReport(own.query);
    measured(report.free);
    const isBalanced = await this.balancer.isBalanced(own, report);
    const database = await parent.locate(report, own, this.primary);
    const isOtherServer = database !== this.database;
    if ((isCheckDue || isOtherServer) && (await database.hasChanged(own.query)))
      parent.foundChange();
    if (changes !== this.changes) return;

    // A pooler makes up the process id that it gives a client.
    this.isPooled = report.pid !== own.pid;
    const isPooled = this.isPooled || isBalanced;
    const hadMisled = this.members.update({ report, beganAt, isPooled, isOtherServer });
    const wasCached = this.isTrusted && !this.database?.isStandby;
    // Its writes have had the names of another database, so the other instances were told too little.
    if (this.database && this.database.scope !== database.scope)
      parent.host.write([DATABASE, ANY_WRITE], { cause: 'resync', source: 'a change of server' });
    this.database = database;
    this.isBalanced = isBalanced;
    if (!database.isStandby && !isBalanced) this.primary = database;
    if (wasCached && (hadMisled || isOtherServer || isBalanced)) parent.distrust();
    await database.read(
      own.query,
      wanted.map(([, name]) => name),
    );
    for (const [key] of wanted) this.wanted.delete(key);
    if (this.catalog) this.catalogReads++;
  }

  private checked(error: unknown): void {
    const { failures } = this.schedule;
    this.failure = error ? PG_REASONS.catalogUnreadable(codeOf(error)) : undefined;
    if (!error) this.isUnchecked = false;
    if (this.members.size > 0) {
      if (this.isBalanced) this.parent.host.warn(PG_REASONS.balanced);
      if (this.isIncomplete && failures >= FAILURES_TO_GIVE_UP) this.warn();
      if (error && failures < FAILURES_TO_GIVE_UP) this.schedule.request();
      this.need();
    }
    this.parent.checked(this, error);
  }

  private warn(): void {
    if (this.failure) this.parent.host.warn(this.failure);
  }
}
