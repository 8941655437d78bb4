import type { Reason } from '../reasons/reason.js';
import { REASONS } from '../reasons/reasons.js';
import type { Usage } from './usage.js';

const FEW_HITS = 0.05;
const ENOUGH_CALLS = 20;

export function seldomHits({ calls, hits }: Usage): boolean {
  return calls >= ENOUGH_CALLS && hits < FEW_HITS * calls;
}

/** Why most calls were no hits, and what to do about it. Undefined if no one cause accounts for half of them. */
export function diagnose(usage: Usage): Reason | undefined {
  const { others, removed, keys } = usage;
  const isMost = (count = 0): boolean => count >= others / 2;
  const [[reason, refused] = []] = usage.notStored.list();
  const [[write = ''] = []] = usage.invalidatedBy.list();
  if (isMost(refused)) return reason;
  const variety = keys.describe();
  if (variety !== undefined && !isMost(removed.invalidated)) return REASONS.keysVary(variety);
  if (isMost(removed.invalidated)) return REASONS.mostlyInvalidated(write);
  if (isMost(removed.expired)) return REASONS.mostlyExpired;
  return isMost(removed.evicted) ? REASONS.mostlyEvicted : undefined;
}
