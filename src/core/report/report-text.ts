import { THROWN, UNSEEN_WRITE } from '../errors.js';
import { type Reason, textOfReason } from '../reasons/reason.js';
import type { CacheReport, CacheReportLine, CountedReason } from './report.js';
import { CONFLICT } from './usage.js';

const MAX_NOTES = 3;
const UNSEEN_READ =
  "It reads the user, the clock or the app's memory, or a write goes unseen. Pass what it reads as an argument, or name it in `vary`. If neither fits, see the warnings.";
const HEADINGS = ['calls', 'hits', 'saved', 'memory', 'invalidated', 'expired', 'evicted'];

export function textOfReport(
  { mode, memory, bus, requests, statements, live, warnings, methods, queries }: CacheReport,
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
      ...notesOn(line, advice.get(line), lines === queries).map((note) => `    ${note}`),
    ]);
    return ['', `${heading}  ${title}`, ...body];
  };
  const tables = [...tableOf('method', methods), ...tableOf('query', queries)];
  const shown = [...methods, ...queries].reduce((sum, { bytes }) => sum + bytes, 0);
  const unbounded =
    shown > memory.used
      ? `, and ${sizeOf(shown - memory.used)} that is kept by reference and not bounded`
      : '';
  return [
    `Mode: ${mode}. Memory: ${sizeOf(memory.used)} of ${limit}${unbounded}.`,
    ...linesOfBus(bus),
    ...(requests
      ? [
          `Requests: ${requests.seen}, of which ${requests.covered} were covered.`,
          ...notesOf('not covered', requests.notCovered),
        ]
      : []),
    ...(statements
      ? [
          `Statements: ${statements.seen}, of which ${statements.hits} were answered from memory.`,
          ...notesOf('sent', statements.sent),
        ]
      : []),
    ...(live ? [`Live results: ${live.subscribers} subscribers, ${live.runs} runs.`] : []),
    ...(tables.length > 0 ? tables : ['No cached method or query has been called yet.']),
    ...(warnings.length > 0
      ? ['', 'Warnings:', ...warnings.map((warning) => `    ${warning}`)]
      : []),
  ].join('\n');
}

function notesOf(what: string, reasons: readonly CountedReason[]): string[] {
  return reasons.slice(0, 2 * MAX_NOTES).map((it) => `    ${noteOf(what, it)}`);
}

function noteOf(what: string, { reason, remedy, count }: CountedReason): string {
  return `${what} ${count}×, because ${reason}. ${remedy}.`;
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
  isQuery: boolean,
): string[] {
  const refusals = notStored.slice(0, MAX_NOTES);
  const isNews = advice !== undefined && !refusals.some(({ reason }) => advice.cause === reason);
  return [
    ...mismatches
      .slice(0, MAX_NOTES)
      .map(({ path, count }) =>
        path === THROWN
          ? `WRONG ${count}×: it threw, and a hit would not have. If it checks who may call it, do that outside the cached method.`
          : `WRONG ${count}×${path && ` at \`${path}\``}. ${isQuery ? UNSEEN_WRITE : UNSEEN_READ}`,
      ),
    ...(isNews ? [textOfReason(advice, 'seldom hits')] : []),
    ...refusals.map((it) => noteOf('not stored', it)),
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
