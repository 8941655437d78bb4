import { attempt, deadline, ignore, sleep, track } from '../../support/async.js';
import { Batcher } from '../../support/batcher.js';
import type { Clock } from '../../support/clock.js';
import type { Reporter } from '../../support/reporter.js';
import type { Found, Lookup, Outcome, Removal, StoreDriver } from './store-driver.js';

/** How long a failing store is left alone. */
const REST_MS = 2000;
const POLL_MS = 20;
const CORRUPT_BEFORE_REST = 3;
/** A call gets its timeout once more for each so many keys. */
const KEYS_PER_TIMEOUT = 1000;

/** Talks to one store: in batches, within a timeout, and not at all while it is failing. */
export class StoreTier {
  private readonly lookups = new Batcher((lookups: Lookup[]) =>
    this.call(lookups.length, () => this.driver.read(lookups)),
  );
  private readonly outcomes = new Batcher(async (outcomes: Outcome[]) => {
    await this.call(outcomes.length, () => this.driver.write(outcomes));
    return [];
  });
  private readonly unwritten = new Set<Promise<unknown>>();
  private restUntil = -Infinity;
  private corruptInARow = 0;
  /** One pause for all who wait for a lease, so that they ask again in one round trip. */
  private pause: Promise<void> | undefined;

  constructor(
    readonly driver: StoreDriver,
    private readonly clock: Clock,
    private readonly reporter: Reporter,
  ) {}

  get isResting(): boolean {
    return this.clock.now() < this.restUntil;
  }

  /** Waits, for a bounded time, while another instance loads the key. Nothing, if the store fails. */
  async look(lookup: Lookup): Promise<Found | undefined> {
    const patience = performance.now() + this.driver.leaseMs;
    while (!this.isResting) {
      const found = await this.lookups.ask(lookup).catch(ignore);
      if (!found?.busy || performance.now() >= patience) return found ?? undefined;
      await (this.pause ??= sleep(POLL_MS).then(() => (this.pause = undefined)));
    }
    return undefined;
  }

  finish(outcome: Outcome): void {
    if (!this.isResting) track(this.unwritten, this.outcomes.ask(outcome));
  }

  /** Resolves when every outcome so far is written, or has failed. */
  written(): Promise<unknown> {
    return Promise.all(this.unwritten);
  }

  remove(removal: Removal): Promise<void> {
    return this.call(removal.names.length, () => this.driver.remove(removal));
  }

  noteSound(): void {
    this.corruptInARow = 0;
  }

  /** One corrupt value is simply loaded and written again. Several in a row are the store's fault. */
  noteCorrupt(where: string): void {
    this.reporter.error(
      new Error(`${where}: a value in the store is corrupt, and counts as a miss.`),
    );
    if (++this.corruptInARow >= CORRUPT_BEFORE_REST) this.restUntil = this.clock.now() + REST_MS;
  }

  private async call<T>(keys: number, work: () => Promise<T>): Promise<T> {
    const ms = this.driver.timeoutMs * (1 + Math.floor(keys / KEYS_PER_TIMEOUT));
    try {
      return await deadline(
        attempt(work),
        ms,
        () => new Error(`The cache's store took over ${ms} ms.`),
      );
    } catch (error) {
      if (!this.isResting) {
        this.restUntil = this.clock.now() + REST_MS;
        this.reporter.error(error);
      }
      throw error;
    }
  }
}
