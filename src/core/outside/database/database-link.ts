import type { Engine } from '../../cache/engine.js';
import type { Reading } from '../../dependencies/reading.js';
import { labelOf } from '../../directory/cache-type.js';
import { DATABASE } from '../../keys/names.js';
import type { Clock } from '../../support/clock.js';
import { runOutside } from '../../support/context.js';
import type { Write } from '../../writes/write.js';
import type { Part } from '../seam.js';
import {
  type CacheDatabase,
  type DatabaseHost,
  type DatabaseWatcher,
  type Lease,
  type Peers,
  type Snapshot,
  WATCH,
} from './cache-database.js';
import { NamesWrite } from './open-write.js';

/** A registry's end of a database watcher: the host that the watcher sees, and the part that the cache does. */
export class DatabaseLink implements Part {
  private readonly watcher: DatabaseWatcher;
  private isClosed = false;

  constructor(
    database: CacheDatabase,
    private readonly engine: Engine,
    peers: Peers | undefined,
  ) {
    this.watcher = database[WATCH](this.hostFor(peers));
  }

  heard(writes: readonly Write[]): void {
    for (const write of writes) {
      if (write.kind === 'names') this.watcher.heard(write.names);
      else if (write.kind === 'all' && write.cause === 'resync') this.watcher.heard([DATABASE]);
    }
  }

  inspect(reading: Reading, value: unknown): void {
    try {
      this.watcher.inspect(reading, value);
    } catch (error) {
      reading.caveat('never');
      this.engine.reporter.error(error);
    }
    if (this.isClosed) reading.caveat('never');
    if (reading.hasSeen) return;
    reading.caveat(
      'ttl',
      'it read nothing that the cache could see, so no write would ever remove its result. Give it a `ttl` of its own, or call `dependsOn`',
    );
  }

  catchUp(): Promise<void> {
    return this.watcher.sync();
  }

  health(): ReturnType<DatabaseWatcher['health']> {
    return this.watcher.health();
  }

  start(): Promise<void> {
    if (this.isClosed) for (const reading of this.engine.tracker.open) reading.caveat('never');
    this.isClosed = false;
    return this.watcher.start();
  }

  /** Nobody watches from now on, so what was read before cannot be believed. */
  close(): void {
    this.isClosed = true;
    this.watcher.close();
    new NamesWrite(this.engine, { quiet: true, cause: 'resync' }).applyAtOnce([DATABASE]);
  }

  private hostFor(peers: Peers | undefined): DatabaseHost {
    const { engine } = this;
    const { tracker, transactions, log, reporter } = engine;
    return {
      peers,
      reading: () => tracker.own(),
      readings: () => [...tracker.open],
      noteStatement: (): void => {
        for (let scope = transactions.current(); scope; scope = scope.parent)
          scope.hasSentStatement = true;
      },
      write: (names, origin) => new NamesWrite(engine, origin).applyAtOnce(names),
      beginWrite: (origin) => new NamesWrite(engine, origin),
      snapshot: (): Snapshot => {
        let isHeld = true;
        const release = (): void => {
          if (isHeld) log.release();
          isHeld = false;
        };
        return { position: log.hold(), release };
      },
      lease: () => leaseOn(engine.clock),
      detached: runOutside,
      warn: (message) => reporter.warnOnce(message),
      error: reporter.error,
    };
  }
}

function leaseOn(clock: Clock): Lease {
  clock.trackedUntil = -Infinity;
  return {
    get isValid(): boolean {
      return clock.trustsTracked;
    },
    confirm: (ms) => void (clock.trackedUntil = performance.now() + ms),
    revoke: () => void (clock.trackedUntil = -Infinity),
  };
}

/** The warning for a type that has a store beside a watched database. */
export function unwatched(type: string): string {
  return `${labelOf(type)} has a \`store\`, so it is not tracked, and writes to the database do not reach it. Evict it by hand, or take the store away.`;
}
