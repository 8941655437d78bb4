import {
  backgroundTimer,
  type BusLink,
  BusUnavailable,
  type DatabaseHost,
} from '../../adapter-api.js';
import type { Exchange } from '../drivers/exchange.js';
import { PG_REASONS } from '../reasons.js';
import type { Database } from '../servers/database.js';
import type { Route } from '../servers/route.js';
import { envelopeOf, notifyStatement } from './envelope.js';
import type { NotifyBus } from './notify-bus.js';

/** If the first statement of a new connection takes this long behind a pooler, it may be waiting for our backend. */
const STARVED_MS = 1000;
const STAY_AWAY_MS = 5000;
/** The server waits this long for other sessions to leave a database that is to be dropped, renamed or copied. */
const DATABASE_COMMAND_MS = 5000;

/** The bus of one database, as the watcher's sessions use it. */
export class DatabaseChannel {
  readonly link: BusLink;
  /** When the app last had an answer from its database, by `performance.now()`. */
  usedAt = performance.now();
  /** What its route led to when it was last used. */
  private server: Database | undefined;

  /** @param route - Undefined if the address is the user's `directUrl`, or is not known yet. */
  constructor(
    buses: NonNullable<DatabaseHost['buses']>,
    readonly bus: NotifyBus,
    public route: Route | undefined,
  ) {
    this.link = buses.add(bus);
  }

  /** Whether its own connection can send nothing, although the app's can. */
  get isCutOff(): boolean {
    const { session, failure, address } = this.bus;
    return (
      failure !== undefined ||
      this.link.hasFailed ||
      (session === undefined && address?.connect.hasOwnSocket === true)
    );
  }

  attach(route: Route): void {
    this.route = this.bus.address = route;
    this.link.disconnect();
  }

  use(): void {
    const server = this.route?.database;
    this.usedAt = performance.now();
    // The address leads elsewhere now. The former server may well go on answering.
    if (
      server &&
      this.server &&
      server !== this.server &&
      server.identity !== this.bus.session?.identity
    )
      this.bus.stayAway(new Error('The address of the cache bus leads to another server.'), 0);
    this.server = server ?? this.server;
    // A further database is listened to only once something is cached from it, or written to it.
    if (this.link.scopes === undefined) this.link.use('other');
  }

  /** A statement that tells the other instances of a write, for one of the app's connections to send. */
  announcementOf(names: readonly string[]): string {
    return notifyStatement(envelopeOf(0, this.link.payloadOf(names), undefined));
  }

  /** A pooler in session mode does not say how many backends it has left. */
  watchForStarvation(first: Exchange): void {
    if (!this.bus.session?.isPooled) return;
    backgroundTimer(() => {
      if (first.status === undefined && this.bus.session?.isListening)
        this.bus.stayAway(new BusUnavailable(PG_REASONS.noSlotForBus), STAY_AWAY_MS);
    }, STARVED_MS);
  }

  /** For a command that fails while anyone is connected to the database. */
  leaveDatabase(): void {
    this.link.disconnect();
    this.bus.stayAway(new BusUnavailable(PG_REASONS.databaseCommand), DATABASE_COMMAND_MS);
  }
}
