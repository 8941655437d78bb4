import type { Reason } from '../reasons/reason.js';
import { REASONS } from '../reasons/reasons.js';
import { callsIn, servedIn } from './stats.js';
import type { Usage } from './usage.js';

const FEW_HITS = 0.05;
const ENOUGH_CALLS = 20;

/** A warning is due after so many calls, with no more than one hit in so many. */
export const CALLS_TO_WARN = 1000;
export const CALLS_PER_HIT = 50;

export function seldomHits(usage: Usage): boolean {
  const calls = callsIn(usage);
  return calls >= ENOUGH_CALLS && servedIn(usage) < FEW_HITS * calls;
}

/** Why most calls were no hits, and what to do about it. Undefined if no one cause accounts for half of them. */
export function diagnose(usage: Usage): Reason | undefined {
  const { misses, skips, invalidated, expirations, evictions, keys } = usage;
  // That storing does not pay is an effect, whose cause shows in the calls that were stored.
  const reasons = usage.notStored.list();
  const [, unstored = 0] = reasons.find(([it]) => it === REASONS.doesNotPay) ?? [];
  const [reason, refused] = reasons.find(([it]) => it !== REASONS.doesNotPay) ?? [];
  const isMost = (count = 0): boolean => count >= (misses + skips - unstored) / 2;
  const [[write = ''] = []] = usage.invalidatedBy.list();
  if (isMost(refused)) return reason;
  if (isMost(usage.unserved)) return REASONS.notVouchedFor;
  const variety = keys.describe();
  if (variety !== undefined && !isMost(invalidated))
    return usage.isStatement ? REASONS.valuesVary(variety) : REASONS.keysVary(variety);
  if (isMost(invalidated)) return REASONS.mostlyInvalidated(write);
  if (isMost(expirations)) return REASONS.mostlyExpired;
  if (!isMost(evictions)) return undefined;
  return usage.isStatement ? REASONS.answersEvicted : REASONS.mostlyEvicted;
}
