import type { TrackedRun } from '../dependencies/tracked-run.js';
import { CacheTimeoutError } from '../errors.js';
import type { ReadRequest } from '../loading/request.js';
import type { CacheSettings } from '../options/settings.js';
import type { Entry } from '../storage/entry.js';
import { deadline, ignore, waitBriefly } from '../support/async.js';
import type { Write } from '../writes/write.js';

const START_MS = 1000;
const SYNC_MS = 5000;
/** Under a second, with room for closing the connections afterwards. */
const CLOSE_MS = 900;

/** The writes of one operation or one transaction. */
export interface WriteMessage {
  readonly writes: readonly Write[];
  /** False for a removal that goes to the stores only, such as a transaction's before it ends. */
  readonly final: boolean;
  /** A database watcher's message to the watchers of the other instances. */
  readonly note?: unknown;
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

/** The status of a bus, store, database or feed. `reason` contains no user data. */
export type PartHealth = { status: 'up' } | { status: 'down'; reason: string };

/** The status of the external services that the registry uses. Unused ones are left out. */
export interface CacheHealth {
  status: 'up' | 'degraded';
  bus?: PartHealth;
  store?: PartHealth;
  database?: PartHealth;
  feed?: PartHealth;
}

/** Links a bus, the stores or a database. Writes via `Transactions`; suspends hits via `Clock`. */
export interface Port {
  /** Receives local writes. By returning true, it takes over forwarding them to the later ports. */
  onLocalWrite?(message: WriteMessage): boolean;
  /** Receives the writes of other instances, once they are applied. */
  onRemoteWrite?(writes: readonly Write[]): void;
  onMiss?(miss: Miss): StoreLookup | undefined;
  /** Called after a tracked load's method ends. May add obstacles to storing its result. */
  inspect?(run: TrackedRun): void;
  /** What a write method should briefly wait for. It never rejects. */
  settling?(): Promise<void> | undefined;
  /** Resolves when all local writes received so far have been sent. */
  sent?(): Promise<unknown> | undefined;
  /** Resolves once earlier writes are applied. May give up at `giveUpAt` (`performance.now()`). */
  catchUp?(giveUpAt: number): Promise<void>;
  health?(): Omit<CacheHealth, 'status'>;
  start(): Promise<void>;
  close(): void;
}

/** A registry's ports, which are its only connections to anything outside the process. */
export class Ports {
  isEmpty = true;
  /** Whether other processes' writes arrive here, some time after they were made. */
  hasPeers = false;
  /** Checks a type's settings before they apply, and throws to refuse them. */
  admit: (type: string, settings: CacheSettings) => void = ignore;
  private readonly all: Port[] = [];

  /** Ports added later get writes first, so a store removes a value before the bus announces it. */
  add(port: Port): void {
    this.all.unshift(port);
    this.isEmpty = false;
  }

  /** @param from - The port that passes the message on. */
  send(message: WriteMessage, from?: Port): void {
    if (message.writes.length === 0) return;
    const first = from === undefined ? 0 : this.all.indexOf(from) + 1;
    this.all.some((port, i) => i >= first && port.onLocalWrite?.(message));
  }

  onRemoteWrite(writes: readonly Write[]): void {
    for (const port of this.all) port.onRemoteWrite?.(writes);
  }

  onMiss(miss: Miss): StoreLookup | undefined {
    return this.all.map((port) => port.onMiss?.(miss)).find(Boolean);
  }

  inspect(run: TrackedRun): void {
    for (const port of this.all) port.inspect?.(run);
  }

  health(): CacheHealth {
    const parts = Object.assign({}, ...this.all.map((port) => port.health?.())) as Record<
      string,
      PartHealth
    >;
    const isUp = Object.values(parts).every(({ status }) => status === 'up');
    return { status: isUp ? 'up' : 'degraded', ...parts };
  }

  settling(): Promise<void> | undefined {
    return this.all.map((port) => port.settling?.()).find(Boolean);
  }

  start(): Promise<void> {
    return this.within(START_MS, Promise.all(this.all.map((port) => port.start())));
  }

  async sync(): Promise<void> {
    if (this.isEmpty) return;
    const giveUpAt = performance.now() + SYNC_MS;
    // Applying others' writes may cause one of our own, which is sent too.
    const synced = this.sent()
      .then(() => Promise.all(this.all.map((port) => port.catchUp?.(giveUpAt))))
      .then(() => this.sent());
    const message =
      'registry.sync() did not finish in 5 s. The bus, a store or the database is down or slow.';
    await deadline(synced, SYNC_MS, () => new CacheTimeoutError(message));
  }

  async close(): Promise<void> {
    await this.within(CLOSE_MS, this.sent());
    for (const port of this.all) port.close();
  }

  private async sent(): Promise<void> {
    for (const port of this.all) await port.sent?.();
  }

  private async within(ms: number, work: Promise<unknown>): Promise<void> {
    if (!this.isEmpty) await waitBriefly(work, ms);
  }
}
