import type { TrackedRun } from './dependencies/tracked-run.js';
import type { ReadRequest } from './loading/request.js';
import type { CacheSettings } from './options/settings.js';
import type { Entry } from './storage/entry.js';
import type { Write } from './writes/write.js';

/** The writes of one operation or one transaction. */
export interface WriteMessage {
  readonly writes: readonly Write[];
  /** False for a removal that goes to the stores only, such as a transaction's before it ends. */
  readonly final: boolean;
  /** A database watcher's message to the watchers of the other instances. */
  readonly note?: unknown;
  /** The one bus that needs it, where a registry has several. */
  readonly via?: object | undefined;
  /** The same on each bus, where it goes on several. */
  readonly id?: number;
}

/** A load that is about to call its source. */
export interface Miss {
  readonly request: ReadRequest;
  /** Whether a store may be used: the caller is async, and in no transaction that has written. */
  readonly mayShare: boolean;
  /** Whether the source is asked even if a store has a value. */
  readonly isRefresh: boolean;
  /** When the load's transaction began, by `performance.now()`. */
  readonly beganAt: number | undefined;
}

/** One load's use of a store: a lookup before the source is called, and a write afterwards. */
export interface StoreLookup {
  look(): Promise<Entry | undefined>;
  /**
   * Ends the lookup. Returns whether the entry is being written to the store.
   * @param isCurrent - Whether the load succeeded, and nothing it depends on was written meanwhile.
   */
  finish(isCurrent: boolean, entry?: Entry): boolean;
}

/** All that the core asks of the world outside the process. The registry wires it to a bus, stores and a database. */
export interface Ports {
  /** There is no bus, store or database, so none of the others has anything to do. */
  readonly isEmpty: boolean;
  /** Whether other processes' writes arrive here, some time after they were made. */
  readonly hasPeers: boolean;
  /** Checks a type's settings before they apply, and throws to refuse them. */
  admit(type: string, settings: CacheSettings): void;
  /** Passes local writes on. */
  send(message: WriteMessage): void;
  /** Gets the writes of other instances once they are applied, and before listeners hear of them. */
  onRemoteWrite(writes: readonly Write[]): void;
  onMiss(miss: Miss): StoreLookup | undefined;
  /** A live result waits for writes, also for those of other instances. */
  onSubscribed(): void;
  /** Called after a tracked load's method ends. May add obstacles to storing its result. */
  inspect(run: TrackedRun): void;
  /**
   * What a transaction that has just ended must wait for before its result is given out. It never rejects.
   * @param isFinal - It was the outermost and has written, so other instances are told of its writes.
   */
  settling(isFinal: boolean): Promise<void> | undefined;
  /** Resolves once local writes are sent, and those of other processes applied. It opens no connection. */
  catchUp(): Promise<void>;
}
