import type { Engine } from '../core/engine.js';
import type { WriteMessage } from '../core/ports.js';
import type { PartHealth } from '../core/report/health.js';
import type { BusUse } from './activity.js';
import { type WriteIntent, BusLink, type LinkServices } from './bus-link.js';
import type { CacheBus } from './cache-bus.js';
import { KnownPeers } from './known-peers.js';
import { busTime } from './timing.js';

/** All buses of a registry: the one that it was given, or one for each database that its watcher has met. */
export class Buses {
  readonly links = new Set<BusLink>();
  readonly waits = { count: 0, totalMs: 0, longestMs: 0 };
  private readonly services: LinkServices;
  private messagesSent = 0;
  private resyncsOfRemoved = 0;

  constructor(engine: Engine, isStrong: boolean) {
    this.services = { engine, isStrong, id: randomId(), peers: new KnownPeers(engine) };
  }

  get isStrong(): boolean {
    return this.services.isStrong;
  }

  get peers(): number {
    return this.services.peers.count;
  }

  /** For the metrics. */
  get figures(): Record<'connected' | 'serving' | 'unsent' | 'resyncs', number> {
    const links = [...this.links];
    return {
      connected: Number(links.every(({ connected }) => connected)),
      serving: Number(links.every(({ serving }) => serving)),
      unsent: links.reduce((sum, { outbox }) => sum + outbox.size, 0),
      resyncs: links.reduce((sum, { resyncs }) => sum + resyncs, this.resyncsOfRemoved),
    };
  }

  add(bus: CacheBus): BusLink {
    const link = new BusLink(bus, this.services);
    this.links.add(link);
    return link;
  }

  remove(link: BusLink): void {
    if (!this.links.delete(link)) return;
    this.resyncsOfRemoved += link.resyncs;
    link.remove();
  }

  /** A tracked load shows only later which databases it needs. */
  use(use: BusUse, isTracked: boolean): void {
    for (const link of this.links) if (!isTracked || !link.scopes) link.use(use);
  }

  publish({ writes: all, final, via }: WriteMessage): void {
    // A failed transaction's dependency names only have meaning in this process.
    const writes = all.filter(({ kind, cause }) => kind !== 'names' || cause !== 'rollback');
    if (!final || writes.length === 0) return;
    const links = this.linksFor(via);
    const message = { writes, final, ...(links.length > 1 && { id: ++this.messagesSent }) };
    for (const link of links) link.publish(message);
  }

  /** Resolves once no other instance serves what the writes so far have changed. Undefined if none does. */
  acknowledged(via?: object): Promise<void> | undefined {
    return this.timed(this.linksFor(via).map((link) => link.acknowledged()));
  }

  intend(names: readonly string[], via?: object): WriteIntent {
    const intents = this.services.isStrong
      ? this.linksFor(via).map((link) => link.intend(names))
      : [];
    return {
      heard: this.timed(intents.map(({ heard }) => heard)),
      end: () => intents.length > 0 && intents.map((intent) => intent.end()).every(Boolean),
    };
  }

  health(): { bus?: PartHealth } {
    if (this.links.size === 0) return {};
    const reason = [...this.links].map((link) => link.failure()).find(Boolean);
    return { bus: reason === undefined ? { status: 'up' } : { status: 'down', reason } };
  }

  /** Calls each link, and waits for all. */
  async each(call: (link: BusLink) => unknown): Promise<void> {
    await Promise.all([...this.links].map(call));
  }

  private linksFor(via: object | undefined): BusLink[] {
    return this.links.has(via as BusLink) ? [via as BusLink] : [...this.links];
  }

  private timed(all: readonly (Promise<unknown> | undefined)[]): Promise<void> | undefined {
    if (!all.some(Boolean)) return undefined;
    const { waits } = this;
    const since = busTime();
    return Promise.all(all).then(() => {
      const ms = busTime() - since;
      waits.count++;
      waits.totalMs += ms;
      waits.longestMs = Math.max(waits.longestMs, ms);
    });
  }
}

/** `randomUUID` is missing from a page that is not served over HTTPS. */
function randomId(): string {
  return Array.from(crypto.getRandomValues(new Uint32Array(3)), (part) => part.toString(36)).join(
    '-',
  );
}
