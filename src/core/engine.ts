import type { CacheType } from './caches/cache-type.js';
import { TypeDirectory } from './caches/type-directory.js';
import { Tracker } from './dependencies/tracker.js';
import { WriteLog } from './dependencies/write-log.js';
import { Announcer } from './events/announcer.js';
import { Listeners } from './events/listeners.js';
import { Subscribers } from './live/subscribers.js';
import { EntryFinder } from './loading/entry-finder.js';
import { Leases } from './loading/leases.js';
import { Mismatches } from './loading/mismatches.js';
import type { CacheOptions } from './options/cache-options.js';
import { type CacheMode, publicMode } from './options/mode.js';
import type { RegistrySettings } from './options/settings.js';
import type { Ports } from './ports.js';
import type { MemoryBudget } from './storage/memory-budget.js';
import type { Clock } from './support/clock.js';
import type { Reporter } from './support/reporter.js';
import { Transactions } from './transactions/transactions.js';
import { Backlog } from './writes/backlog.js';
import { SharedCache } from './writes/shared-cache.js';

export interface EngineOptions {
  readonly clock: Clock;
  readonly reporter: Reporter;
  readonly budget: MemoryBudget;
  readonly defaults: CacheOptions;
  readonly settings: RegistrySettings;
  readonly maxLiveRuns: number;
}

/** The state of one registry, which all reads and writes work on. */
export class Engine {
  readonly log = new WriteLog();
  readonly clock: Clock;
  readonly reporter: Reporter;
  readonly budget: MemoryBudget;
  readonly tracker = new Tracker();
  readonly leases = new Leases();
  /** Set while loads are traced. It calls `fetch`, and gives its result. */
  aroundLoad: ((name: string, type: string, fetch: () => unknown) => unknown) | undefined =
    undefined;
  readonly listeners: Listeners;
  readonly subscribers: Subscribers;
  readonly announcer: Announcer;
  readonly types: TypeDirectory;
  readonly backlog: Backlog;
  readonly shared: SharedCache;
  readonly transactions: Transactions;
  readonly finder: EntryFinder;
  readonly mismatches: Mismatches;

  constructor(
    { clock, reporter, budget, defaults, settings, maxLiveRuns }: EngineOptions,
    readonly ports: Ports,
  ) {
    this.clock = clock;
    this.reporter = reporter;
    this.budget = budget;
    this.listeners = new Listeners(reporter);
    this.subscribers = new Subscribers(maxLiveRuns);
    this.announcer = new Announcer(this.listeners);
    const services = { clock, reporter, budget, log: this.log, observer: this.announcer };
    this.types = new TypeDirectory(defaults, settings, services, (name, settings) => {
      this.ports.admit(name, settings);
      this.tracker.hasVary ||= settings.vary !== undefined;
    });
    this.backlog = new Backlog(budget.effort, this.log, clock, this.announcer);
    this.shared = new SharedCache(
      this.types,
      this.log,
      this.announcer,
      this.backlog,
      this.subscribers,
    );
    this.transactions = new Transactions(this);
    this.finder = new EntryFinder(this.transactions, clock, this.leases, this.log, this.backlog);
    this.mismatches = new Mismatches(
      this.log,
      this.ports,
      this.transactions,
      reporter,
      this.shared,
    );
  }

  get isDisabled(): boolean {
    return this.types.registry.mode === 'disabled';
  }

  get mode(): CacheMode {
    return publicMode(this.types.registry.mode);
  }

  /** Drops all that a type has loaded or is loading, and tells listeners. Such a load began under other options. */
  forgetLoads(type: CacheType): void {
    this.shared.dropLoaded(type);
    this.transactions.flushEvents(undefined);
  }
}
