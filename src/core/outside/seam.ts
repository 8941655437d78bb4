import type { Reading } from '../dependencies/reading.js';
import type { Entry } from '../entries/entry.js';
import { CacheTimeoutError } from '../errors.js';
import type { Request } from '../loading/request.js';
import type { Settings } from '../options/settings.js';
import { deadline, ignore, waitBriefly } from '../support/async.js';
import type { Write } from '../writes/write.js';

const START_MS = 1000;
const SYNC_MS = 5000;
/** Under a second, with room for closing the connections afterwards. */
const CLOSE_MS = 900;

/** The writes of one operation or one transaction. */
export interface Message {
  readonly writes: readonly Write[];
  /** False for the drop that a transaction makes at once, which other instances do not hear. */
  readonly final: boolean;
  /** What a part has to say to its like on the other instances. */
  readonly note?: unknown;
}

/** What a load is about to ask its source. */
export interface Miss {
  readonly request: Request;
  /** Whether the caller can wait, and may be given what others have loaded. */
  readonly mayShare: boolean;
  /** Whether the source is asked even if a part has a value. */
  readonly isRefresh: boolean;
  /** When the load's transaction began, by `performance.now()`. */
  readonly beganAt: number | undefined;
}

/** One load's dealings with a part that may answer it. */
export interface Visit {
  look(): Promise<Entry | undefined>;
  /**
   * Ends the visit, and says whether the part took the entry.
   * @param counts - Whether the load succeeded, and no write won over it.
   */
  finish(counts: boolean, entry?: Entry): boolean;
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

/** Something outside the process. It brings writes through `Transactions`, and withholds trust through `Clock`. */
export interface Part {
  /** Hears this process's writes. If it returns true, the later parts hear them when it passes them on. */
  hear?(message: Message): boolean;
  /** Hears the writes that a part has brought, once they are applied. */
  heard?(writes: readonly Write[]): void;
  visit?(miss: Miss): Visit | undefined;
  /** The last word on a tracked load whose method has returned. */
  inspect?(reading: Reading, value: unknown): void;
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

/** All that the cache of one process knows of what is outside it: a row of parts. */
export class Outside {
  isEmpty = true;
  /** Whether other processes' writes arrive here, some time after they were made. */
  hasPeers = false;
  /** Sees a type's settings before they apply, and may refuse them by throwing. */
  admit: (type: string, settings: Settings) => void = ignore;
  private readonly parts: Part[] = [];

  /** A part hears writes before those that were plugged in earlier. */
  plug(part: Part): void {
    this.parts.unshift(part);
    this.isEmpty = false;
  }

  /** @param from - The part that passes the message on. */
  send(message: Message, from?: Part): void {
    if (message.writes.length === 0) return;
    const first = from === undefined ? 0 : this.parts.indexOf(from) + 1;
    this.parts.some((part, i) => i >= first && part.hear?.(message));
  }

  heard(writes: readonly Write[]): void {
    for (const part of this.parts) part.heard?.(writes);
  }

  visit(miss: Miss): Visit | undefined {
    return this.parts.map((part) => part.visit?.(miss)).find(Boolean);
  }

  inspect(reading: Reading, value: unknown): void {
    for (const part of this.parts) part.inspect?.(reading, value);
  }

  health(): CacheHealth {
    const parts = Object.assign({}, ...this.parts.map((part) => part.health?.())) as Record<
      string,
      PartHealth
    >;
    const isUp = Object.values(parts).every(({ status }) => status === 'up');
    return { status: isUp ? 'up' : 'degraded', ...parts };
  }

  settling(): Promise<void> | undefined {
    return this.parts.map((part) => part.settling?.()).find(Boolean);
  }

  start(): Promise<void> {
    return this.within(START_MS, Promise.all(this.parts.map((part) => part.start())));
  }

  async sync(): Promise<void> {
    if (this.isEmpty) return;
    const giveUpAt = performance.now() + SYNC_MS;
    // Applying others' writes may cause one of our own, which is sent too.
    const synced = this.sent()
      .then(() => Promise.all(this.parts.map((part) => part.catchUp?.(giveUpAt))))
      .then(() => this.sent());
    const message =
      'registry.sync() did not finish in 5 s. The bus, a store or the database is down or slow.';
    await deadline(synced, SYNC_MS, () => new CacheTimeoutError(message));
  }

  async close(): Promise<void> {
    await this.within(CLOSE_MS, this.sent());
    for (const part of this.parts) part.close();
  }

  private async sent(): Promise<void> {
    for (const part of this.parts) await part.sent?.();
  }

  private async within(ms: number, work: Promise<unknown>): Promise<void> {
    if (!this.isEmpty) await waitBriefly(work, ms);
  }
}
