/** One type's statistics. The counts run from the start, or from the last `resetStats()`. */
export interface CacheStats {
  /** Reads answered by a live entry or a remembered "not found". */
  hits: number;
  /** Reads answered at once by an expired entry, under `staleWhileRevalidate`. */
  staleHits: number;
  misses: number;
  /** Calls whose result was neither stored nor shared. If found out after loading, also a miss. */
  bypasses: number;
  /** Hits and stale hits as a share of all reads, those that skip the cache too, from 0 to 1. */
  hitRate: number;
  /** Calls of the source. A bulk load is one, and a value from the store is none. */
  loads: number;
  loadErrors: number;
  /** The total duration of all loads. */
  loadTimeMs: number;
  evictions: number;
  expirations: number;
  /** Hits that `verify` compared with their source, and the differences that it reported. */
  verified: number;
  mismatches: number;
  size: number;
  weight: number;
}

/** The counters of one method or statement, or their sum for a type. They only grow, as metrics require; `resetStats` moves a baseline. */
export class Counters {
  hits = 0;
  staleHits = 0;
  misses = 0;
  /** The calls that never looked at the cache. Each is also one of `bypasses`. */
  skips = 0;
  bypasses = 0;
  loads = 0;
  loadErrors = 0;
  loadTimeMs = 0;
  evictions = 0;
  expirations = 0;
  verified = 0;
  mismatches = 0;
}

export const COUNTER_NAMES = Object.keys(new Counters()) as (keyof Counters)[];

export function servedIn({ hits, staleHits }: Counters): number {
  return hits + staleHits;
}

export function callsIn({ hits, staleHits, misses, skips }: Counters): number {
  return hits + staleHits + misses + skips;
}

export function statsSince(
  baseline: Counters,
  now: Counters,
  size: number,
  weight: number,
): CacheStats {
  const counts = new Counters();
  for (const name of COUNTER_NAMES) counts[name] = now[name] - baseline[name];
  const { skips: _skips, ...shown } = counts;
  return { ...shown, hitRate: servedIn(counts) / Math.max(1, callsIn(counts)), size, weight };
}
