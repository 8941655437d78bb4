import { attempt, backgroundTimer, deadline, ignore, sleep, track } from '../core/support/async.js';
import { Batcher } from '../core/support/batcher.js';
import type { Clock } from '../core/support/clock.js';
import { runOutside } from '../core/support/context.js';
import type { Reporter } from '../core/support/reporter.js';
import type {
  Removal,
  StoreAnswer,
  StoreDriver,
  StoreOutcome,
  StoreQuery,
} from './store-driver.js';

/** How long a failing store is left alone. */
const REST_MS = 2000;
const POLL_MS = 20;
const CORRUPT_BEFORE_REST = 3;
/** A call's timeout is extended by `timeoutMs` for every this many keys. */
const KEYS_PER_TIMEOUT = 1000;
/** A removal that takes longer than this counts as lost, and the next gets twice as long. */
const FIRST_PATIENCE_MS = 60_000;

/** Talks to one store: in batches, within a timeout, and not at all while it is failing. */
export class StoreTier {
  private readonly lookups = new Batcher((lookups: StoreQuery[]) =>
    this.call(lookups.length, () => this.driver.read(lookups)),
  );
  private readonly outcomes = new Batcher(async (outcomes: StoreOutcome[]) => {
    await this.call(outcomes.length, () => this.driver.write(outcomes));
    return [];
  });
  private readonly unwritten = new Set<Promise<unknown>>();
  private restUntil = -Infinity;
  private corruptInARow = 0;
  /** Why calls to the store were last suspended. Cleared when a call works again. */
  private trouble: string | undefined;
  private removalTrouble: string | undefined;
  private patienceMs = FIRST_PATIENCE_MS;
  /** One timer for all lookups that wait for a lease, so that they retry in one round trip. */
  private pause: Promise<void> | undefined;

  constructor(
    readonly driver: StoreDriver,
    private readonly clock: Clock,
    private readonly reporter: Reporter,
  ) {}

  get isResting(): boolean {
    return this.clock.now() < this.restUntil;
  }

  /** Why the store is not working, if so. Never the store's own error, which may quote data. */
  get failure(): string | undefined {
    // A driver that monitors the store supersedes an old failure. For others, that is all we know.
    const trouble = this.isResting || !('failure' in this.driver) ? this.trouble : undefined;
    return this.driver.failure ?? this.removalTrouble ?? trouble;
  }

  /** Whether the last removal failed, or the present one has outlasted its timeout. */
  get isBehind(): boolean {
    return this.removalTrouble !== undefined;
  }

  /** Waits up to `leaseMs` while another instance loads the key. Undefined if the store fails. */
  async look(lookup: StoreQuery): Promise<StoreAnswer | undefined> {
    const patience = performance.now() + this.driver.leaseMs;
    while (!this.isResting) {
      const found = await this.lookups.ask(lookup).catch(ignore);
      if (!found?.busy || performance.now() >= patience) return found ?? undefined;
      await (this.pause ??= sleep(POLL_MS).then(() => (this.pause = undefined)));
    }
    return undefined;
  }

  /** Resolves when the outcome is written, or has failed. */
  async finish(outcome: StoreOutcome): Promise<void> {
    if (!this.isResting) await track(this.unwritten, this.outcomes.ask(outcome));
  }

  /** Resolves when every outcome so far is written, or has failed. */
  written(): Promise<unknown> {
    return Promise.all(this.unwritten);
  }

  /** A slow removal is reported but still awaited: a retry would only make the store slower. */
  async remove(removal: Removal): Promise<void> {
    const removing = runOutside(() => attempt(() => this.driver.remove(removal)));
    try {
      await this.call(removal.names.length, () => removing);
    } catch {
      this.removalTrouble = 'a removal has failed or is overdue';
      await deadline(removing, this.patienceMs, () => this.giveUp(), backgroundTimer);
    }
    this.removalTrouble = undefined;
    if (!this.isResting) this.trouble = undefined;
  }

  noteSound(): void {
    this.corruptInARow = 0;
  }

  /** One corrupt value is just loaded and written again. Several in a row suspend the store. */
  noteCorrupt(where: string): void {
    this.reporter.error(
      new Error(`${where}: a value in the store is corrupt, and counts as a miss.`),
    );
    if (++this.corruptInARow >= CORRUPT_BEFORE_REST) this.rest('its values are corrupt');
  }

  private rest(trouble: string): void {
    this.restUntil = this.clock.now() + REST_MS;
    this.trouble = trouble;
  }

  private giveUp(): Error {
    this.patienceMs *= 2;
    return new Error("The cache's store has not ended a removal.");
  }

  private async call<T>(keys: number, work: () => Promise<T>): Promise<T> {
    const ms = this.driver.timeoutMs * (1 + Math.floor(keys / KEYS_PER_TIMEOUT));
    try {
      const result = await deadline(
        // What the store sends is no read of the load around its caller.
        runOutside(() => attempt(work)),
        ms,
        () => new Error(`The cache's store took over ${ms} ms.`),
      );
      if (!this.isResting) this.trouble = undefined;
      return result;
    } catch (error) {
      if (!this.isResting) {
        this.rest('a call has failed or timed out');
        this.reporter.error(error);
      }
      throw error;
    }
  }
}
