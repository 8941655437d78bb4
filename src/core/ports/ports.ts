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
  /** False for the drop that a transaction makes at once, which other instances do not hear. */
  readonly final: boolean;
  /** A database watcher's message to the watchers of the other instances. */
  readonly note?: unknown;
}

/** What a load is about to ask its source. */
export interface Miss {
  readonly request: ReadRequest;
  /** Whether the caller can wait, and may be given what others have loaded. */
  readonly mayShare: boolean;
  /** Whether the source is asked even if a store has a value. */
  readonly isRefresh: boolean;
  /** When the load's transaction began, by `performance.now()`. */
  readonly beganAt: number | undefined;
}

/** One load's dealings with a store: a look before the source is called, and an offer afterwards. */
export interface StoreLookup {
  look(): Promise<Entry | undefined>;
  /**
   * Says whether the store took the entry.
   * @param isCurrent - Whether the load succeeded, and no write won over it.
   */
  finish(isCurrent: boolean, entry?: Entry): boolean;
}

/** Whether a part works. The reason quotes no user's data. */
export type PartHealth = { status: 'up' } | { status: 'down'; reason: string };

/** Whether the parts outside the process work. Only those in use are listed. */
export interface CacheHealth {
  status: 'up' | 'degraded';
  bus?: PartHealth;
  store?: PartHealth;
  database?: PartHealth;
  feed?: PartHealth;
}

/** A bus, the stores or a database, as the core sees it. It brings writes in through `Transactions`, and stops hits through `Clock`. */
export interface Port {
  /** Hears this process's writes. If it returns true, it holds them back, and passes them on to the later ports itself. */
  onLocalWrite?(message: WriteMessage): boolean;
  /** Hears the writes of other instances, once they are applied. */
  onRemoteWrite?(writes: readonly Write[]): void;
  onMiss?(miss: Miss): StoreLookup | undefined;
  /** May add obstacles to a tracked load whose method has ended, before it is judged. */
  inspect?(run: TrackedRun, value: unknown): void;
  /** What a write method should briefly wait for. It never rejects. */
  settling?(): Promise<void> | undefined;
  /** Resolves when all that it has heard has gone out. */
  sent?(): Promise<unknown> | undefined;
  /** Resolves when it has brought all earlier writes. It may give up at `giveUpAt`, by `performance.now()`. */
  catchUp?(giveUpAt: number): Promise<void>;
  health?(): Omit<CacheHealth, 'status'>;
  start(): Promise<void>;
  close(): void;
}

/** All that the cache of one process knows of what is outside it. */
export class Ports {
  isEmpty = true;
  /** Whether other processes' writes arrive here, some time after they were made. */
  hasPeers = false;
  /** Sees a type's settings before they apply, and may refuse them by throwing. */
  admit: (type: string, settings: CacheSettings) => void = ignore;
  private readonly all: Port[] = [];

  /** A port hears writes before those that were added earlier, so a store removes a value before the bus tells of it. */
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

  inspect(run: TrackedRun, value: unknown): void {
    for (const port of this.all) port.inspect?.(run, value);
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
