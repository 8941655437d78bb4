import {
  DATABASE,
  type DatabaseHost,
  type DatabaseReading,
  type DatabaseWatcher,
  type PartHealth,
} from '../../core/outside/database/cache-database.js';
import type { FeedSettings } from '../feed/feed-options.js';
import { Feed } from '../feed/feed.js';
import { refuseManagedEntities } from '../libraries/mikro-orm.js';
import { PrismaMerges } from '../libraries/prisma.js';
import { SCHEMA } from '../names.js';
import { createOwnClient } from './own-client.js';
import { type ParserModule, Watch } from './watch.js';
import type { Pg } from './wire/internals.js';
import { addListener, removeListener } from './wire/tap.js';

/** What a registry sees of the watching. It begins at once, since nobody need start a registry. */
export class PostgresWatcher implements DatabaseWatcher {
  readonly #feed: Feed | undefined;
  readonly #prisma: PrismaMerges;
  #watch: Watch | undefined;

  constructor(
    private readonly host: DatabaseHost,
    private readonly pg: Pg,
    private readonly parser: ParserModule,
    feed: FeedSettings | undefined,
  ) {
    this.#prisma = new PrismaMerges(host);
    this.#feed =
      feed &&
      new Feed(feed, host, {
        createClient: (config) => createOwnClient(pg, config),
        schemaChanged: () => this.#watch?.schemaChanged(),
      });
    this.#open();
    void host.detached(() => this.#feed?.start());
  }

  async start(): Promise<void> {
    const watch = this.#open();
    await Promise.all([watch.syncWrites(), this.#feed?.start()]);
    await watch.syncCatalogs();
  }

  async sync(): Promise<void> {
    await Promise.all([this.#watch?.syncWrites(), this.#feed?.sync()]);
    await this.#watch?.syncCatalogs();
  }

  close(): void {
    const watch = this.#watch;
    if (!watch) return;
    this.#watch = undefined;
    removeListener(watch);
    watch.close();
    this.#prisma.close();
    this.#feed?.close();
  }

  health(): { database: PartHealth; feed?: PartHealth } {
    const reason = this.#watch ? this.#watch.failure : 'The registry is closed.';
    const database: PartHealth = reason ? { status: 'down', reason } : { status: 'up' };
    return this.#feed ? { database, feed: this.#feed.health() } : { database };
  }

  inspect(reading: DatabaseReading, value: unknown): void {
    const watch = this.#watch;
    // A statement that is still pending has failed unsent, or its rows are not all counted.
    if (!watch || watch.fault || watch.stalls.hasPending(reading)) reading.caveat('never');
    refuseManagedEntities(reading, value);
  }

  heard(names: readonly string[]): void {
    const isGap = names.length === 1 && names[0] === DATABASE;
    if (isGap || names.includes(SCHEMA)) this.#watch?.schemaChanged();
  }

  /** Also looks for copies of `pg` again, for a module loader that tells of none, as Jest's. */
  #open(): Watch {
    this.#watch ??= new Watch(this.host, this.parser, this.#feed, this.#prisma);
    this.#prisma.open();
    addListener(this.#watch, this.pg);
    return this.#watch;
  }
}
