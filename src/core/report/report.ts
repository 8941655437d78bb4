import { THROWN } from '../errors.js';
import type { CacheMode } from '../options/mode.js';
import { type Reason, textOfReason } from '../reasons/reason.js';
import { diagnose, seldomHits } from './diagnosis.js';
import { callsIn, servedIn } from './stats.js';
import { CONFLICT, type Usage } from './usage.js';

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
  notStored: { reason: string; remedy: string; count: number }[];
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
  /** The most called first. */
  methods: CacheReportLine[];
  queries: CacheReportLine[];
}

const MAX_LINES = 200;
const MAX_NOTES = 3;
const HEADINGS = ['calls', 'hits', 'saved', 'memory', 'invalidated', 'expired', 'evicted'];

export function reportOf(
  usages: Record<'methods' | 'queries', readonly Usage[]>,
  whole: Omit<CacheReport, 'methods' | 'queries'>,
): CacheReport {
  const advice = new Map<CacheReportLine, Reason | undefined>();
  const linesOf = (all: readonly Usage[]): CacheReportLine[] =>
    all
      .filter((usage) => callsIn(usage) + usage.loads > 0)
      .sort((a, b) => callsIn(b) - callsIn(a))
      .slice(0, MAX_LINES)
      .map((usage) => {
        const line = lineOf(usage);
        if (seldomHits(usage)) advice.set(line, diagnose(usage));
        return line;
      });
  const report = {
    ...whole,
    methods: linesOf(usages.methods),
    queries: linesOf(usages.queries),
  };
  return Object.defineProperty(report, 'toString', { value: () => textOf(report, advice) });
}

function lineOf(usage: Usage): CacheReportLine {
  const { name, loads, loadTimeMs, bytes, invalidated, expirations, evictions } = usage;
  const hits = servedIn(usage);
  return {
    name,
    calls: callsIn(usage),
    hits,
    savedMs: loads === 0 ? 0 : Math.round((100 * hits * loadTimeMs) / loads) / 100,
    bytes,
    removed: { invalidated, expired: expirations, evicted: evictions },
    invalidatedBy: usage.invalidatedBy.list().map(([write, count]) => ({ write, count })),
    notStored: usage.notStored
      .list()
      .map(([{ cause, remedy }, count]) => ({ reason: cause, remedy, count })),
    mismatches: usage.mismatchPaths.list().map(([path, count]) => ({ path, count })),
  };
}

function textOf(
  { mode, memory, bus, methods, queries }: CacheReport,
  advice: Map<CacheReportLine, Reason | undefined>,
): string {
  const limit = memory.limit === null ? 'no limit' : sizeOf(memory.limit);
  const tableOf = (title: string, lines: readonly CacheReportLine[]): string[] => {
    if (lines.length === 0) return [];
    const rows = [HEADINGS, ...lines.map(cellsOf)];
    const widths = HEADINGS.map((_, i) => Math.max(...rows.map((row) => row[i]?.length ?? 0)));
    const [heading = '', ...figures] = rows.map((row) =>
      row.map((cell, i) => cell.padStart(widths[i] ?? 0)).join('  '),
    );
    const body = lines.flatMap((line, i) => [
      `${figures[i]}  ${line.name}`,
      ...notesOn(line, advice.get(line)).map((note) => `    ${note}`),
    ]);
    return ['', `${heading}  ${title}`, ...body];
  };
  const tables = [...tableOf('method', methods), ...tableOf('query', queries)];
  const rest = tables.length > 0 ? tables : ['Nothing has been called yet.'];
  return [
    `Mode: ${mode}. Memory: ${sizeOf(memory.used)} of ${limit}.`,
    ...linesOfBus(bus),
    ...rest,
  ].join('\n');
}

function linesOfBus(bus: CacheReport['bus']): string[] {
  if (bus === undefined) return [];
  const { count, totalMs, longestMs } = bus.writeWaits;
  const times = `, ${(totalMs / count).toFixed(1)} ms on average and ${longestMs.toFixed(1)} ms at most`;
  return [`Other instances: ${bus.peers}. Writes waited ${count}×${count > 0 ? times : ''}.`];
}

function cellsOf({ calls, hits, savedMs, bytes, removed }: CacheReportLine): string[] {
  const saved = savedMs < 10_000 ? `${Math.round(savedMs)} ms` : `${Math.round(savedMs / 1000)} s`;
  const share = `${hits} (${Math.round((100 * hits) / Math.max(1, calls))}%)`;
  return [
    calls,
    share,
    saved,
    sizeOf(bytes),
    removed.invalidated,
    removed.expired,
    removed.evicted,
  ].map(String);
}

function notesOn(
  { mismatches, notStored, invalidatedBy }: CacheReportLine,
  advice: Reason | undefined,
): string[] {
  const refusals = notStored.slice(0, MAX_NOTES);
  const isNews = advice !== undefined && !refusals.some(({ reason }) => advice.cause === reason);
  return [
    ...mismatches
      .slice(0, MAX_NOTES)
      .map(({ path, count }) =>
        path === THROWN
          ? `WRONG ${count}×: it threw, and a hit would not have. If it checks who may call it, do that outside the cached method.`
          : `WRONG ${count}×${path && ` at \`${path}\``}. It reads the user, the clock or the app's memory, or a write goes unseen. Pass what it reads as an argument, or name it in \`vary\`. If neither fits, see the warnings.`,
      ),
    ...(isNews ? [textOfReason(advice, 'seldom hits')] : []),
    ...refusals.map(
      ({ reason, remedy, count }) => `not stored ${count}×, because ${reason}. ${remedy}.`,
    ),
    ...invalidatedBy
      .filter(
        ({ write }) =>
          !advice?.cause.includes(write) && (write !== CONFLICT || mismatches.length === 0),
      )
      .slice(0, MAX_NOTES)
      .map(({ write, count }) => `invalidated ${count}× by: ${write}`),
  ];
}

function sizeOf(bytes: number): string {
  if (bytes < 1024) return `${bytes} B`;
  return bytes < 2 ** 20 ? `${Math.round(bytes / 1024)} kB` : `${(bytes / 2 ** 20).toFixed(1)} MB`;
}
