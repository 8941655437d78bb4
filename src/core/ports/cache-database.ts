import type { Dependencies } from '../dependencies/dependencies.js';
import type { PartHealth } from './ports.js';

/*
 * What a database watcher and a registry know of each other. The registry sees only names: a load
 * depends on some, a write touches some, and where they meet the write wins.
 *
 * A watcher's names start with `@`. They may travel on the bus, so they hold no readable value. A
 * name may have the form `group + GROUP_END + rest`. An entry with too many names depends on their
 * groups instead, so whoever touches such a name must touch its group as well.
 */

export {
  type Dependencies,
  type Obstacle,
  obstacle,
  UNCACHEABLE,
} from '../dependencies/dependencies.js';
export { DATABASE, GROUP_END } from '../dependencies/names.js';
export type { PartHealth } from './ports.js';

export const WATCH: unique symbol = Symbol.for('nestjs-lru-cache.database');

/** What `watchPostgres` returns. */
export interface CacheDatabase {
  readonly [Symbol.toStringTag]: 'CacheDatabase';
  /** @internal Starts watching for one registry, when that is made. Throws for a missing peer. */
  [WATCH](host: DatabaseHost): DatabaseWatcher;
}

export interface DatabaseWatcher {
  /** Also follows a `close`. It must not reject, and the registry waits a second at most. */
  start(): Promise<void>;
  /** Resolves once the catalog is read, and the writes that were sent or committed before have counted. */
  sync(): Promise<void>;
  close(): void;
  health(): { database: PartHealth; feed?: PartHealth };
  /** May add obstacles to a tracked load whose method has ended, before it is judged. */
  inspect(load: WatchedLoad, value: unknown): void;
  /** Another instance has touched these names. The registry has applied them. */
  onRemoteWrite(names: readonly string[]): void;
}

/** A moment in the registry's order of writes. Until it is released, later writes are remembered. */
export interface Snapshot {
  readonly position: number;
  release(): void;
}

/** A tracked load that is running. Once it has ended, its methods do nothing. */
export interface WatchedLoad {
  /** Whether other callers are waiting for it. */
  readonly isAwaited: boolean;
  /** Tells it what one of its statements stands on: names, the `since` of a snapshot, obstacles. */
  add(dependencies: Partial<Dependencies>): void;
  /** Those who wait for it stop waiting, and each runs the method itself. */
  releaseWaiters(): void;
}

/**
 * A write that may or may not be visible yet. Until its end, the entries that it touches are served
 * to nobody, and the loads that it touches are neither stored nor shared.
 */
export interface OpenWrite {
  touch(names: readonly string[]): void;
  /** Tells the other instances now, as well as at the end: for a write whose outcome is unknown. */
  tellOthers(): void;
  /** @param mayHaveCommitted - Whether the other instances must hear of it. */
  end(mayHaveCommitted: boolean): void;
}

/** Where a write comes from. By default, a statement of this process. */
export interface WriteOrigin {
  /** Listeners see `remote: true`. */
  readonly remote?: boolean;
  /** The bus does not carry it. */
  readonly quiet?: boolean;
  /** `'dependency'` by default. */
  readonly cause?: 'dependency' | 'resync';
}

/** From its creation, tracked types serve nothing from memory except while this is confirmed. */
export interface Lease {
  readonly isValid: boolean;
  /** Memory may be served for `ms` from now, which may be `Infinity`. */
  confirm(ms: number): void;
  revoke(): void;
}

/** The watchers of the other instances on the bus. Notes keep their order, also among writes. */
export interface Peers {
  /** The same on all instances that hear each other. */
  readonly namespace: string;
  /** Sends JSON data after the writes that were made before. A note may be lost. */
  send(note: unknown): void;
  /** @param listener - `sentAfter` is a `performance.now()` at which the note was not on the bus yet. */
  listen(listener: (note: unknown, sentAfter: number) => void): void;
}

/** A registry, as its watcher sees it. No method throws. */
export interface DatabaseHost {
  /** The innermost tracked load around the caller. Ask when a statement is sent, not when it ends. */
  currentLoad(): WatchedLoad | undefined;
  /** All tracked loads that are running. */
  runningLoads(): Iterable<WatchedLoad>;
  /** The caller sends a statement, so a `@CachePut` around it only invalidates. */
  noteStatement(): void;
  /** A write that every later snapshot sees. */
  write(names: readonly string[], origin?: WriteOrigin): void;
  beginWrite(origin?: WriteOrigin): OpenWrite;
  snapshot(): Snapshot;
  lease(): Lease;
  /** Only with a bus. */
  readonly peers: Peers | undefined;
  /** Runs `work` outside every load and transaction, for what must keep no caller's context. */
  detached<T>(work: () => T): T;
  /** Once for each distinct message. */
  warn(message: string): void;
  error(error: unknown): void;
}
