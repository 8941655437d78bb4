import type { Key } from '../keys/key-text.js';
import type { Reason } from '../reasons/reason.js';
import { REASONS } from '../reasons/reasons.js';
import { SAMPLE_EVERY } from '../report/payoff.js';
import type { Usage } from '../report/usage.js';
import { LruMap } from '../storage/lru-map.js';
import { isThenable } from '../support/async.js';
import { smallHashOf } from '../support/hash.js';

const MAX_OVERSIZED = 1000;

/** Finds the misses of one group for which a load would be work in vain, so that they only call the source. */
export class FutileLoads {
  /** By their hashes, the keys whose last result was too large to copy, with the calls until it is looked at again. */
  private oversized: LruMap<number, { readonly reason: Reason; callsLeft: number }> | undefined;
  /** The keys whose source is being called because storing does not pay. */
  private readonly running = new Set<Key>();

  constructor(private readonly usage: Usage) {}

  noteRefusal(key: Key, reason: Reason): void {
    if (reason.code !== 'tooManyObjects') return;
    this.oversized ??= new LruMap(MAX_OVERSIZED);
    this.oversized.set(smallHashOf(String(key)), { reason, callsLeft: SAMPLE_EVERY });
  }

  /**
   * Why a miss is not worth a load. A second caller at the same time gets one, for all further callers to share.
   * @param mustPay - Whether its loads are dear enough to be weighed against its hits.
   */
  reasonAgainst(key: Key, mustPay: boolean): Reason | undefined {
    const { usage } = this;
    const oversized = this.oversized?.get(smallHashOf(String(key)));
    if (oversized !== undefined && --oversized.callsLeft > 0) return oversized.reason;
    if (!mustPay || usage.payoff.allowsStoring(usage.hits) || this.running.has(key))
      return undefined;
    return REASONS.doesNotPay;
  }

  /** Gives what the source has returned for a key that had a reason against it. */
  follow(key: Key, result: unknown): unknown {
    if (!isThenable(result)) return result;
    this.running.add(key);
    return Promise.resolve(result).finally(() => this.running.delete(key));
  }
}
