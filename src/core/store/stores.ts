import { CacheConfigError } from '../errors.js';
import type { Settings } from '../options/settings.js';
import { type Message, Outbox } from '../replication/outbox.js';
import { ignore, track, waitBriefly } from '../support/async.js';
import type { Clock } from '../support/clock.js';
import type { Reporter } from '../support/reporter.js';
import { type CacheType, labelOf } from '../types/cache-type.js';
import { namesTouchedBy, type Write } from '../writes/write.js';
import { ANYONE, WriteLog } from '../writes/write-log.js';
import { PlainDriver } from './plain-driver.js';
import { type Offer, RecentOffers } from './recent-offers.js';
import { CONNECT, isSharedStore, type Removal, STORE_TIMEOUT_MS } from './store-driver.js';
import { StoreTier } from './store-tier.js';
import { unpack } from './stored-record.js';

const RETRY_MS = 1000;

/** A registry's stores, and the removals that writes owe them. A write never puts a value there. */
export class Stores {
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

  /** @param tellOthers - Gets each final message once its removal is done. Only with a bus. */
  constructor(
    private readonly clock: Clock,
    private readonly reporter: Reporter,
    private readonly tellOthers: ((message: Message) => void) | undefined,
  ) {
    this.offers = tellOthers && new RecentOffers();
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
    const driver = isSharedStore(store) ? store[CONNECT]() : new PlainDriver(store);
    this.tiers.set(store, new StoreTier(driver, this.clock, this.reporter));
  }

  /** The tier that a load of this type asks first, if any. */
  tierOf({ settings: { store } }: CacheType): StoreTier | undefined {
    return store === undefined || this.closed ? undefined : this.tiers.get(store);
  }

  get any(): boolean {
    return this.tiers.size > 0;
  }

  /** Queues the removal, and says whether there was anything to remove. */
  remove(message: Message): boolean {
    const owed = message.writes.filter((write) => this.concerns(write));
    for (const write of owed) this.removals.record(namesTouchedBy(write), ANYONE);
    if (owed.length > 0) this.outbox.push(message);
    return owed.length > 0;
  }

  /** Calls `found` for each value of ours that these remote writes should have removed, and did not. */
  findSurvivors(writes: readonly Write[], found: (offer: Offer) => void): void {
    if (!this.any) return;
    for (const offer of this.offers?.take(writes.flatMap(namesTouchedBy)) ?? []) {
      track(
        this.checks,
        this.isStillStored(offer).then((isStored) => isStored && found(offer), ignore),
      );
    }
  }

  /** A brief wait for the queued removals. Nothing, if there are none or a store is failing. */
  removalsDone(): Promise<void> | undefined {
    const drained = this.outbox.failures === 0 ? this.outbox.drained() : undefined;
    return drained && waitBriefly(drained, STORE_TIMEOUT_MS);
  }

  async start(): Promise<void> {
    this.closed = false;
    this.outbox.retries = true;
    const opening = [...this.tiers.values()].map(async ({ driver }) => driver.open?.());
    await Promise.all(opening).catch(this.reporter.error);
  }

  async sync(): Promise<void> {
    await Promise.all([...this.checks, ...[...this.tiers.values()].map((tier) => tier.written())]);
    await this.outbox.drained();
  }

  close(): void {
    this.closed = true;
    this.outbox.retries = false;
    for (const { driver } of this.tiers.values()) driver.close?.();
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
    if (type === undefined) return this.any;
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
    for (const message of messages) this.tellOthers?.(message);
  }

  /**
   * A store that stays down must not leave the others serving old values from memory. They are
   * told now, and again after the removal, which drops what they read from the store in between.
   */
  private tellEarly(messages: readonly Message[]): void {
    for (const message of messages) {
      if (!this.toldEarly.has(message)) this.tellOthers?.(message);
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
