import { BusLink } from '../bus/bus-link.js';
import type { CacheBus } from '../bus/cache-bus.js';
import type { Entry } from '../entries/entry.js';
import { Announcer } from '../events/announcer.js';
import { Listeners } from '../events/listeners.js';
import { Loader } from '../loading/loader.js';
import { Reader } from '../loading/reader.js';
import type { CacheOptions } from '../options/cache-options.js';
import { Replication } from '../replication/replication.js';
import { Stores } from '../store/stores.js';
import type { Clock } from '../support/clock.js';
import type { Reporter } from '../support/reporter.js';
import { Transactions } from '../transactions/transactions.js';
import type { CacheType } from '../types/cache-type.js';
import { TypeDirectory } from '../types/type-directory.js';
import { SharedMemory } from '../writes/shared-memory.js';
import { keyWrite, setWrite, type Write } from '../writes/write.js';
import { WriteLog } from '../writes/write-log.js';
import { WriteBuilder } from './write-builder.js';

/** The parts of one registry, wired together. `LruCache` and the decorators are faces on it. */
export class Engine {
  readonly log = new WriteLog();
  readonly listeners: Listeners;
  readonly announcer: Announcer;
  readonly types: TypeDirectory;
  readonly replication: Replication;
  readonly transactions: Transactions;
  readonly reader: Reader;
  readonly loader: Loader;
  readonly writes: WriteBuilder;
  private readonly memory: SharedMemory;

  constructor(
    readonly clock: Clock,
    readonly reporter: Reporter,
    defaults: CacheOptions,
    enabled: boolean,
    bus: CacheBus | undefined,
  ) {
    const { log } = this;
    this.listeners = new Listeners(reporter);
    const announcer = (this.announcer = new Announcer(this.listeners));
    const stores = new Stores(
      clock,
      reporter,
      bus &&
        ((message): void => {
          if (message.final) link?.outbox.push(message);
        }),
    );
    const types = (this.types = new TypeDirectory(
      defaults,
      clock,
      announcer,
      reporter,
      (name, settings) => stores.admit(name, settings),
    ));
    const link =
      bus && new BusLink(bus, types, clock, reporter, (writes) => this.applyRemote(writes));
    const memory = (this.memory = new SharedMemory(types, log, announcer, enabled));
    const replication = (this.replication = new Replication(stores, link));
    const transactions = (this.transactions = new Transactions({
      log,
      memory,
      announcer,
      replication,
      clock,
    }));
    this.reader = new Reader(transactions, types, clock, enabled);
    this.loader = new Loader(
      { enabled, log, transactions, stores, clock, reporter },
      this.reader,
      link,
    );
    this.writes = new WriteBuilder(this.reader);
  }

  /** One `set`. If it concerns nothing but its own table, no write is built: that would double its cost. */
  set(type: CacheType, entry: Entry): void {
    if (this.replication.isLocal && this.memory.setAlone(type, entry))
      this.announcer.announce(true);
    else this.transactions.write([setWrite(type, entry)]);
  }

  /** Drops all that has expired, so that what a type then shows is exact by the clock. */
  cleanUp(type: CacheType): CacheType['table'] {
    type.table.sweep(Infinity, this.clock.now());
    this.transactions.conclude(this.transactions.current());
    return type.table;
  }

  private applyRemote(writes: readonly Write[]): void {
    const all = this.memory.withConsequences(writes);
    this.announcer.remote = true;
    this.memory.applyAll(all);
    this.announcer.remote = false;
    this.replication.stores.findSurvivors(all, ({ type, key }) => {
      this.transactions.write([keyWrite(type, key, 'conflict')], false);
    });
    this.announcer.announce(false);
  }
}
