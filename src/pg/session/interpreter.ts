import { obstacle, UNCACHEABLE, type WatchedLoad } from '../../core/ports/cache-database.js';
import type { Reply } from '../drivers/exchange.js';
import { connectOptionsOf } from '../drivers/pg/own-client.js';
import type { TappedConnection } from '../drivers/pg/tapped-connection.js';
import { ANY_WRITE } from '../names.js';
import type { Parameters, Statement } from '../sql/statement.js';
import type { Database, Defaults, Login } from './database.js';
import type { SessionServices, WatchedExchange } from './services.js';
import { SessionContext } from './session-context.js';
import { SessionSettings } from './settings.js';
import type { CachedAnalysis } from './statement-cache.js';

const ADD_VARY = 'Add `vary` to say whose data it is.';

/** Says what the texts of one connection mean, by its settings and its database's catalog. */
export class Interpreter {
  readonly login: Login;
  readonly settings: SessionSettings;
  #defaults: Defaults | undefined;
  #context: SessionContext;

  constructor(
    private readonly services: SessionServices,
    private readonly tapped: TappedConnection,
    private readonly database: Database,
  ) {
    this.settings = new SessionSettings(tapped.client.hasExecuted !== true);
    this.login = database.enter(connectOptionsOf(tapped));
    this.#context = new SessionContext(database, undefined, this.settings, services.statements);
  }

  /** One for each request. */
  analyze(call: WatchedExchange): readonly CachedAnalysis[] {
    const { statements: statementCache } = this.services;
    const { scope } = this.#currentContext();
    const { requests } = call.exchange;
    if (call.analysis?.scope !== scope || call.analysis.texts.length !== requests.length) {
      const texts = requests.map(({ text }) => statementCache.analyze(text, scope, !!call.load));
      call.analysis = { scope, texts };
    }
    return call.analysis.texts;
  }

  /**
   * What a statement that has succeeded says about the catalog and about where tables are reached.
   * An earlier statement of its text may have moved the standpoint.
   */
  learnFrom(text: CachedAnalysis, statement: Statement, reply: Reply | undefined): void {
    const tenant = this.#currentContext().tenantFor(reply?.fields ?? []);
    if (!this.#isReady || (text.tenant === tenant && text.statements.length === 1)) return;
    if (!this.#isStandby) this.services.tenants.note(statement.relations, tenant);
    if (statement.missesCatalog) {
      this.database.recheck(this.login);
      // It may only be new, so the warning waits until the catalog has been read again.
      if ((text.missedAt ??= this.database.catalogReads) === this.database.catalogReads) return;
    } else if (!this.#isStandby) {
      text.tenant = tenant;
    }
    if (statement.warning) this.services.host.warn(statement.warning);
  }

  /** Tells a load what one of its statements depends on, and what keeps it from being cached. */
  report(
    load: WatchedLoad,
    statement: Statement,
    parameters: Parameters,
    reply: Reply | undefined,
  ): void {
    if (!this.#isReady) return load.add(UNCACHEABLE);
    load.add({ obstacles: statement.obstaclesWith(parameters) });
    const uses = statement.dependencies(parameters, reply);
    if (uses.length === 0) return;
    for (const { names, description } of uses) load.add({ names, descriptions: [description] });
    if (this.#isStandby) {
      return load.add(
        obstacle(
          'none',
          'it reads from a standby, which may lag behind the writes. Send its reads to the primary.',
        ),
      );
    }
    const { relationsByOid } = this.#context.scope.catalog ?? {};
    // A name has led to another table than the catalog says: a new one, or a temporary one.
    if (reply?.fields.some(({ tableID }) => tableID !== 0 && !relationsByOid?.has(tableID))) {
      load.add(UNCACHEABLE);
      this.database.recheck(this.login);
    }
    this.#askForVary(load, statement);
    const isUnderstood = !uses.some(({ names }) => names.includes(ANY_WRITE));
    const tables = isUnderstood ? statement.relations : undefined;
    this.services.feed?.judge(load, tables, this.database.identity);
  }

  #currentContext(): SessionContext {
    const { database, settings } = this;
    // A later `ALTER ROLE … SET` does not reach a connection that is open.
    const defaults = (this.#defaults ??= this.login.defaults);
    if (!database.catalog || !defaults) database.need(this.login);
    if (!this.#context.holds(database, defaults, settings)) {
      this.#context = new SessionContext(database, defaults, settings, this.services.statements);
    }
    return this.#context;
  }

  get #isReady(): boolean {
    return this.#context.scope.catalog !== undefined && this.#context.defaults !== undefined;
  }

  get #isStandby(): boolean {
    return this.tapped.isStandby ?? this.#defaults?.isStandby ?? false;
  }

  #askForVary(load: WatchedLoad, { relations }: Statement): void {
    const ambiguous = this.services.tenants.findAmbiguous(relations);
    if (ambiguous) {
      load.add(
        obstacle(
          'vary',
          `the process reaches its table ${ambiguous.name} under several roles, search paths or ` +
            `databases. ${ADD_VARY}`,
        ),
      );
    }
    if (this.#context.role === undefined) {
      load.add(obstacle('vary', `it reads under a role that the SQL computes. ${ADD_VARY}`));
    }
  }
}
