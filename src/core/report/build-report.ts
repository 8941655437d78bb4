import type { Reason } from '../reasons/reason.js';
import { diagnose, seldomHits } from './diagnosis.js';
import { textOfReport } from './report-text.js';
import type { CacheReport, CacheReportLine, CountedReason } from './report.js';
import { callsIn, servedIn } from './stats.js';
import type { Tally, Usage } from './usage.js';

const MAX_LINES = 200;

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
  return Object.defineProperty(report, 'toString', { value: () => textOfReport(report, advice) });
}

export function countedReasons(tally: Tally<Reason>): CountedReason[] {
  return tally.list().map(([{ cause, remedy }, count]) => ({ reason: cause, remedy, count }));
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
    notStored: countedReasons(usage.notStored),
    mismatches: usage.mismatchPaths.list().map(([path, count]) => ({ path, count })),
  };
}
