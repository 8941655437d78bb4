import { DATABASE, obstacle, UNCACHEABLE, type WatchedLoad } from '../../adapter-api.js';
import type { WatchedConnection } from '../drivers/connection.js';
import type { Reply } from '../drivers/exchange.js';
import { ANY_WRITE } from '../names.js';
import { PG_REASONS } from '../reasons.js';
import type { Database } from '../servers/database.js';
import type { RouteMember } from '../servers/members.js';
import type { Route } from '../servers/route.js';
import type { Control, Parameters, Statement, TableDependency } from '../sql/statement.js';
import type { SessionServices, WatchedExchange } from './services.js';
import { SessionContext } from './session-context.js';
import { SessionSettings } from './settings.js';
import type { AnalyzedText, CachedAnalysis } from './statement-cache.js';

/** Analyzes one connection's SQL, given its settings and its database's catalog. */
export class Interpreter {
  readonly member: RouteMember;
  readonly settings: SessionSettings;
  private context: SessionContext;
  private announced: SessionContext['defaults'];

  constructor(
    private readonly services: SessionServices,
    private readonly connection: WatchedConnection,
    private readonly route: Route,
  ) {
    this.settings = new SessionSettings(!connection.wasInUse);
    this.member = route.enter(connection);
    this.context = new SessionContext(
      route,
      undefined,
      this.settings,
      connection.reported,
      services.statements,
    );
  }

  /** Returns one analysis for each request of the exchange. */
  analyze(watched: WatchedExchange): readonly AnalyzedText[] {
    const { statements: statementCache } = this.services;
    const { scope } = this.currentContext();
    const { requests } = watched.exchange;
    if (watched.analysis?.scope !== scope || watched.analysis.texts.length !== requests.length) {
      const texts = requests.map((request) => statementCache.analyzeSent(request, scope));
      watched.analysis = { scope, texts };
    }
    return watched.analysis.texts;
  }

  /**
   * After a statement succeeds, records the tenant that its tables were used under, and rechecks
   * the catalog if needed. An earlier statement in the same text may have changed the context.
   */
  learnFrom(text: CachedAnalysis, statement: Statement, reply: Reply | undefined): void {
    const tenant = this.currentContext().tenantFor(reply?.fields ?? []);
    if (!this.isReady || (text.tenant === tenant.key && text.statements.length === 1)) return;
    if (this.isTrusted) this.services.tenants.noteUse(statement, tenant);
    if (statement.missesCatalog) {
      this.route.recheck(statement.unread);
      if (statement.unread.length > 0) return;
      // The object may simply be new, so hold the warning until the catalog has been reread.
      if ((text.missedAt ??= this.route.catalogReads) === this.route.catalogReads) return;
    } else if (this.isTrusted) {
      text.tenant = tenant.key;
    }
    if (statement.warning)
      this.services.host.warn(statement.warning.reason, statement.warning.subject);
  }

  /** Adds a statement's dependencies, and any obstacles to caching, to the load that sent it. */
  report(
    { load, position }: WatchedExchange & { readonly load: WatchedLoad },
    statement: Statement,
    parameters: Parameters,
    reply: Reply | undefined,
  ): void {
    if (!this.isReady) return load.add({ ...UNCACHEABLE, names: [DATABASE, ANY_WRITE] });
    load.add({
      obstacles: statement.obstaclesWith(parameters),
      times: statement.possibleClocks(parameters),
    });
    if (reply?.rows) load.noteRows(reply.rows);
    const uses = statement.dependencies(parameters, reply);
    if (uses.length === 0) return;
    for (const { names, masks, describe } of uses)
      load.add({ names, masks, descriptions: [describe()] });
    this.judgeSource(load, position, statement, uses, reply);
    this.services.tenants.judge(load, statement);
    if (this.context.role === undefined) load.add(obstacle(PG_REASONS.computedRole));
  }

  /** Adds the obstacles that come from where a read's rows are, whoever may keep them. */
  judgeSource(
    reader: Pick<WatchedLoad, 'add'>,
    position: number,
    statement: Statement,
    uses: readonly TableDependency[],
    reply: Reply | undefined,
  ): void {
    if (!this.isTrusted)
      return reader.add(this.isStandby ? obstacle(PG_REASONS.onStandby) : UNCACHEABLE);
    this.route.hasRead = true;
    const database = this.route.database as Database;
    reader.add({
      names: [database.scope],
      sources: [database],
      unorderedSince: statement.mayReorder ? position : Infinity,
    });
    // A name resolved to a table that is not in the catalog: a new or a temporary one.
    if (reply?.fields.some(({ tableID }) => tableID !== 0 && !database.hasHadRelation(tableID))) {
      reader.add(UNCACHEABLE);
      if (statement.unread.length === 0) this.route.recheck();
    }
    const isAnalyzed = !uses.some(({ names }) => names.includes(ANY_WRITE));
    const tables = isAnalyzed ? statement.relations : undefined;
    this.services.feed?.judge(reader, tables, database.identity);
  }

  currentContext(): SessionContext {
    const { route, settings, services } = this;
    const { defaults } = this.member;
    const { reported } = this.connection;
    if (!route.catalog || !defaults) route.need();
    if (this.context.holds(route, defaults, settings, reported)) return this.context;
    const before = this.isReady ? this.context.tenant : undefined;
    this.context = new SessionContext(route, defaults, settings, reported, services.statements);
    if (this.isReady && this.isTrusted) services.tenants.noteContext(before, this.context.tenant);
    return this.context;
  }

  /**
   * Tells the tenant guard of the settings that the connection has now, before it reads anything under them.
   * @param isSetUp - It has done more than change settings, so it keeps those of its login that it still has.
   */
  announce(isSetUp: boolean): void {
    const { defaults } = this.currentContext();
    if (!isSetUp || defaults === this.announced || !this.isTrusted) return;
    this.announced = defaults;
    for (const name of defaults?.chosen ?? [])
      if (!Object.hasOwn(this.settings.values, name) || this.settings.values[name] === null)
        this.services.tenants.noteChoice(this.route, name, defaults?.values[name]);
  }

  /** @param isReported - What the server has reported since is still this control's value, in its own spelling. */
  apply(control: Control, isReported: boolean): void {
    this.settings.apply(control);
    if (control.kind !== 'set' || control.name === undefined || control.value === null) return;
    const { name, value } = control;
    const reported = isReported ? this.connection.reported[name] : undefined;
    if (!this.isStandby) this.services.tenants.noteChoice(this.route, name, reported ?? value);
  }

  private get isReady(): boolean {
    return this.context.scope.catalog !== undefined && this.context.defaults !== undefined;
  }

  /** Whether the connection is known to lead to the primary whose catalog is used. */
  get isTrusted(): boolean {
    return this.route.isTrusted && !this.member.isStranded && !this.isStandby;
  }

  private get isStandby(): boolean {
    const isReported =
      this.connection.reported.in_hot_standby === 'on' && this.route.isPooled !== true;
    return isReported || this.route.database?.isStandby === true;
  }
}
