import type { WriteIntent } from '../bus/bus-link.js';
import type { Buses } from '../bus/buses.js';
import { type Dependencies, obstacle, UNCACHEABLE } from '../core/dependencies/dependencies.js';
import { DATABASE } from '../core/dependencies/names.js';
import type { TrackedRun } from '../core/dependencies/tracked-run.js';
import type { Engine } from '../core/engine.js';
import { TRACKED_HIT } from '../core/loading/leases.js';
import type { LoadGroup } from '../core/loading/request.js';
import { REASONS } from '../core/reasons/reasons.js';
import { runOutside } from '../core/support/context.js';
import type { Write } from '../core/writes/write.js';
import {
  type CacheDatabase,
  type DatabaseHost,
  type DatabaseWatcher,
  type EndedLoads,
  type Peers,
  type Snapshot,
  WATCH,
} from './cache-database.js';
import { DatabaseWrite } from './database-write.js';
import type { QueryCache } from './queries/query-cache.js';

interface DatabaseServices {
  readonly engine: Engine;
  readonly queries: QueryCache;
  readonly buses: Buses;
  readonly peers: Peers | undefined;
  /** The registry was given no `bus`, and leaves that to the watcher. */
  readonly bringsBus: boolean;
}

/** The registry's end of a database watcher, which sees it as a `DatabaseHost`. */
export class DatabaseLink {
  private readNothing: Partial<Dependencies> | undefined;
  private readonly watcher: DatabaseWatcher;
  private isClosed = false;

  private readonly engine: Engine;

  constructor(database: CacheDatabase, services: DatabaseServices) {
    this.engine = services.engine;
    this.watcher = database[WATCH](this.hostFor(services));
    const advice = (): string | undefined => this.watcher.adviceOnUnseenReads?.();
    services.queries.traffic.adviceOnUnseenReads = advice;
  }

  onRemoteWrite(writes: readonly Write[]): void {
    for (const write of writes) {
      if (write.kind === 'names') this.watcher.onRemoteWrite(write.names);
      else if (write.kind === 'all' && write.cause === 'resync')
        this.watcher.onRemoteWrite([DATABASE]);
    }
  }

  inspect(run: TrackedRun): void {
    try {
      this.watcher.inspect(run);
    } catch (error) {
      run.add(UNCACHEABLE);
      this.engine.reporter.error(error);
    }
    if (this.isClosed) run.add(UNCACHEABLE);
    if (!run.isObserved) run.add((this.readNothing ??= readNothing(this.watcher)));
  }

  catchUp(withCatalogs: boolean): Promise<void> {
    return withCatalogs ? this.watcher.sync() : this.watcher.catchUp();
  }

  health(): ReturnType<DatabaseWatcher['health']> {
    return this.watcher.health();
  }

  start(): Promise<void> {
    if (this.isClosed) for (const run of this.engine.tracker.open) run.add(UNCACHEABLE);
    this.isClosed = false;
    return this.watcher.start();
  }

  /** Database writes go unseen from now on, so this drops all that was read from the database. */
  close(): void {
    this.isClosed = true;
    this.watcher.close();
    new DatabaseWrite(this.engine, { quiet: true, cause: 'resync' }).applyAtOnce([DATABASE]);
  }

  private endedLoads(): EndedLoads | undefined {
    const { tracker, transactions, reporter, types } = this.engine;
    const groups = tracker.endedMethods() as readonly LoadGroup[];
    const noteWrite = (): void => {
      for (const group of groups) {
        const { type, where, offBecause } = group;
        if (offBecause !== undefined || types.find(type.name) !== type) continue;
        group.switchOff(REASONS.writesLate);
        transactions.applyNow(
          { kind: 'type', type, cause: 'dependency', source: `a late write of ${where}` },
          false,
        );
        reporter.warn(REASONS.writesLate, `${where} runs uncached`);
      }
    };
    return groups.length === 0 ? undefined : { noteWrite };
  }

  private hostFor({ engine, queries, buses, peers, bringsBus }: DatabaseServices): DatabaseHost {
    const { tracker, transactions, log, reporter } = engine;
    return {
      peers,
      buses: bringsBus ? buses : undefined,
      currentLoad: () => tracker.own(),
      endedLoads: () => this.endedLoads(),
      currentCaller: () => queries.caller(),
      countSent: (reason) => queries.traffic.noteSent(reason),
      runningLoads: () => [...tracker.open],
      noteStatement: (): void => {
        for (let scope = transactions.current(); scope; scope = scope.parent)
          scope.hasSentStatement = true;
      },
      write: (names, origin) => new DatabaseWrite(engine, origin).applyAtOnce(names),
      beginWrite: (origin) => new DatabaseWrite(engine, origin),
      intend: (names, via): WriteIntent => {
        const unblock = log.block(names);
        const announced = buses.intend(names, via);
        return { heard: announced.heard, end: () => (unblock(), announced.end()) };
      },
      acknowledged: (via) => buses.acknowledged(via),
      snapshot: (): Snapshot => {
        const position = log.hold();
        let isHeld = true;
        const release = (): void => {
          if (isHeld) log.release(position);
          isHeld = false;
        };
        return { position, release };
      },
      lease: () => engine.leases.add(TRACKED_HIT),
      position: () => log.position,
      memory: {
        limit: engine.budget.limit,
        reserve: (bytes): void => {
          if (engine.budget.reserve(bytes)) transactions.flushEvents(undefined);
        },
      },
      detached: runOutside,
      warn: (reason, subject) => reporter.warn(reason, subject),
      error: reporter.error,
    };
  }
}

function readNothing(watcher: DatabaseWatcher): Partial<Dependencies> {
  const more = watcher.adviceOnUnseenReads?.();
  return obstacle(REASONS.readNothing(more ? `. ${more}` : ''));
}
