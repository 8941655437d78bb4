import type { BusLink } from '../bus/bus-link.js';
import { CacheTimeoutError } from '../errors.js';
import type { Stores } from '../store/stores.js';
import { deadline, waitBriefly } from '../support/async.js';
import type { Write } from '../writes/write.js';

const START_MS = 1000;
const SYNC_MS = 5000;
/** Under a second, with room for closing the connections afterwards. */
const CLOSE_MS = 900;

/** Takes writes beyond this process: first out of the stores, and then to the other instances. */
export class Replication {
  constructor(
    readonly stores: Stores,
    readonly bus: BusLink | undefined,
  ) {}

  send(writes: readonly Write[], final: boolean): void {
    if (this.stores.any && this.stores.remove({ writes, final })) return;
    if (this.bus !== undefined && final && writes.length > 0)
      this.bus.outbox.push({ writes, final });
  }

  start(): Promise<void> {
    return this.within(START_MS, Promise.all([this.stores.start(), this.bus?.start()]));
  }

  async sync(): Promise<void> {
    if (this.isLocal) return;
    const giveUpAt = performance.now() + SYNC_MS;
    // Applying others' writes may cause one of our own, which is sent too.
    const synced = this.sent()
      .then(() => this.bus?.catchUp(giveUpAt))
      .then(() => this.sent());
    const message = 'registry.sync() did not finish in 5 s. The bus or a store is down or slow.';
    await deadline(synced, SYNC_MS, () => new CacheTimeoutError(message));
  }

  async close(): Promise<void> {
    await this.within(CLOSE_MS, this.sent());
    this.stores.close();
    this.bus?.close();
  }

  private async sent(): Promise<void> {
    await this.stores.sync();
    await this.bus?.outbox.drained();
  }

  get isLocal(): boolean {
    return this.bus === undefined && !this.stores.any;
  }

  private async within(ms: number, work: Promise<unknown>): Promise<void> {
    if (!this.isLocal) await waitBriefly(work, ms);
  }
}
