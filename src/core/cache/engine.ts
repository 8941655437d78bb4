import { Tracker } from '../dependencies/tracker.js';
import { TypeDirectory } from '../directory/type-directory.js';
import { Announcer } from '../events/announcer.js';
import { Listeners } from '../events/listeners.js';
import { Loader } from '../loading/loader.js';
import { Reader } from '../loading/reader.js';
import { Verifier } from '../loading/verifier.js';
import type { CacheOptions } from '../options/cache-options.js';
import { Outside } from '../outside/seam.js';
import type { Clock } from '../support/clock.js';
import type { Reporter } from '../support/reporter.js';
import { Transactions } from '../transactions/transactions.js';
import { SharedMemory } from '../writes/shared-memory.js';
import { WriteLog } from '../writes/write-log.js';

/** The cache of one process: its pieces, wired together. */
export class Engine {
  readonly log = new WriteLog();
  readonly outside = new Outside();
  readonly tracker = new Tracker();
  readonly listeners: Listeners;
  readonly announcer: Announcer;
  readonly types: TypeDirectory;
  readonly memory: SharedMemory;
  readonly transactions: Transactions;
  readonly reader: Reader;
  readonly verifier: Verifier;
  readonly loader: Loader;

  constructor(
    readonly clock: Clock,
    readonly reporter: Reporter,
    defaults: CacheOptions,
    readonly enabled: boolean,
    hasDatabase: boolean,
  ) {
    this.listeners = new Listeners(reporter);
    this.announcer = new Announcer(this.listeners);
    this.types = new TypeDirectory(
      defaults,
      hasDatabase,
      clock,
      this.announcer,
      reporter,
      (name, settings) => this.outside.admit(name, settings),
    );
    this.memory = new SharedMemory(this.types, this.log, this.announcer, enabled);
    this.transactions = new Transactions(this);
    this.reader = new Reader(this.transactions, this.types, clock, this.tracker, enabled);
    this.verifier = new Verifier(this);
    this.loader = new Loader(this, this.reader, this.verifier);
  }
}
