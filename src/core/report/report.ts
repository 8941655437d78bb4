import type { CacheMode } from '../options/mode.js';

export interface CountedReason {
  reason: string;
  remedy: string;
  count: number;
}

/** What has become of the calls of one method, or of one statement. It holds no key, value or parameter. */
export interface CacheReportLine {
  /** `Class.method`, the type for an `LruCache`'s own reads, or a statement's text without its values. */
  name: string;
  calls: number;
  /** In shadow mode, the calls that would have hit, rightly or not. */
  hits: number;
  /** Rough: the hits, each at the mean time of a load. */
  savedMs: number;
  /** An estimate, for its entries in memory. */
  bytes: number;
  removed: { invalidated: number; expired: number; evicted: number };
  invalidatedBy: { write: string; count: number }[];
  notStored: CountedReason[];
  /** Where a cached value differed from a fresh one, in shadow mode or under `verify`. */
  mismatches: { path: string; count: number }[];
}

/** JSON data. As a string, it is a table with advice. */
export interface CacheReport {
  mode: CacheMode;
  /** In bytes, of what `maxMemory` bounds. `null` is no bound. */
  memory: { used: number; limit: number | null };
  /** Left out without a bus. */
  bus?: {
    /** The other instances that were heard in the last minute. */
    peers: number;
    /** How often, and how long, writes have waited for them. */
    writeWaits: { count: number; totalMs: number; longestMs: number };
  };
  /** The HTTP requests that have ended. Left out unless `queries` or a handler's @CachedQueries covers any. */
  requests?: { seen: number; covered: number; notCovered: CountedReason[] };
  /** All that the watcher has seen, and why those that were no hit went to the server. Left out without a `database`. */
  statements?: { seen: number; hits: number; sent: CountedReason[] };
  /** The live results that are subscribed to now, and all their runs so far. Left out until one has run. */
  live?: { subscribers: number; runs: number };
  /** All so far, since a production logger may drop them. */
  warnings: string[];
  /** The most called first. */
  methods: CacheReportLine[];
  queries: CacheReportLine[];
}
