import type { ClientConfig } from 'pg';
import {
  DATABASE,
  type DatabaseHost,
  type DatabaseWatcher,
  ignore,
  type PartHealth,
  type Timer,
  UNCACHEABLE,
  type WatchedLoad,
} from '../adapter-api.js';
import { type Drivers, listen, stopListening } from './drivers/drivers.js';
import { adviceOnOtherDrivers, isInstalled } from './drivers/other-drivers.js';
import { createOwnClient } from './drivers/own-client.js';
import type { FeedSettings } from './feed/feed-options.js';
import { Feed } from './feed/feed.js';
import { PrismaMerges } from './libraries/prisma.js';
import { SCHEMA } from './names.js';
import { Channels } from './notify/channels.js';
import { OutsideCalls } from './outside-calls.js';
import { PG_REASONS } from './reasons.js';
import { type ParserModule, Sessions } from './session/sessions.js';
import type { DeclaredRoutines } from './sql/statement.js';

const HOUR_MS = 3_600_000;

/** One registry's watcher. It starts in its constructor, as starting a registry is optional. */
export class PostgresWatcher implements DatabaseWatcher {
  private readonly feed: Feed | undefined;
  private readonly prisma: PrismaMerges;
  private readonly outsideCalls: OutsideCalls;
  private channels: Channels | undefined;
  private sessions: Sessions | undefined;
  /** Once it has been started, a process that only listens to the feed stays alive. One whose start has failed earlier can end. */
  private keepAlive: Timer | undefined;

  constructor(
    private readonly host: DatabaseHost,
    private readonly drivers: Drivers,
    private readonly parser: ParserModule,
    private readonly declared: DeclaredRoutines,
    private readonly feedSettings: FeedSettings | undefined,
    private readonly direct: ClientConfig | undefined,
  ) {
    this.prisma = new PrismaMerges(host);
    this.outsideCalls = new OutsideCalls(host);
    this.feed =
      feedSettings &&
      new Feed(feedSettings, host, {
        createClient: (config) => createOwnClient(drivers.pg, config),
        schemaChanged: () => this.sessions?.schemaChanged(),
      });

    if (isInstalled('@neondatabase/serverless')) host.warn(PG_REASONS.neonDriver);
    this.open();
    // A feed that is shared over a bus connects that too, which would keep a process alive whose start has failed.
    if (host.peers === undefined) void this.feed?.start();
  }

  async start(): Promise<void> {
    const sessions = this.open();
    if (this.feed) this.keepAlive ??= setInterval(ignore, HOUR_MS);
    await Promise.all([sessions.syncWrites(), this.feed?.start()]);
    await sessions.syncCatalogs();
  }

  async catchUp(): Promise<void> {
    await Promise.all([this.sessions?.syncWrites(), this.feed?.sync()]);
  }

  async sync(): Promise<void> {
    await this.catchUp();
    await this.sessions?.syncCatalogs();
  }

  close(): void {
    const sessions = this.sessions;
    if (!sessions) return;
    this.sessions = undefined;
    stopListening(sessions);
    sessions.close();
    this.prisma.close();
    this.outsideCalls.close();
    this.feed?.close();
    clearInterval(this.keepAlive);
    this.keepAlive = undefined;
    this.channels?.close();
    this.channels = undefined;
  }

  health(): { database: PartHealth; feed?: PartHealth } {
    const reason = this.sessions ? this.sessions.failure : 'The registry is closed.';
    const database: PartHealth = reason ? { status: 'down', reason } : { status: 'up' };
    return this.feed ? { database, feed: this.feed.health() } : { database };
  }

  inspect(load: WatchedLoad): void {
    if (this.sessions) this.sessions.inspect(load);
    else load.add(UNCACHEABLE);
  }

  adviceOnUnseenReads(): string | undefined {
    return adviceOnOtherDrivers();
  }

  onRemoteWrite(names: readonly string[]): void {
    const isGap = names.length === 1 && names[0] === DATABASE;
    if (isGap || names.includes(SCHEMA)) this.sessions?.schemaChanged();
  }

  private open(): Sessions {
    const { buses } = this.host;
    this.channels ??=
      buses &&
      new Channels(
        buses,
        this.drivers.pg,
        this.direct,
        this.feedSettings?.servesWhenDisconnected ?? false,
      );
    this.sessions ??= new Sessions(
      this.host,
      this.parser,
      this.declared,
      this.feed,
      this.channels,
      this.prisma,
    );
    this.prisma.open();
    this.outsideCalls.open();
    listen(this.sessions, this.drivers);
    return this.sessions;
  }
}
