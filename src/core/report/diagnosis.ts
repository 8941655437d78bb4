import type { Usage } from './usage.js';

const FEW_HITS = 0.05;
const ENOUGH_CALLS = 20;

export function seldomHits({ calls, hits }: Usage): boolean {
  return calls >= ENOUGH_CALLS && hits < FEW_HITS * calls;
}

/** Why most calls were no hits, and what to do about it. Undefined if no one cause accounts for half of them. */
export function diagnose(usage: Usage): string | undefined {
  const { others, removed, keys } = usage;
  const isMost = (count = 0): boolean => count >= others / 2;
  const [[reason = '', refused] = []] = usage.notStored.list();
  const [[write] = []] = usage.invalidatedBy.list();
  if (isMost(refused)) return `${reason}. ${usage.remedyFor(reason) ?? 'See the report'}`;
  const variety = keys.describe();
  if (variety !== undefined && !isMost(removed.invalidated))
    return `its calls seldom repeat: ${variety}. Leave that out with \`key\` if the result does not depend on it, or take the cache off`;
  if (isMost(removed.invalidated))
    return `its entries are invalidated before they are used, mostly by: ${write}. Select only the columns and rows that it needs, or take the cache off`;
  if (isMost(removed.expired))
    return 'its entries expire before they are used. Give it a longer `ttl`';
  return isMost(removed.evicted)
    ? 'its entries are evicted before they are used. Raise `maxSize` or `maxMemory`'
    : undefined;
}
