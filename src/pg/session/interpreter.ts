import { obstacle, UNCACHEABLE, type WatchedLoad } from '../../core/ports/cache-database.js';
import type { Reply } from '../drivers/exchange.js';
import { connectOptionsOf } from '../drivers/pg/own-client.js';
import type { TappedConnection } from '../drivers/pg/tapped-connection.js';
import { ANY_WRITE } from '../names.js';
import type { Control, Parameters, Statement, TableDependency } from '../sql/statement.js';
import type { Database, Defaults, Login, LoginEra } from './database.js';
import type { SessionServices, WatchedExchange } from './services.js';
import { SessionContext } from './session-context.js';
import { SessionSettings } from './settings.js';
import type { CachedAnalysis } from './statement-cache.js';
import { needsVary } from './tenant-guard.js';

const ON_STANDBY = obstacle(
  'none',
  'it reads from a standby, which may lag behind the writes. Send its reads to the primary.',
);

/** Analyzes one connection's SQL, given its settings and its database's catalog. */
export class Interpreter {
  readonly login: Login;
  readonly settings: SessionSettings;
  /** A later `ALTER ROLE … SET` does not affect an open connection. */
  readonly #era: LoginEra;
  #context: SessionContext;

  constructor(
    private readonly services: SessionServices,
    private readonly tapped: TappedConnection,
    private readonly database: Database,
  ) {
    this.settings = new SessionSettings(tapped.client.hasExecuted !== true);
    this.login = database.enter(connectOptionsOf(tapped));
    this.#era = this.login.era;
    this.#context = this.#newContext(undefined);
  }

  /** Returns one analysis for each request of the exchange. */
  analyze(watched: WatchedExchange): readonly CachedAnalysis[] {
    const { statements: statementCache } = this.services;
    const { scope } = this.currentContext();
    const { requests } = watched.exchange;
    if (watched.analysis?.scope !== scope || watched.analysis.texts.length !== requests.length) {
      const isExact = (watched.load ?? watched.answerKey) !== undefined;
      const texts = requests.map(({ text }) => statementCache.analyze(text, scope, isExact));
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
    if (!this.#isReady || (text.tenant === tenant.key && text.statements.length === 1)) return;
    if (!this.isStandby) this.services.tenants.noteUse(statement, tenant);
    if (statement.missesCatalog) {
      this.database.recheck(this.login);
      // The object may simply be new, so hold the warning until the catalog has been reread.
      if ((text.missedAt ??= this.database.catalogReads) === this.database.catalogReads) return;
    } else if (!this.isStandby) {
      text.tenant = tenant.key;
    }
    if (statement.warning) this.services.host.warn(statement.warning);
  }

  /** Adds a statement's dependencies, and any obstacles to caching, to the load that sent it. */
  report(
    load: WatchedLoad,
    statement: Statement,
    parameters: Parameters,
    reply: Reply | undefined,
  ): void {
    if (!this.#isReady) return load.add(UNCACHEABLE);
    load.add({
      obstacles: statement.obstaclesWith(parameters),
      times: statement.possibleClocks(parameters),
    });
    if (reply?.rows) load.noteRows(reply.rows);
    const uses = statement.dependencies(parameters, reply);
    if (uses.length === 0) return;
    for (const use of uses) load.add({ names: use.names, descriptions: [use.describe()] });
    this.judgeSource(load, statement, uses, reply);
    this.services.tenants.judge(load, statement);
    if (this.#context.role === undefined)
      load.add(needsVary('it reads under a role that the SQL computes'));
  }

  /** Adds the obstacles that come from where a read's rows are, whoever may keep them. */
  judgeSource(
    reader: Pick<WatchedLoad, 'add'>,
    statement: Statement,
    uses: readonly TableDependency[],
    reply: Reply | undefined,
  ): void {
    if (this.isStandby) return reader.add(ON_STANDBY);
    const { relationsByOid } = this.#context.scope.catalog ?? {};
    // A name resolved to a table that is not in the catalog: a new or a temporary one.
    if (reply?.fields.some(({ tableID }) => tableID !== 0 && !relationsByOid?.has(tableID))) {
      reader.add(UNCACHEABLE);
      this.database.recheck(this.login);
    }
    const isAnalyzed = !uses.some(({ names }) => names.includes(ANY_WRITE));
    const tables = isAnalyzed ? statement.relations : undefined;
    this.services.feed?.judge(reader, tables, this.database.identity);
  }

  currentContext(): SessionContext {
    const { database, settings } = this;
    const { defaults } = this.#era;
    if (!database.catalog || !defaults) database.need(this.login);
    if (this.#context.holds(database, defaults, settings, this.tapped.reported))
      return this.#context;
    if (defaults !== this.#context.defaults)
      for (const name of defaults?.chosen ?? [])
        this.services.tenants.noteChoice(database, name, defaults?.values[name]);
    return (this.#context = this.#newContext(defaults));
  }

  /** @param isReported - What the server has reported since is still this control's value, in its own spelling. */
  apply(control: Control, isReported: boolean): void {
    this.settings.apply(control);
    if (control.kind !== 'set' || control.name === undefined || control.value === null) return;
    const { name, value } = control;
    const reported = isReported ? this.tapped.reported[name] : undefined;
    if (!this.isStandby) this.services.tenants.noteChoice(this.database, name, reported ?? value);
  }

  #newContext(defaults: Defaults | undefined): SessionContext {
    const { database, settings, tapped, services } = this;
    return new SessionContext(database, defaults, settings, tapped.reported, services.statements);
  }

  get #isReady(): boolean {
    return this.#context.scope.catalog !== undefined && this.#context.defaults !== undefined;
  }

  get isStandby(): boolean {
    return this.tapped.isStandby ?? this.#era.defaults?.isStandby ?? false;
  }
}
