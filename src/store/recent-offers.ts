import type { CacheType } from '../core/caches/cache-type.js';
import type { Key } from '../core/keys/key-text.js';
import { type Linked, LinkedList } from '../core/support/linked-list.js';
import { SetMap } from '../core/support/set-map.js';

const KEPT_MS = 10_000;
const KEPT_OFFERS = 10_000;

/** A value that this instance has loaded and given to a store. */
export interface Offer extends Linked<Offer> {
  readonly type: CacheType;
  readonly key: Key;
  readonly names: readonly string[];
  /** Distinguishes this value from another instance's value for the same key. */
  readonly expiresAt: number;
  /** By `performance.now()`. */
  readonly madeAt: number;
}

/**
 * The values recently written to a store. A loader may read other caches, which learn of a remote
 * write only after its store removal. A value loaded in between passes the store's own check, so it
 * is remembered for longer than a bus should take, and rechecked if such a write arrives.
 */
export class RecentOffers {
  private readonly order = new LinkedList<Offer>();
  private readonly byName = new SetMap<string, Offer>();
  private size = 0;

  add(made: Pick<Offer, 'type' | 'key' | 'names' | 'expiresAt'>): void {
    const offer = { ...made, madeAt: performance.now(), older: undefined, newer: undefined };
    this.order.push(offer);
    this.size++;
    for (const name of offer.names) this.byName.add(name, offer);
    this.forgetOld();
  }

  /** Removes and returns the offers that depend on one of these names. */
  take(names: readonly string[]): Offer[] {
    this.forgetOld();
    const offers = [...new Set(names.flatMap((name) => [...(this.byName.get(name) ?? [])]))];
    for (const offer of offers) this.forget(offer);
    return offers;
  }

  private forgetOld(): void {
    const horizon = performance.now() - KEPT_MS;
    for (let offer = this.order.oldest; offer !== undefined; offer = this.order.oldest) {
      if (this.size <= KEPT_OFFERS && offer.madeAt > horizon) return;
      this.forget(offer);
    }
  }

  private forget(offer: Offer): void {
    this.order.remove(offer);
    this.size--;
    for (const name of offer.names) this.byName.remove(name, offer);
  }
}
