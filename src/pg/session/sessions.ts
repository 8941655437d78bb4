import {
  DATABASE,
  type DatabaseHost,
  defer,
  type Deferred,
  LruMap,
  type Reason,
  UNCACHEABLE,
  waitBriefly,
  type WatchedLoad,
} from '../../adapter-api.js';
import type {
  DriverListener,
  ExchangeStage,
  ExhaustedPool,
  WatchedConnection,
} from '../drivers/connection.js';
import type { Exchange, WireQuery } from '../drivers/exchange.js';
import { codeOf } from '../drivers/own-client.js';
import type { RecordedAnswer } from '../drivers/recorded-answer.js';
import type { Feed } from '../feed/feed.js';
import type { PrismaMerges } from '../libraries/prisma.js';
import { SCHEMA } from '../names.js';
import type { Channels } from '../notify/channels.js';
import { PG_REASONS } from '../reasons.js';
import { LostWrites } from '../servers/lost-writes.js';
import { Routes } from '../servers/routes.js';
import type { DeclaredRoutines, Parser } from '../sql/statement.js';
import { LoadSettings } from './load-settings.js';
import type { SessionServices, WatchedExchange } from './services.js';
import { Session } from './session.js';
import { StallDetector } from './stall-detector.js';
import { StatementCache } from './statement-cache.js';
import { TenantGuard } from './tenant-guard.js';

/** A write that is still unanswered after this long had not committed when `sync` was called. */
const ANSWER_MS = 1000;

const MAX_POOLERS = 10_000;

/** The module `libpg-query`. */
export interface ParserModule extends Parser {
  loadModule(): Promise<void>;
}

/** One registry's listener on the drivers, with a `Session` per connection. Lives until `close`. */
export class Sessions implements DriverListener {
  private readonly stalls: StallDetector;
  /** Set once writes can go unseen, to the reason. Nothing loaded after that is cached. */
  fault: string | undefined;
  private readonly services: SessionServices;
  private readonly routes: Routes;
  private readonly sessions = new Map<WatchedConnection, Session>();
  private readonly watchedKey = Symbol('call');
  private readonly awaited = new Map<Exchange, Deferred<void>>();
  private readonly parserLoaded: Promise<void>;
  /** Events that arrive while the parser loads, to be replayed in order once it is ready. */
  private backlog: (() => void)[] | undefined = [];

  constructor(
    private readonly host: DatabaseHost,
    parser: ParserModule,
    declared: DeclaredRoutines,
    feed: Feed | undefined,
    channels: Channels | undefined,
    private readonly prisma: PrismaMerges,
  ) {
    this.routes = new Routes(host, {
      schemaChanged: () => this.schemaChanged(),
      checked: () => this.sessions.forEach((session) => session.announceIfKnown()),
    });
    this.stalls = new StallDetector(host);
    this.services = {
      host,
      feed,
      channels,
      watchedOf: (exchange) => this.watchedOf(exchange),
      statements: new StatementCache(parser, host.memory, declared),
      loadSettings: new LoadSettings(),
      tenants: new TenantGuard(host),
      lostWrites: new LostWrites(host, this.routes.clients),
      poolers: new LruMap(MAX_POOLERS),
      schemaChanged: () => this.schemaChanged(),
    };
    this.parserLoaded = host.detached(() =>
      parser
        .loadModule()
        .then(() => {
          for (const work of this.backlog ?? []) work();
          this.backlog = undefined;
        })
        .catch((error: unknown) =>
          /wasm/.test(String(error)) ? this.unwatchable(PG_REASONS.noWasm) : this.broke(error),
        ),
    );
  }

  get failure(): string | undefined {
    const pooler = [...this.services.poolers.values()].find(({ failure }) => failure);
    return this.fault ?? this.routes.failure ?? pooler?.failure;
  }

  opened(connection: WatchedConnection): void {
    if (!this.fault) this.sessionOf(connection);
  }

  queued(exchange: Exchange): void {
    if (this.fault) return;
    const load = this.host.currentLoad();
    const caller = this.host.currentCaller();
    const endedLoads = this.host.endedLoads();
    this.host.noteStatement();

    exchange[this.watchedKey] = {
      exchange,
      load,
      endedLoads,
      caller,
      position: this.host.position(),
    } satisfies WatchedExchange;
    if (caller?.isCovered) exchange.isCovered = true;
    if (!load) return;
    this.stalls.count(load, 1);
    if (this.backlog) load.add(UNCACHEABLE);
  }

  step(connection: WatchedConnection, stage: ExchangeStage, exchange: Exchange): void {
    if (this.fault) return;
    const session = this.sessionOf(connection);
    const watched = this.watchedOf(exchange);
    if (stage === 'finished' && watched.load) this.stalls.count(watched.load, -1);
    if (stage === 'sent' || stage === 'replayed')
      this.prisma.sent(exchange, watched.load, connection.isInTransaction);
    if (stage === 'replayed') return;
    // Until the parser has loaded, nobody knows whether this is the result of a commit.
    if (stage === 'finished' && this.backlog && (this.services.channels ?? this.host.peers))
      exchange.holdResult(this.parserLoaded);
    this.whenReady(() => {
      if (stage === 'sent') return session.sent(watched);
      if (stage !== 'finished') return session.interrupted(watched, stage === 'failed');
      session.finished(watched);
      this.stalls.setInTransaction(connection, exchange.status !== 'I');
      this.answered(exchange);
    });
  }

  answer(
    connection: WatchedConnection,
    exchange: Exchange,
    query: WireQuery,
  ): RecordedAnswer | undefined {
    if (this.fault || this.backlog) return undefined;
    return this.sessionOf(connection).queries.answer(this.watchedOf(exchange), query);
  }

  /** Adds the obstacles that show only when a load's method has ended. */
  inspect(load: WatchedLoad): void {
    // A pending statement either failed before it was sent or has not reported its dependencies.
    if (this.fault || this.stalls.hasPending(load)) load.add(UNCACHEABLE);
    this.services.loadSettings.inspect(load);
  }

  lost(connection: WatchedConnection): void {
    const session = this.sessions.get(connection);
    this.whenReady(() => {
      this.sessions.delete(connection);
      this.stalls.setInTransaction(connection, false);
      session?.lost(connection.unanswered.map((exchange) => this.watchedOf(exchange)));
      for (const exchange of connection.unanswered) this.answered(exchange);
    });
  }

  missed(): void {
    this.schemaChanged();
    this.host.write([DATABASE, SCHEMA]);
  }

  unwatchable(reason: Reason): void {
    if (this.fault) return;
    this.giveUp(`${reason.cause}.`);
    this.host.warn(reason);
  }

  waits(pool: ExhaustedPool): void {
    this.stalls.addExhausted(pool);
  }

  refused(): void {
    this.host.currentLoad()?.add(UNCACHEABLE);
  }

  broke(error: unknown): void {
    this.giveUp(`The watcher of the database has failed (${codeOf(error)}).`);
    this.host.error(new Error(`${this.fault} Tracked types cache nothing.`, { cause: error }));
  }

  schemaChanged(): void {
    this.services.statements.clear();
    this.routes.schemaChanged();
  }

  /** Waits for the in-flight writes that could already have committed. */
  async syncWrites(): Promise<void> {
    await this.parserLoaded;
    const answers = [...this.sessions].flatMap(([connection, session]) =>
      connection.unanswered
        .filter((exchange) => session.mayCommit(this.watchedOf(exchange)))
        .map((exchange) => {
          if (!this.awaited.has(exchange)) this.awaited.set(exchange, defer());
          return this.awaited.get(exchange)?.promise;
        }),
    );
    if (answers.length > 0) await waitBriefly(Promise.all(answers), ANSWER_MS);
    await this.services.lostWrites.sync();
  }

  syncCatalogs(): Promise<void> {
    return this.routes.sync();
  }

  close(): void {
    this.backlog = undefined;
    this.routes.close();
    for (const session of this.sessions.values()) session.close();
    for (const answer of this.awaited.values()) answer.resolve();
    this.sessions.clear();
    this.services.statements.clear();
    this.services.lostWrites.close();
    this.stalls.close();
  }

  private giveUp(fault: string): void {
    this.fault = fault;
    this.close();
    this.host.write([DATABASE], { cause: 'resync' });
  }

  private whenReady(work: () => void): void {
    if (this.backlog) this.backlog.push(work);
    else work();
  }

  private watchedOf(exchange: Exchange): WatchedExchange {
    return (exchange[this.watchedKey] ??= {
      exchange,
      load: undefined,
      position: 0,
    }) as WatchedExchange;
  }

  private answered(exchange: Exchange): void {
    if (this.awaited.size === 0) return;
    this.awaited.get(exchange)?.resolve();
    this.awaited.delete(exchange);
  }

  private sessionOf(connection: WatchedConnection): Session {
    let session = this.sessions.get(connection);
    if (!session) {
      session = new Session(this.services, connection, this.routes.of(connection.connect));
      this.sessions.set(connection, session);
    }
    return session;
  }
}
