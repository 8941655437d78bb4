import type { ClientConfig } from 'pg';
import { type DatabaseHost, runInNoContext } from '../../adapter-api.js';
import { createOwnClient } from '../drivers/own-client.js';
import type { Pg } from '../drivers/pg/internals.js';
import type { Database } from '../servers/database.js';
import type { Route } from '../servers/route.js';
import type { BusAddress } from './bus-session.js';
import { DatabaseChannel } from './channel.js';
import { NotifyBus } from './notify-bus.js';

/** A further database that has answered nothing for this long is no longer in use. */
const UNUSED_MS = 600_000;
/** The same, if its bus is down. It would keep all other databases' entries from being served. */
const UNUSED_AND_DOWN_MS = 5000;
const SWEEP_MS = 1000;
const DATABASE_COMMAND = /^\s*(?:drop|create|alter)\s+database\s(?![^]*\sset\s(?!tablespace))/i;

/**
 * One channel for each database that the app uses. The first stays for good, since evictions by hand need a
 * bus even while no SQL is sent. Until the app has connected, it has no address, and nothing that was loaded is served.
 */
export class Channels {
  private readonly all = new Set<DatabaseChannel>();
  private readonly direct: { channel: DatabaseChannel; name: string | undefined } | undefined;
  private readonly byRoute = new WeakMap<
    Route,
    { channel: DatabaseChannel; server: Database | undefined }
  >();
  private sweptAt = performance.now();

  /**
   * @param direct - The user's own address for the bus.
   * @param servesWhenDisconnected - The feed was told to, so a bus that is cut off with it must not stop that.
   */
  constructor(
    private readonly buses: NonNullable<DatabaseHost['buses']>,
    pg: Pg,
    direct: ClientConfig | undefined,
    private readonly servesWhenDisconnected: boolean,
  ) {
    const connect = direct && { Client: pg.Client, config: direct, hasOwnSocket: false };
    const channel = this.add(connect && { connect, room: { until: 0 } }, undefined);
    this.direct = direct && { channel, name: createOwnClient(pg, direct).database };
    if (direct) channel.use();
  }

  /** The app has opened a connection. The first gives the bus its address. */
  opened(route: Route): void {
    if (this.first.bus.address === undefined) this.of(route, true);
  }

  /**
   * The channel of a route that is being used. A standby has none.
   * @param isNeeded - Also if the route has not been checked. Nothing is cached from such a route, but it may write.
   */
  of(route: Route, isNeeded: boolean): DatabaseChannel | undefined {
    const { database: server } = route;
    if (performance.now() - this.sweptAt > SWEEP_MS) this.sweep();
    if (server?.isStandby || (server === undefined && !isNeeded)) return undefined;
    let known = this.byRoute.get(route);
    if (known === undefined || known.server !== server || !this.all.has(known.channel))
      this.byRoute.set(route, (known = { channel: this.choose(route), server }));
    if (server) known.channel.link.scopes?.add(server.scope);
    known.channel.use();
    return known.channel;
  }

  /** Our own connection must not make a `DROP DATABASE` of the app's fail. */
  mindStatement(text: string | undefined): void {
    if (text === undefined || !DATABASE_COMMAND.test(text)) return;
    for (const channel of this.all) {
      const name =
        channel === this.direct?.channel
          ? this.direct.name
          : channel.route?.connect.config.database;
      if (
        name &&
        text
          .toLowerCase()
          .split(/[\s";=]+/)
          .includes(name.toLowerCase())
      )
        channel.leaveDatabase();
    }
  }

  close(): void {
    for (const channel of this.all) this.remove(channel);
  }

  private get first(): DatabaseChannel {
    return this.all.values().next().value as DatabaseChannel;
  }

  private choose(route: Route): DatabaseChannel {
    const { direct, first } = this;
    const { database: server, connect } = route;
    const isDirect =
      connect.config.database === direct?.name ||
      (server && server.identity === direct?.channel.bus.session?.identity);
    if (direct && isDirect) return direct.channel;
    const same = [...this.all].find(
      (it) => it.route && (it.route.isAtPlaceOf(route) || (server && it.route.database === server)),
    );
    if (same?.route && same.route !== route && same.isCutOff) same.route = same.bus.address = route;
    if (same) return same;
    if (first.bus.address !== undefined) return this.add(route, route);
    first.attach(route);
    return first;
  }

  private sweep(): void {
    const now = (this.sweptAt = performance.now());
    for (const channel of this.all) {
      if (channel === this.direct?.channel || this.all.size === 1) continue;
      const isDown = channel.link.failure() !== undefined;
      const limit = isDown ? UNUSED_AND_DOWN_MS : channel === this.first ? Infinity : UNUSED_MS;
      if (now - channel.usedAt > limit || channel.route?.database?.isStandby) this.remove(channel);
    }
  }

  private add(address: BusAddress | undefined, route: Route | undefined): DatabaseChannel {
    const channel = runInNoContext(
      () =>
        new DatabaseChannel(this.buses, new NotifyBus(address, this.servesWhenDisconnected), route),
    );
    if (this.all.size > 0) channel.link.scopes = new Set();
    this.all.add(channel);
    return channel;
  }

  private remove(channel: DatabaseChannel): void {
    this.all.delete(channel);
    this.buses.remove(channel.link);
    if (this.all.size > 0) this.first.link.scopes = undefined;
  }
}
