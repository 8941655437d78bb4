import type { BusLink, WriteIntent } from '../bus/bus-link.js';
import type { Buses } from '../bus/buses.js';
import type { Dependencies, Source } from '../core/dependencies/dependencies.js';
import type { Rows } from '../core/dependencies/times.js';
import type { Lease } from '../core/loading/leases.js';
import type { Reason } from '../core/reasons/reason.js';
import type { PartHealth } from '../core/report/health.js';
import type { KeyPart } from '../core/report/key-variety.js';
import type { WriteSource } from '../core/report/usage.js';

/*
 * The interface between a database watcher and a registry. The registry sees only dependency names:
 * a load depends on some, a write touches some, and one in common makes the result stale.
 *
 * A watcher's names start with `@`. They may travel on the bus, so they hold no readable value. A
 * name's group is its start, up to and including `GROUP_END`. An entry with too many names depends on
 * their groups instead, so whoever touches such a name must touch its group as well. A `Mask` narrows a name
 * by others that start with it, so whoever touches those must touch that name in the same call.
 */

export const WATCH: unique symbol = Symbol.for('nestjs-lru-cache.database');

/** What `watchPostgres` returns. */
export interface CacheDatabase {
  readonly [Symbol.toStringTag]: 'CacheDatabase';
  /** @internal Called when a registry is created. Throws if a peer dependency is missing. */
  [WATCH](host: DatabaseHost): DatabaseWatcher;
}

export interface DatabaseWatcher {
  /** May be called again after `close`. Must not reject. The registry waits a second at most. */
  start(): Promise<void>;
  /** Resolves once all writes sent or committed earlier are applied. */
  catchUp(): Promise<void>;
  /** Resolves once each catalog has been checked too, which takes connections. */
  sync(): Promise<void>;
  close(): void;
  health(): { database: PartHealth; feed?: PartHealth };
  /** Called after a tracked load's method ends. May add obstacles to storing its result. */
  inspect(load: WatchedLoad): void;
  /** Adds to the warning about a load that read nothing. It is asked once. */
  adviceOnUnseenReads?(): string | undefined;
  /** Another instance has touched these names. The registry has applied them. */
  onRemoteWrite(names: readonly string[]): void;
}

/** A position in the registry's write log. Later writes are recorded until it is released. */
export interface Snapshot {
  readonly position: number;
  release(): void;
}

/** A tracked load that is running. Once it has ended, its methods do nothing. */
export interface WatchedLoad {
  /** Whether other callers are waiting for it. */
  readonly isAwaited: boolean;
  /** Adds the dependencies of one statement: names, the `since` of a snapshot, obstacles. */
  add(dependencies: Partial<Dependencies>): void;
  /** A statement has given it these rows, so a time from them is not the clock in its later statements. */
  noteRows(rows: Rows): void;
  /** Its statement writes, or has run in a transaction that has written. */
  note(fact: 'hasWritten' | 'mayHaveReadUncommitted'): void;
  /** Makes the callers that joined this load stop waiting, and each run the method itself. */
  releaseWaiters(): void;
}

/** The tracked loads that have returned, and whose work has sent a statement since. */
export interface EndedLoads {
  /** That statement writes, so their methods lose their entries and are not cached again. */
  noteWrite(): void;
}

/**
 * A write that may or may not be visible yet. Until its end, the entries that it touches are served
 * to nobody, and the loads that it touches are neither stored nor shared.
 */
export interface OpenWrite {
  readonly names: ReadonlySet<string>;
  touch(names: readonly string[], source?: WriteSource): void;
  /** Notifies the other instances now, as well as at the end. For a write of unknown outcome. */
  tellOthers(): void;
  /** @param mayHaveCommitted - Whether the other instances must be notified. */
  end(mayHaveCommitted: boolean): void;
}

/** What the server sent for one statement, as a watcher keeps it to answer that statement again. */
export interface QueryAnswer {
  /** An estimate of the memory that it takes. */
  readonly bytes: number;
  /** The path of the first difference, or undefined if there is none but the order of the rows. */
  differenceFrom(other: QueryAnswer): string | undefined;
}

/** The sender of a statement, if a cover of cached queries was around it. */
export interface QueryCaller {
  /** Whether the statement may be answered from memory now. Ask before `find` and `begin`. */
  readonly isCovered: boolean;
  /** Why it may not. */
  readonly refusal: Reason | undefined;
  /** Ends its covers, because it takes a lock or begins a transaction. */
  stop(): void;
  /** Call it when its statement has touched these names. */
  noteWrite(names: readonly string[]): void;
  /** @param key - Equal only for statements that the server would answer alike. */
  find(key: string, source: Source): QueryAnswer | undefined;
  /**
   * Call it when a statement whose answer may be kept is sent. Undefined if the cache does not want it.
   * @param name - Its text, without its values.
   * @param parts - Gives what its key is made of, to find out why keys do not repeat.
   */
  begin(key: string, name: string, parts: () => KeyPart[]): PendingAnswer | undefined;
  /** Call it in place of `begin` for a read whose answer may not be kept.  */
  skip(name: string, reason: Reason): void;
}

export interface PendingAnswer {
  /** A larger answer is not kept, and need not be recorded. */
  readonly maxBytes: number;
  /** Takes what the statement read. An obstacle that a ttl lifts says that no feed covers it. */
  add(dependencies: Partial<Dependencies>): void;
  /** Call it exactly once: with the answer, or with nothing if there is none to keep. */
  end(answer?: QueryAnswer): void;
}

/** Where a write comes from. By default, a statement of this process. */
export interface WriteOrigin {
  /** Listeners see `remote: true`. */
  readonly remote?: boolean;
  /** Do not send the write on the bus. */
  readonly quiet?: boolean;
  /** `'dependency'` by default. */
  readonly cause?: 'dependency' | 'resync';
  /** Names it in the report. */
  readonly source?: WriteSource | undefined;
  /** The bus of its database. By default it goes on all. */
  readonly via?: BusLink | undefined;
}

/** Messages (notes) to and from other instances' watchers. They stay in order with the writes. */
export interface Peers {
  /** Equal on all instances that share the bus. */
  readonly namespace: string;
  /** Sends JSON data after the writes that were made before. A note may be lost. */
  send(note: unknown): void;
  /** @param listener - `sentAfter` is a `performance.now()` time before the note was published. */
  listen(listener: (note: unknown, sentAfter: number) => void): void;
}

/** A registry, as its watcher sees it. No method throws. */
export interface DatabaseHost {
  /** The innermost tracked load around the caller. Call it when a statement is sent, not later. */
  currentLoad(): WatchedLoad | undefined;
  /** Undefined unless a load has left the caller's work behind. Call it when a statement is sent, not later. */
  endedLoads(): EndedLoads | undefined;
  /** Undefined outside every cover of cached queries. Call it when a statement is sent, not later. */
  currentCaller(): QueryCaller | undefined;
  /** All tracked loads that are running. */
  runningLoads(): Iterable<WatchedLoad>;
  /** Counts a statement that goes to the server, and for which no caller's `begin` or `skip` is called. */
  countSent(reason: Reason): void;
  /** Records that the caller sent a statement, so that a `@CachePut` around it only invalidates. */
  noteStatement(): void;
  /** Applies a write that is already visible to every later database snapshot. */
  write(names: readonly string[], origin?: WriteOrigin): void;
  beginWrite(origin?: WriteOrigin): OpenWrite;
  intend(names: readonly string[], via?: BusLink): WriteIntent;
  /** The result of a commit must be held back until this resolves. Then no other instance serves what it changed. */
  acknowledged(via?: BusLink): Promise<void> | undefined;
  snapshot(): Snapshot;
  /** From now on, tracked types and cached queries have hits only while this is valid. */
  lease(): Lease;

  /** For what the watcher keeps within `maxMemory`. It gives bytes back by reserving less than 0. */
  readonly memory: { readonly limit: number; reserve(bytes: number): void };
  /** The number of the latest write. */
  position(): number;
  /** Undefined unless the registry was given a bus. */
  readonly peers: Peers | undefined;
  /** Where the watcher adds its databases as buses. Undefined if the registry was given a `bus`, or `false`. */
  readonly buses: Pick<Buses, 'add' | 'remove'> | undefined;
  /** Runs `work` outside every load and transaction, so that it retains no caller's context. */
  detached<T>(work: () => T): T;
  /** Warns once of each topic for each subject. */
  warn(reason: Reason, subject?: string): void;
  error(error: unknown): void;
}
