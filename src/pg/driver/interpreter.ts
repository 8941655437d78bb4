import type { DatabaseReading } from '../../core/outside/database/cache-database.js';
import { ANY_WRITE } from '../names.js';
import type { Parameters, Statement } from '../sql/statement.js';
import type { Database, Defaults, Login } from './database.js';
import { accessOf } from './own-client.js';
import { Settings } from './settings.js';
import type { Call, Shared } from './shared.js';
import { Standpoint } from './standpoint.js';
import type { Understood } from './understandings.js';
import type { Reply } from './wire/exchange.js';
import type { Link } from './wire/link.js';

const ADD_VARY = 'Add `vary` to say whose data it is.';

/** Says what the texts of one connection mean, by its settings and its database's catalog. */
export class Interpreter {
  readonly login: Login;
  readonly settings: Settings;
  #defaults: Defaults | undefined;
  #standpoint: Standpoint;

  constructor(
    private readonly shared: Shared,
    private readonly link: Link,
    private readonly database: Database,
  ) {
    this.settings = new Settings(link.client.hasExecuted !== true);
    this.login = database.enter(accessOf(link));
    this.#standpoint = new Standpoint(database, undefined, this.settings, shared.understandings);
  }

  /** One for each request. */
  understand(call: Call): readonly Understood[] {
    const { understandings } = this.shared;
    const { scope } = this.#takeStandpoint();
    const { requests } = call.exchange;
    if (call.meaning?.scope !== scope || call.meaning.texts.length !== requests.length) {
      const texts = requests.map(({ text }) => understandings.of(text, scope, !!call.reading));
      call.meaning = { scope, texts };
    }
    return call.meaning.texts;
  }

  /**
   * What a statement that has succeeded says about the catalog and about where tables are reached.
   * An earlier statement of its text may have moved the standpoint.
   */
  learnFrom(text: Understood, statement: Statement, reply: Reply | undefined): void {
    const place = this.#takeStandpoint().placeFor(reply?.fields ?? []);
    if (!this.#isReady || (text.place === place && text.statements.length === 1)) return;
    if (!this.#isStandby) this.shared.places.note(statement.relations, place);
    if (statement.missesCatalog) {
      this.database.doubt(this.login);
      // It may only be new, so the warning waits until the catalog has been read again.
      if ((text.missedAt ??= this.database.readings) === this.database.readings) return;
    } else if (!this.#isStandby) {
      text.place = place;
    }
    if (statement.warning) this.shared.host.warn(statement.warning);
  }

  /** Tells a load what one of its statements depends on, and what keeps it from being cached. */
  report(
    reading: DatabaseReading,
    statement: Statement,
    parameters: Parameters,
    reply: Reply | undefined,
  ): void {
    if (!this.#isReady) return reading.caveat('never');
    for (const { caveat, advice } of statement.caveatsWith(parameters))
      reading.caveat(caveat, advice);
    const uses = statement.dependencies(parameters, reply);
    if (uses.length === 0) return;
    for (const { names, description } of uses) reading.depend(names, description);
    if (this.#isStandby) {
      return reading.caveat(
        'never',
        'it reads from a standby, which may lag behind the writes. Send its reads to the primary.',
      );
    }
    const { relationsByOid } = this.#standpoint.scope.catalog ?? {};
    // A name has led to another table than the catalog says: a new one, or a temporary one.
    if (reply?.fields.some(({ tableID }) => tableID !== 0 && !relationsByOid?.has(tableID))) {
      reading.caveat('never');
      this.database.doubt(this.login);
    }
    this.#askForVary(reading, statement);
    const isUnderstood = !uses.some(({ names }) => names.includes(ANY_WRITE));
    const tables = isUnderstood ? statement.relations : undefined;
    this.shared.feed?.judge(reading, tables, this.database.identity);
  }

  #takeStandpoint(): Standpoint {
    const { database, settings } = this;
    // A later `ALTER ROLE … SET` does not reach a connection that is open.
    const defaults = (this.#defaults ??= this.login.defaults);
    if (!database.catalog || !defaults) database.need(this.login);
    if (!this.#standpoint.holds(database, defaults, settings)) {
      this.#standpoint = new Standpoint(database, defaults, settings, this.shared.understandings);
    }
    return this.#standpoint;
  }

  get #isReady(): boolean {
    return this.#standpoint.scope.catalog !== undefined && this.#standpoint.defaults !== undefined;
  }

  get #isStandby(): boolean {
    return this.link.isStandby ?? this.#defaults?.isStandby ?? false;
  }

  #askForVary(reading: DatabaseReading, { relations }: Statement): void {
    const ambiguous = this.shared.places.findAmbiguous(relations);
    if (ambiguous) {
      reading.caveat(
        'vary',
        `the process reaches its table ${ambiguous.name} under several roles, search paths or ` +
          `databases. ${ADD_VARY}`,
      );
    }
    if (this.#standpoint.role === undefined) {
      reading.caveat('vary', `it reads under a role that the SQL computes. ${ADD_VARY}`);
    }
  }
}
