import type { BusLink } from '../bus/bus-link.js';
import { Buses } from '../bus/buses.js';
import type { CacheBus } from '../bus/cache-bus.js';
import { labelOf } from '../core/caches/cache-type.js';
import type { TrackedRun } from '../core/dependencies/tracked-run.js';
import { Engine, type EngineOptions } from '../core/engine.js';
import { CacheTimeoutError } from '../core/errors.js';
import type { CacheSettings } from '../core/options/settings.js';
import type { Miss, Ports, StoreLookup, WriteMessage } from '../core/ports.js';
import { REASONS } from '../core/reasons/reasons.js';
import type { CacheHealth } from '../core/report/health.js';
import { deadline, waitBriefly } from '../core/support/async.js';
import type { Write } from '../core/writes/write.js';
import type { CacheDatabase } from '../database/cache-database.js';
import { DatabaseLink } from '../database/database-link.js';
import { QueryCache } from '../database/queries/query-cache.js';
import { Stores } from '../store/stores.js';

const START_MS = 1000;
const SYNC_MS = 5000;
/** Under a second, with room for closing the connections afterwards. */
const CLOSE_MS = 900;

/** Makes a registry's core, and connects it to its bus, its stores and its database. Nothing else knows them all. */
export class Wiring implements Ports {
  readonly engine: Engine;
  readonly buses: Buses;
  readonly queries: QueryCache | undefined;
  /** The link of the bus that the registry was given. */
  private readonly ownLink: BusLink | undefined;
  private readonly stores: Stores;
  private database: DatabaseLink | undefined;

  /** @param bus - Undefined leaves it to the database to bring one. */
  constructor(
    options: EngineOptions,
    private readonly bus: CacheBus | false | undefined,
    isStrong: boolean,
  ) {
    const engine = (this.engine = new Engine(options, this));
    const { hasDatabase } = options.settings;
    const hasBus = bus === undefined ? hasDatabase : bus !== false;
    this.buses = new Buses(engine, isStrong);
    this.ownLink = bus ? this.buses.add(bus) : undefined;
    this.stores = new Stores(
      engine,
      hasBus ? (message): void => this.buses.publish(message) : undefined,
    );
    this.queries = hasDatabase ? new QueryCache(engine) : undefined;
  }

  get isEmpty(): boolean {
    return this.ownLink === undefined && this.queries === undefined && this.stores.isEmpty;
  }

  get hasPeers(): boolean {
    return this.buses.links.size > 0;
  }

  /** Starts the watcher, which patches the database's drivers. */
  watch(database: CacheDatabase): void {
    const { engine, buses, ownLink: peers } = this;
    const queries = this.queries as QueryCache;
    this.database = new DatabaseLink(database, {
      engine,
      queries,
      buses,
      peers,
      bringsBus: this.bus === undefined,
    });
  }

  admit(type: string, settings: CacheSettings): void {
    this.stores.admit(type, settings);
    if (settings.track && settings.store !== undefined)
      this.engine.reporter.warn(REASONS.storeNotTracked(labelOf(type)));
  }

  /** A store removes a value before the bus announces it, so the stores pass on what concerns them. */
  send(message: WriteMessage): void {
    if (message.writes.length > 0 && !this.stores.remove(message)) this.buses.publish(message);
  }

  onRemoteWrite(writes: readonly Write[]): void {
    this.database?.onRemoteWrite(writes);
    this.stores.onRemoteWrite(writes);
  }

  onMiss(miss: Miss): StoreLookup | undefined {
    // What is loaded now is soon asked for.
    this.buses.use(
      miss.request.isAsync ? 'async read' : 'other',
      miss.request.group.type.settings.track,
    );
    return this.stores.lookupFor(miss);
  }

  onSubscribed(): void {
    this.buses.use('other', true);
  }

  inspect(run: TrackedRun): void {
    this.database?.inspect(run);
  }

  /** The bus is given a write once the stores have removed it. */
  settling(isFinal: boolean): Promise<void> | undefined {
    const since = performance.now();
    const acknowledged = (): Promise<void> | undefined => {
      if (!isFinal || !this.buses.isStrong) return undefined;
      this.stores.tellEarly(since);
      return this.buses.acknowledged();
    };
    return this.stores.settling()?.then(acknowledged) ?? acknowledged();
  }

  health(): CacheHealth {
    const parts = { ...this.database?.health(), ...this.stores.health(), ...this.buses.health() };
    const isUp = Object.values(parts).every(({ status }) => status === 'up');
    return { status: isUp ? 'up' : 'degraded', ...parts };
  }

  async start(): Promise<void> {
    this.engine.subscribers.isClosed = false;
    const watching = this.database?.start();
    const started = [watching, this.stores.start(), this.buses.each((link) => link.start())];
    if (!this.isEmpty) await waitBriefly(Promise.all(started), START_MS);
  }

  catchUp(): Promise<void> {
    return this.sync(false);
  }

  /** @param mayConnect - It also checks each catalog, and takes a lease on each bus. */
  async sync(mayConnect = true): Promise<void> {
    if (this.isEmpty) return;
    const giveUpAt = performance.now() + SYNC_MS;
    // Applying others' writes may cause one of our own, which is sent too.
    const synced = this.sent()
      .then(() => this.buses.acknowledged())
      .then(() =>
        Promise.all([
          this.database?.catchUp(mayConnect),
          this.buses.each((link) => (mayConnect || link.isInUse) && link.catchUp(giveUpAt)),
        ]),
      )
      .then(() => this.sent());
    const message =
      'registry.sync() did not finish in 5 s. The bus, a store or the database is down or slow.';
    await deadline(synced, SYNC_MS, () => new CacheTimeoutError(message));
  }

  async close(): Promise<void> {
    this.engine.subscribers.close();
    if (this.isEmpty) return;
    for (const link of this.buses.links) link.leave();
    const giveUpAt = performance.now() + CLOSE_MS;
    await waitBriefly(this.sent(), CLOSE_MS);
    this.database?.close();
    // A feed's leader says farewell as it closes, so that another takes over at once.
    await waitBriefly(this.sent(), Math.max(0, giveUpAt - performance.now()));
    this.stores.close();
    for (const link of this.buses.links) link.close();
  }

  /** Resolves when all local writes so far have been sent. */
  private async sent(): Promise<void> {
    await this.stores.sent();
    await this.buses.each((link) => link.sent());
  }
}
