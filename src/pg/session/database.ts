import { createHash, randomUUID } from 'node:crypto';
import { DATABASE, type DatabaseHost } from '../../core/ports/cache-database.js';
import { backgroundTimer, type Timer } from '../../core/support/async.js';
import type { Catalog } from '../catalog/catalog.js';
import { type Query, readCatalog } from '../catalog/read-catalog.js';
import { codeOf, type ConnectOptions, type OwnClients } from '../drivers/pg/own-client.js';
import { DATABASE_IDENTITY } from '../feed/feed-driver.js';
import { RESULT_SETTINGS } from './result-settings.js';

/** Delays the catalog read after a schema change, as a migration probably has more to send. */
const SETTLE_MS = 20;
/** The backoff doubles after each failed read, and after each recheck that finds no change. */
const FIRST_PAUSE_MS = 100;
const LONGEST_RETRY_MS = 5000;
const LONGEST_RECHECK_MS = 60_000;
/** One or two failed catalog reads are normal while a migration holds its locks. */
const FAILURES_TO_WARN = 3;
const DEFAULTS = `SELECT current_user::text AS role, session_user::text AS "user",
  pg_catalog.current_setting('search_path') AS "searchPath",
  pg_catalog.pg_is_in_recovery()::text AS standby, ${DATABASE_IDENTITY} AS identity,
  pg_catalog.pg_backend_pid()::text AS pid,
  ARRAY(SELECT s::text FROM pg_catalog.pg_db_role_setting s
    WHERE setrole IN (0, (SELECT oid FROM pg_catalog.pg_roles WHERE rolname = session_user))
      AND setdatabase IN (0, (SELECT oid FROM pg_catalog.pg_database
        WHERE datname = pg_catalog.current_database()))
    ORDER BY 1)::text AS settings,
  (SELECT pg_catalog.json_build_object(
      'values', pg_catalog.json_object_agg(pg_catalog.lower(name), setting),
      'chosen', pg_catalog.json_agg(pg_catalog.lower(name)) FILTER (WHERE source = 'client'))
    FROM pg_catalog.pg_settings
    WHERE pg_catalog.lower(name) = ANY ('{search_path,${RESULT_SETTINGS.join()}}'))::text AS results`;

/** The state that a new connection starts in. */
export interface Defaults {
  readonly role: string;
  readonly user: string;
  readonly searchPath: string;
  readonly isStandby: boolean;
  /** What `ALTER ROLE` and `ALTER DATABASE` have set for it, as one text. */
  readonly settings: string;
  /** The search path and the `RESULT_SETTINGS`. */
  readonly values: Readonly<Record<string, string>>;
  /** Those of them that start-up options have set. */
  readonly chosen: readonly string[] | null;
}

/** The connections of a login that open between two changes of schema, and so start in the same state. */
export interface LoginEra {
  /** Set by the first read that succeeds from its start on. */
  defaults: Defaults | undefined;
}

/** One user with one set of start-up options. */
export interface Login {
  connect: ConnectOptions;
  era: LoginEra;
  /** The eras that have connections, and whose defaults are not read yet. */
  readonly unread: Set<LoginEra>;
  connections: number;
}

/** One database at one address. Holds its catalog and decides when to read it again. */
export class Database {
  /** Undefined before the first read, and between a schema change and the next read. */
  catalog: Catalog | undefined;
  /** The value of `DATABASE_IDENTITY` at the latest read. */
  identity = '';
  /** The first value of `identity`, which stays the same when the server restarts. */
  firstIdentity = '';
  /** How often the catalog has been read. */
  catalogReads = 0;
  /** Whether a pooler answers at its address, and may give each statement another backend. Undefined at first. */
  isPooled: boolean | undefined;
  readonly #logins = new Map<string, Login>();
  readonly #wanted = new Set<Login>();
  #lastLogin: Login | undefined;
  #last: { readonly catalog: Catalog; readonly digest: string } | undefined;
  #failure: string | undefined;
  #isRecheckDue = false;
  #changes = 0;
  #failures = 0;
  #needlessRechecks = 0;
  #notBefore = 0;
  #noRecheckBefore = 0;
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

  /** Registers a connection, and keeps its credentials because they are the most recent. */
  enter(connect: ConnectOptions): Login {
    const key = JSON.stringify([connect.config.user, connect.config.options]);
    const login = this.#logins.get(key) ?? {
      connect,
      era: { defaults: undefined },
      unread: new Set(),
      connections: 0,
    };
    this.#logins.set(key, login);
    login.connect = connect;
    login.connections++;
    if (!login.era.defaults) login.unread.add(login.era);
    this.#lastLogin = login;
    this.need(login);
    return login;
  }

  /** Schedules a read if the catalog or this login's defaults are missing. */
  need(login: Login): void {
    if (this.catalog && login.era.defaults) return;
    this.#wanted.add(login);
    this.#schedule();
  }

  /** Rereads the catalog when a statement names something it lacks. It stays in use meanwhile. */
  recheck(login: Login): void {
    if (performance.now() < this.#noRecheckBefore) return;
    this.#isRecheckDue = true;
    this.#wanted.add(login);
    this.#schedule();
  }

  schemaChanged(): void {
    this.catalog = undefined;
    this.#changes++;
    this.#notBefore = performance.now() + SETTLE_MS;
    this.#stopTimer();
    for (const login of this.#logins.values()) {
      login.era = { defaults: undefined };
      if (login.connections > 0) this.need(login);
    }
  }

  /** Runs any pending read immediately. Never rejects. */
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
      if (!this.#isClosed) this.#afterRead(failure);
    }));
  }

  #afterRead(error: unknown): void {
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
    const [found, read] = await this.clients.use(login.connect, async (query, pid) => {
      const { rows } = await query(DEFAULTS);
      // A pooler makes up the process id that it gives a client.
      this.isPooled = rows[0]?.pid !== String(pid);
      const isDue = !this.catalog || this.#isRecheckDue;
      return [rows[0] as Record<string, string>, isDue && (await readWithDigest(query))] as const;
    });
    if (changes !== this.#changes || this.#isClosed) return;
    const { role = '', user = '', searchPath = '', standby, identity = '', settings = '' } = found;
    const results = JSON.parse(String(found.results)) as Pick<Defaults, 'values' | 'chosen'>;
    const defaults = {
      role,
      user,
      searchPath,
      isStandby: standby === 'true',
      settings,
      ...results,
    };
    // The change that ended an era may have been the one that made these settings.
    for (const era of login.unread)
      era.defaults =
        era === login.era || settings === '{}' ? defaults : { ...defaults, settings: randomUUID() };
    login.unread.clear();
    login.era.defaults ??= defaults;
    this.identity = identity;
    this.firstIdentity ||= identity;
    this.#wanted.delete(login);
    if (!read) return;
    const hasChanged = read.digest !== this.#last?.digest;
    const wasInUse = this.catalog !== undefined;
    if (hasChanged) this.#last = read;
    this.catalog = this.#last?.catalog;
    this.#isRecheckDue = false;
    this.catalogReads++;
    // Another process changed the schema, and cached entries depend on names from the old one.
    if (hasChanged && wasInUse) this.host.write([DATABASE], { quiet: true, cause: 'resync' });
    this.#needlessRechecks = hasChanged ? 0 : this.#needlessRechecks + Number(wasInUse);
    this.#noRecheckBefore = endOfPause(this.#needlessRechecks, LONGEST_RECHECK_MS);
  }
}

function endOfPause(times: number, longest: number): number {
  return times === 0 ? 0 : performance.now() + Math.min(longest, FIRST_PAUSE_MS * 2 ** (times - 1));
}

async function readWithDigest(query: Query): Promise<{ catalog: Catalog; digest: string }> {
  const hash = createHash('sha1');
  const catalog = await readCatalog(async (text) => {
    const result = await query(text);
    // Sorted, because the order of the rows can differ between reads.
    const rows = [result].flat().flatMap((each) => each.rows.map((row) => JSON.stringify(row)));
    hash.update(rows.sort().join());
    return result;
  });
  return { catalog, digest: hash.digest('hex') };
}
