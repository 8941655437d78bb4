import { type CacheType, labelOf } from '../core/caches/cache-type.js';
import { ANYONE, WriteLog } from '../core/dependencies/write-log.js';
import type { Engine } from '../core/engine.js';
import { CacheConfigError } from '../core/errors.js';
import type { CacheStore } from '../core/options/cache-options.js';
import type { CacheSettings } from '../core/options/settings.js';
import type { Miss, StoreLookup, WriteMessage } from '../core/ports.js';
import { REASONS } from '../core/reasons/reasons.js';
import type { PartHealth } from '../core/report/health.js';
import { ignore, track, waitBriefly } from '../core/support/async.js';
import { runOutside } from '../core/support/context.js';
import { keyWrite, namesTouchedBy, type Write } from '../core/writes/write.js';
import { HeldMessages } from './held-messages.js';
import { PlainDriver } from './plain-driver.js';
import { type Offer, RecentOffers } from './recent-offers.js';
import { RemovalQueue } from './removal-queue.js';
import { CONNECT, isSharedStore, STORE_TIMEOUT_MS, type StoreDriver } from './store-driver.js';
import { StoreRead } from './store-read.js';
import { StoreTier } from './store-tier.js';
import { unpack } from './stored-record.js';

/** A registry's stores and their pending removals. Only loads add values; writes only remove. */
export class Stores {
  /** The log of names queued for removal. Those after `removedUpTo` may still be in a store. */
  readonly removals = new WriteLog();
  private readonly tiers = new Map<object, StoreTier>();
  private readonly queues = new Map<StoreTier, RemovalQueue>();
  /** The queues that have been given a removal in this turn. */
  private readonly justUsed = new Set<RemovalQueue>();
  /** The one type that each plain store serves. */
  private readonly servedTypes = new Map<object, string>();
  private readonly held: HeldMessages | undefined;
  private closed = false;
  /** Undefined without a bus, since only remote writes are checked against them. */
  readonly offers: RecentOffers | undefined;
  private readonly checks = new Set<Promise<unknown>>();

  /** @param tellPeers - Undefined without a bus. */
  constructor(
    readonly engine: Engine,
    tellPeers: ((message: WriteMessage) => void) | undefined,
  ) {
    this.offers = tellPeers && new RecentOffers();
    this.held = tellPeers && new HeldMessages(tellPeers);
  }

  get isEmpty(): boolean {
    return this.tiers.size === 0;
  }

  get removedUpTo(): number {
    let upTo = this.removals.position;
    for (const queue of this.queues.values())
      if (!queue.isIdle) upTo = Math.min(upTo, queue.doneUpTo);
    return upTo;
  }

  admit(type: string, { store }: CacheSettings): void {
    if (store === undefined) return;
    const served = this.servedTypes.get(store) ?? type;
    if (served !== type) {
      throw new CacheConfigError(
        `${labelOf(type)}: its \`store\` already serves '${served}'. Give each type its own, or use redisStore.`,
      );
    }
    if (this.tiers.has(store)) return;
    if (!isSharedStore(store)) this.servedTypes.set(store, type);
    const { clock, reporter } = this.engine;
    const tier = new StoreTier(this.driverFor(store, type), clock, reporter);
    const queue: RemovalQueue = new RemovalQueue(
      tier,
      this.removals,
      (write) => concerns(write, store),
      (again) => this.held?.release(queue, again),
    );
    queue.outbox.retries = !this.closed;
    this.tiers.set(store, tier);
    this.queues.set(tier, queue);
  }

  lookupFor(miss: Miss): StoreLookup | undefined {
    const { type } = miss.request.group;
    const tier = miss.mayShare && !type.settings.track ? this.tierOf(type) : undefined;
    if (tier === undefined || !type.isOwn) return tier && new StoreRead(this, tier, miss);
    return void this.engine.reporter.warn(REASONS.storeNeedsName(type.name));
  }

  /** Queues the removals, and returns whether there were any. */
  remove(message: WriteMessage): boolean {
    if (this.isEmpty) return false;
    const { writes, final } = message;
    const queues = [...this.queues.values()].filter(({ isOwed }) => writes.some(isOwed));
    if (queues.length === 0) return false;
    const from = this.removals.position;
    for (const write of writes) {
      if (queues.some(({ isOwed }) => isOwed(write)))
        this.removals.record(namesTouchedBy(write), ANYONE);
    }
    if (this.justUsed.size === 0) void Promise.resolve().then(() => this.justUsed.clear());
    for (const queue of queues) {
      queue.push(message, from, this.removals.position);
      this.justUsed.add(queue);
    }
    if (final) this.held?.hold(message, this.removals.position, queues);
    return true;
  }

  /** Invalidates the values we recently stored that these remote writes should have removed. */
  onRemoteWrite(writes: readonly Write[]): void {
    if (this.isEmpty) return;
    for (const offer of this.offers?.take(writes.flatMap(namesTouchedBy)) ?? []) {
      const invalidate = (isStored: boolean): unknown =>
        isStored &&
        this.engine.transactions.write([keyWrite(offer.type, offer.key, 'conflict')], false);
      void track(this.checks, this.isStillStored(offer).then(invalidate, ignore));
    }
  }

  /**
   * Waits briefly for the removals of a transaction that has just ended, in its stores only.
   * Returns undefined if there are none, or if their store is failing.
   */
  settling(): Promise<void> | undefined {
    const drains = [...this.queues].flatMap(
      ([tier, queue]) =>
        (this.justUsed.has(queue) && !tier.isBehind && queue.outbox.drained()) || [],
    );
    return drains.length === 0 ? undefined : waitBriefly(Promise.all(drains), STORE_TIMEOUT_MS);
  }

  /** Gives the bus the writes up to this `performance.now()` time that a slow store is still holding back. */
  tellEarly(time: number): void {
    this.held?.tellHeldUpTo(time);
  }

  health(): { store?: PartHealth } {
    if (this.isEmpty) return {};
    for (const [store, { failure }] of this.tiers) {
      const reason = this.closed ? 'the registry is closed' : failure;
      if (reason === undefined) continue;
      const served = this.servedTypes.get(store);
      const name = served === undefined ? 'redisStore' : `The store of '${served}'`;
      return { store: { status: 'down', reason: `${name} is not working: ${reason}.` } };
    }
    return { store: { status: 'up' } };
  }

  async start(): Promise<void> {
    this.closed = false;
    for (const { outbox } of this.queues.values()) outbox.retries = true;
    const opening = [...this.tiers.values()].map(async ({ driver }) => driver.open?.());
    await Promise.all(opening).catch(this.engine.reporter.error);
  }

  async sent(): Promise<void> {
    await Promise.all([...this.checks, ...[...this.tiers.values()].map((tier) => tier.written())]);
    await Promise.all([...this.queues.values()].map(({ outbox }) => outbox.drained()));
  }

  close(): void {
    this.closed = true;
    this.held?.clear();
    for (const { outbox } of this.queues.values()) outbox.retries = false;
    for (const { driver } of this.tiers.values()) driver.close?.();
  }

  private tierOf({ settings: { store } }: CacheType): StoreTier | undefined {
    return store === undefined || this.closed ? undefined : this.tiers.get(store);
  }

  private async isStillStored({ type, key, expiresAt }: Offer): Promise<boolean> {
    const tier = this.tierOf(type);
    await tier?.written();
    const found = await tier?.look({ name: type.names.key(key), key: String(key), wants: 'value' });
    return (
      typeof found?.payload === 'string' && unpack(type, found.payload)?.expiresAt === expiresAt
    );
  }

  private driverFor(store: object, type: string): StoreDriver {
    if (isSharedStore(store)) return store[CONNECT](() => this.resync());
    return new PlainDriver(store as CacheStore, () =>
      this.engine.reporter.warn(REASONS.storeNotCleared(labelOf(type))),
    );
  }

  /** Clears everything: it is unknown which removals were lost, or what used the stale values. */
  private resync(): void {
    runOutside(() => this.engine.transactions.write([{ kind: 'all', cause: 'resync' }], false));
  }
}

/** Whether a write removes anything from a store. A plain one holds no tagged entry. */
function concerns({ kind, type, cause }: Write, store: object): boolean {
  if (type === undefined) return kind === 'all' || (cause === 'tag' && isSharedStore(store));
  return type.settings.store === store;
}
