import { type BusLink, DATABASE, type WriteIntent } from '../../adapter-api.js';
import type { DatabaseChannel } from '../notify/channel.js';
import type { WatchedConnection } from '../drivers/connection.js';
import type { Exchange } from '../drivers/exchange.js';
import { coarsenNames } from '../names.js';
import type { Route } from '../servers/route.js';
import type { SessionServices, WatchedExchange } from './services.js';

/** An intent with more names goes by tables. */
const MAX_INTENT_NAMES = 2000;

/**
 * Keeps a connection's commits in step with the other instances. A statement that may commit goes out only once they have
 * stopped serving what it may touch. Where that did not cover it, its result is held back until they have applied the write.
 */
export class CommitGuard {
  private readonly intents = new Map<
    Exchange,
    { intent: WriteIntent; analysis: WatchedExchange['analysis'] }
  >();
  /** What the exchange that is finishing has committed. */
  private readonly committed: (readonly string[])[] = [];
  /** What the bus could not announce, and this connection was too busy to. It goes when the connection is next idle. */
  private unannounced: readonly string[] = [];

  constructor(
    private readonly services: SessionServices,
    private readonly connection: WatchedConnection,
    private readonly route: Route,
  ) {}

  /** The bus of its database, unless the registry has one of its own. */
  get link(): BusLink | undefined {
    return this.services.channels?.of(this.route, true)?.link;
  }

  /** @param names - All that the exchange may make visible. */
  intend({ exchange, analysis }: WatchedExchange, names: readonly string[]): void {
    if (names.length === 0) return;
    const intent = this.services.host.intend(
      names.length > MAX_INTENT_NAMES ? coarsenNames(names) : names,
      this.link,
    );
    this.intents.set(exchange, { intent, analysis });
    exchange.holdRequest(intent.heard);
  }

  noteCommit(names: readonly string[]): void {
    if (names.length > 0) this.committed.push(names);
  }

  /** Call it when the exchange's writes have been applied. */
  finished({ exchange, analysis }: WatchedExchange): void {
    const { host, channels } = this.services;
    const open = this.intents.get(exchange);
    this.intents.delete(exchange);
    const isHeldBack = open !== undefined && open.intent.end() && open.analysis === analysis;
    const hasNews = this.committed.length + this.unannounced.length > 0;
    const channel = channels?.of(this.route, hasNews);
    if (!hasNews) return;
    const names = this.committed.splice(0).flat();
    // The whole database may be more than was foreseen, and the others may have a schema to read again.
    const isCovered =
      names.length === 0 ||
      (isHeldBack &&
        !names.some((name) => name === DATABASE || name === this.route.database?.scope));
    const acknowledged = isCovered ? undefined : host.acknowledged(channel?.link);
    const mayNeedAside = this.unannounced.length > 0 || (!isCovered && channel?.isCutOff);
    if (acknowledged !== undefined || mayNeedAside)
      exchange.holdResult(
        Promise.resolve(acknowledged).then(() => channel && this.announce(channel, names)),
      );
  }

  /** No exchange in flight will finish. */
  close(): void {
    for (const { intent } of this.intents.values()) intent.end();
    this.intents.clear();
  }

  private announce(
    channel: DatabaseChannel,
    committed: readonly string[],
  ): Promise<void> | undefined {
    const names = coarsenNames([...this.unannounced, ...(channel.isCutOff ? committed : [])]);
    const sent =
      names.length > 0 ? this.connection.sendAside(channel.announcementOf(names)) : undefined;
    this.unannounced = sent ? [] : names;
    return sent;
  }
}
