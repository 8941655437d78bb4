import type { Engine } from '../../cache/engine.js';
import { type CacheType, labelOf } from '../../directory/cache-type.js';
import { CacheConfigError } from '../../errors.js';
import type { CacheStore } from '../../options/cache-options.js';
import type { Settings } from '../../options/settings.js';
import { ignore, track, waitBriefly } from '../../support/async.js';
import { keyWrite, namesTouchedBy, type Write } from '../../writes/write.js';
import { ANYONE, WriteLog } from '../../writes/write-log.js';
import { Outbox } from '../outbox.js';
import type { Message, Miss, Part, Visit } from '../seam.js';
import { PlainDriver } from './plain-driver.js';
import { type Offer, RecentOffers } from './recent-offers.js';
import { CONNECT, isSharedStore, type Removal, STORE_TIMEOUT_MS } from './store-driver.js';
import { StoreTier } from './store-tier.js';
import { StoreVisit } from './store-visit.js';
import { unpack } from './stored-record.js';

const RETRY_MS = 1000;

/** A registry's stores, and the removals that writes owe them. A write never puts a value there. */
export class Stores implements Part {
  /** The names that writes have queued for removal. Those after `removedUpTo` are still there. */
  readonly removals = new WriteLog();
  removedUpTo = this.removals.hold();
  private readonly outbox: Outbox;
  private readonly tiers = new Map<object, StoreTier>();
  /** The one type that each plain store serves. */
  private readonly owners = new Map<object, string>();
  private readonly toldEarly = new WeakSet<Message>();
  private closed = false;
  /** Only an instance that hears remote writes needs them. */
  readonly offers: RecentOffers | undefined;
  private readonly checks = new Set<Promise<unknown>>();

  constructor(
    readonly engine: Engine,
    hasPeers: boolean,
  ) {
    this.offers = hasPeers ? new RecentOffers() : undefined;
    this.outbox = new Outbox({
      retryMs: RETRY_MS,
      deliver: (messages): Promise<void> => this.deliver(messages),
      failed: (_error, inARow, messages): void => {
        if (inARow > 1) this.tellEarly(messages);
      },
    });
  }

  admit(type: string, { store }: Settings): void {
    if (store === undefined) return;
    const owner = this.owners.get(store) ?? type;
    if (owner !== type) {
      throw new CacheConfigError(
        `${labelOf(type)}: its \`store\` already serves '${owner}'. Give each type its own, or use redisStore.`,
      );
    }
    if (this.tiers.has(store)) return;
    if (!isSharedStore(store)) this.owners.set(store, type);
    const driver = isSharedStore(store) ? store[CONNECT]() : new PlainDriver(store as CacheStore);
    const { clock, reporter, outside } = this.engine;
    if (this.tiers.size === 0) outside.plug(this);
    this.tiers.set(store, new StoreTier(driver, clock, reporter));
  }

  visit(miss: Miss): Visit | undefined {
    const tier = miss.mayShare ? this.tierOf(miss.type) : undefined;
    return tier && new StoreVisit(this, tier, miss);
  }

  /** Queues the removal, and says whether there was anything to remove. */
  hear(message: Message): boolean {
    const owed = message.writes.filter((write) => this.concerns(write));
    for (const write of owed) this.removals.record(namesTouchedBy(write), ANYONE);
    if (owed.length > 0) this.outbox.push(message);
    return owed.length > 0;
  }

  /** Invalidates each value of ours that these remote writes should have removed, and did not. */
  heard(writes: readonly Write[]): void {
    for (const offer of this.offers?.take(writes.flatMap(namesTouchedBy)) ?? []) {
      const invalidate = (isStored: boolean): unknown =>
        isStored &&
        this.engine.transactions.write([keyWrite(offer.type, offer.key, 'conflict')], false);
      track(this.checks, this.isStillStored(offer).then(invalidate, ignore));
    }
  }

  /** A brief wait for the queued removals. Nothing, if there are none or a store is failing. */
  settling(): Promise<void> | undefined {
    const drained = this.outbox.failures === 0 ? this.outbox.drained() : undefined;
    return drained && waitBriefly(drained, STORE_TIMEOUT_MS);
  }

  async start(): Promise<void> {
    this.closed = false;
    this.outbox.retries = true;
    const opening = [...this.tiers.values()].map(async ({ driver }) => driver.open?.());
    await Promise.all(opening).catch(this.engine.reporter.error);
  }

  async sent(): Promise<void> {
    await Promise.all([...this.checks, ...[...this.tiers.values()].map((tier) => tier.written())]);
    await this.outbox.drained();
  }

  close(): void {
    this.closed = true;
    this.outbox.retries = false;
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

  private concerns({ kind, type }: Write, store?: object): boolean {
    if (type === undefined) return true;
    const own = type.settings.store;
    return kind !== 'touch' && own !== undefined && own === (store ?? own);
  }

  private async deliver(messages: readonly Message[]): Promise<void> {
    const upTo = this.removals.position;
    const writes = messages.flatMap((message) => message.writes);
    const removing = [...this.tiers].map(async ([store, tier]) => {
      const owed = writes.filter((write) => this.concerns(write, store));
      if (owed.length > 0) await tier.remove(removalOf(owed));
    });
    await Promise.all(removing);
    this.removedUpTo = upTo;
    for (const message of messages) this.engine.outside.send(message, this);
  }

  /**
   * A store that stays down must not leave the others serving old values from memory. They are
   * told now, and again after the removal, which drops what they read from the store in between.
   */
  private tellEarly(messages: readonly Message[]): void {
    for (const message of messages) {
      if (!this.toldEarly.has(message)) this.engine.outside.send(message, this);
      this.toldEarly.add(message);
    }
  }
}

function removalOf(writes: readonly Write[]): Removal {
  const names = [...new Set(writes.flatMap(namesTouchedBy))];
  const keys = writes.flatMap((write) => (write.kind === 'key' ? String(write.key) : []));
  const byKeyAlone = writes.every(({ kind }) => kind === 'key' || kind === 'tag');
  return { names, keys: byKeyAlone ? [...new Set(keys)] : 'all' };
}
