import { createHash } from 'node:crypto';
import { DATABASE, type DatabaseHost } from '../../core/ports/cache-database.js';
import { backgroundTimer, type Timer } from '../../core/support/async.js';
import type { Catalog } from '../catalog/catalog.js';
import { type Query, readCatalog } from '../catalog/read-catalog.js';
import { codeOf, type ConnectOptions, type OwnClients } from '../drivers/pg/own-client.js';
import { DATABASE_IDENTITY } from '../feed/feed-driver.js';

/** After a change of schema, since the next statement of a migration is probably on its way. */
const SETTLE_MS = 20;
/** The pauses double: after each failure, and after each doubt that turns out to be groundless. */
const FIRST_PAUSE_MS = 100;
const LONGEST_RETRY_MS = 5000;
const LONGEST_DOUBT_MS = 60_000;
/** One or two are usual while a migration holds its locks. */
const FAILURES_TO_WARN = 3;
const DEFAULTS = `SELECT current_user::text AS role, session_user::text AS "user",
  pg_catalog.current_setting('search_path') AS "searchPath",
  pg_catalog.pg_is_in_recovery()::text AS standby, ${DATABASE_IDENTITY} AS identity`;

/** How a new connection finds itself. */
export interface Defaults {
  readonly role: string;
  readonly user: string;
  readonly searchPath: string;
  readonly isStandby: boolean;
}

/** One user with one set of start-up options. */
export interface Login {
  connect: ConnectOptions;
  defaults: Defaults | undefined;
  connections: number;
}

/** One database at one address. It decides when its catalog is read, and holds it. */
export class Database {
  /** Undefined until it is read, and from a change of schema until it is read again. */
  catalog: Catalog | undefined;
  /** What `DATABASE_IDENTITY` gave at the last reading. */
  identity = '';
  /** The same at the first, so that it outlasts a restart of the server. */
  firstIdentity = '';
  /** How often the catalog has been read. */
  catalogReads = 0;
  readonly #logins = new Map<string, Login>();
  readonly #wanted = new Set<Login>();
  #lastLogin: Login | undefined;
  #last: { readonly catalog: Catalog; readonly digest: string } | undefined;
  #failure: string | undefined;
  #isDoubted = false;
  #changes = 0;
  #failures = 0;
  #groundlessDoubts = 0;
  #notBefore = 0;
  #noDoubtBefore = 0;
  #timer: Timer | undefined;
  #reading: Promise<void> | undefined;
  #isClosed = false;

  constructor(
    private readonly host: DatabaseHost,
    private readonly clients: OwnClients,
  ) {}

  get isInUse(): boolean {
    return [...this.#logins.values()].some((login) => login.connections > 0);
  }

  get failure(): string | undefined {
    return this.isInUse ? this.#failure : undefined;
  }

  /** Counts a connection, whose credentials are the freshest there are. */
  enter(connect: ConnectOptions): Login {
    const key = JSON.stringify([connect.config.user, connect.config.options]);
    const login = this.#logins.get(key) ?? { connect, defaults: undefined, connections: 0 };
    this.#logins.set(key, login);
    login.connect = connect;
    login.connections++;
    this.#lastLogin = login;
    this.need(login);
    return login;
  }

  /** Has whatever is missing read, soon. */
  need(login: Login): void {
    if (this.catalog && login.defaults) return;
    this.#wanted.add(login);
    this.#schedule();
  }

  /** A statement has named what the catalog lacks. It stays in use while it is read again. */
  recheck(login: Login): void {
    if (performance.now() < this.#noDoubtBefore) return;
    this.#isDoubted = true;
    this.#wanted.add(login);
    this.#schedule();
  }

  schemaChanged(): void {
    this.catalog = undefined;
    this.#changes++;
    this.#notBefore = performance.now() + SETTLE_MS;
    this.#stopTimer();
    for (const login of this.#logins.values()) {
      login.defaults = undefined;
      if (login.connections > 0) this.need(login);
    }
  }

  /** Reads at once whatever is due. It never rejects. */
  async sync(): Promise<void> {
    await this.#reading;
    if (!this.catalog && this.#lastLogin) this.#wanted.add(this.#lastLogin);
    if (this.#wanted.size > 0) await this.#read();
  }

  close(): void {
    this.#isClosed = true;
    this.#stopTimer();
  }

  #stopTimer(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #schedule(): void {
    if (this.#reading || this.#timer || this.#isClosed) return;
    const ms = this.#notBefore - performance.now();
    if (ms <= 0) return void this.#read();
    this.#timer = this.host.detached(() => backgroundTimer(() => void this.#read(), ms));
  }

  #read(): Promise<void> {
    this.#stopTimer();
    return (this.#reading ??= this.host.detached(async () => {
      let failure: unknown;
      for (const login of [...this.#wanted]) {
        try {
          await this.#readAs(login);
        } catch (error) {
          failure = error;
          if (login.connections === 0) this.#wanted.delete(login);
        }
      }
      this.#reading = undefined;
      if (!this.#isClosed) this.#afterReading(failure);
    }));
  }

  #afterReading(error: unknown): void {
    this.#failure = error
      ? `The catalog of the database cannot be read (${codeOf(error)}).`
      : undefined;
    this.#failures = error ? this.#failures + 1 : 0;
    if (error) this.#notBefore = endOfPause(this.#failures, LONGEST_RETRY_MS);
    if (this.failure && this.#failures >= FAILURES_TO_WARN) {
      this.host.warn(
        `${this.failure} Until it can, loads that read the database run uncached. The watcher ` +
          "needs one more connection for a moment, with the settings of the app's own.",
      );
    }
    if (this.#wanted.size > 0) this.#schedule();
  }

  async #readAs(login: Login): Promise<void> {
    if (this.#isClosed) return;
    const changes = this.#changes;
    const [found, read] = await this.clients.use(login.connect, async (query) => {
      const { rows } = await query(DEFAULTS);
      const isDue = !this.catalog || this.#isDoubted;
      return [rows[0] as Record<string, string>, isDue && (await readWithDigest(query))] as const;
    });
    if (changes !== this.#changes || this.#isClosed) return;
    const { role = '', user = '', searchPath = '', standby, identity = '' } = found;
    login.defaults = { role, user, searchPath, isStandby: standby === 'true' };
    this.identity = identity;
    this.firstIdentity ||= identity;
    this.#wanted.delete(login);
    if (!read) return;
    const hasChanged = read.digest !== this.#last?.digest;
    const wasInUse = this.catalog !== undefined;
    if (hasChanged) this.#last = read;
    this.catalog = this.#last?.catalog;
    this.#isDoubted = false;
    this.catalogReads++;
    // Someone else has changed the schema, and what is cached has the names of the old one.
    if (hasChanged && wasInUse) this.host.write([DATABASE], { quiet: true, cause: 'resync' });
    this.#groundlessDoubts = hasChanged ? 0 : this.#groundlessDoubts + Number(wasInUse);
    this.#noDoubtBefore = endOfPause(this.#groundlessDoubts, LONGEST_DOUBT_MS);
  }
}

function endOfPause(times: number, longest: number): number {
  return times === 0 ? 0 : performance.now() + Math.min(longest, FIRST_PAUSE_MS * 2 ** (times - 1));
}

async function readWithDigest(query: Query): Promise<{ catalog: Catalog; digest: string }> {
  const hash = createHash('sha1');
  const catalog = await readCatalog(async (text) => {
    const result = await query(text);
    // The order of the rows may differ from one reading to the next.
    const rows = [result].flat().flatMap((each) => each.rows.map((row) => JSON.stringify(row)));
    hash.update(rows.sort().join());
    return result;
  });
  return { catalog, digest: hash.digest('hex') };
}
