import { readFileSync, writeFileSync } from 'node:fs';
import { barChart, lineChart } from './charts.js';
import { OURS, RELEASED } from './library.js';
import { KINDS } from './measure.js';
import { MACHINE, table as tableOf, writeSections } from './page.js';
import { isQuick } from './rounds.js';
import { targetsOf } from './targets.js';

const DOCS = new URL('../docs/', import.meta.url);
const PEERS = [
  'cache-manager',
  'bentocache',
  'async-cache-dedupe',
  'layered-loader',
  'lru-cache',
  'tiny-lru',
  'toad-cache',
  'mnemonist',
];

const number = (value) => {
  const digits = value < 10 ? 2 : value < 100 ? 1 : 0;
  return value.toLocaleString('en', {
    minimumFractionDigits: digits,
    maximumFractionDigits: digits,
  });
};
const count = (value) => Number(value).toLocaleString('en');
const figure = ({ median, spread }) => `${number(median)} ±${Math.round(50 * spread)}%`;
const table = (head, rows) => tableOf([head, ...rows]);
const listed = (head, results, show = figure) =>
  table(
    head,
    Object.entries(results).map(([name, result]) => [name, show(result)]),
  );
const versionOf = (name) =>
  JSON.parse(readFileSync(new URL(`node_modules/${name}/package.json`, import.meta.url))).version;

function race(hit, mixed) {
  const rows = Object.keys(hit.numbers).map((name) => [
    name,
    ...[hit, mixed].flatMap((work) => KINDS.map((kind) => figure(work[kind][name]))),
  ]);
  return table(
    ['ns', 'hit, numbers', 'hit, strings', 'orm-busy, numbers', 'orm-busy, strings'],
    rows,
  );
}

function bars(title, results, limit) {
  const all = Object.entries(results)
    .filter(([label]) => label !== RELEASED)
    .map(([label, { median }]) => ({
      label,
      value: median,
      isOurs: [OURS, 'LruMap'].includes(label),
    }));
  return barChart(title, all, limit);
}

/** Writes the tables and charts of docs/performance.md, and shows which targets are met. */
export function writeReport(results) {
  const { loadingHit, loadingMixed, plainHit, plainMixed, growth, bus, hitRates } = results;
  const parts = {
    machine: `${MACHINE}. Peers: ${PEERS.map((name) => `${name} ${versionOf(name)}`).join(', ')}.`,
    loading: race(loadingHit, loadingMixed),
    plain: race(plainHit, plainMixed),
    features: listed(['operation', 'ns'], results.features),
    calls: table(
      ['a hit, in ns', ...Object.keys(Object.values(results.calls)[0])],
      Object.entries(results.calls).map(([call, row]) => [call, ...Object.values(row).map(figure)]),
    ),
    copies: table(
      ['20 entities with authors and dates, in µs', 'a hit', 'a miss'],
      Object.entries(results.copies).map(([page, row]) => [
        page,
        ...Object.values(row).map(figure),
      ]),
    ),
    tracking: [
      listed(['a hit outside any load', 'ns'], results.trackedHit),
      table(
        ['ns for each entry that a write removes', 'among 10,000', 'among 1,000,000'],
        Object.entries(results.trackedWrite).map(([dependents, row]) => [
          `${dependents} at a time`,
          ...Object.values(row).map(figure),
        ]),
      ),
      `The heap in MB after each million operations: ${results.trackedSoak.map(number).join(', ')}.`,
    ].join('\n\n'),
    http: listed(['route', 'requests a second'], results.http),
    growth: table(
      ['entries', 'bare `Map`, ns', 'cache, ns', 'cache with a ttl, ns'],
      Object.entries(growth).map(([size, row]) => [count(size), ...Object.values(row).map(figure)]),
    ),
    transactions: table(
      ['writes in one transaction', 'ns for each'],
      Object.entries(results.transactions).map(([size, result]) => [count(size), figure(result)]),
    ),
    heap: listed(['a million entries', 'bytes for each'], results.heap, ({ median }) =>
      number(median),
    ),
    soak: `The heap in MB after each million: ${results.soak.map(number).join(', ')}.`,
    bus: table(
      ['writes a second offered', 'sustained', 'median delay, ms', 'p99, ms'],
      Object.entries(bus.rates).map(([rate, { perSecond, median, p99 }]) => [
        count(rate),
        ...[perSecond, median, p99].map(number),
      ]),
    ),
    store: listed(['a miss of memory', 'µs'], results.store, ({ median, spread }) =>
      figure({ median: median / 1000, spread }),
    ),
    hitRates: table(
      ['trace', 'entries', 'LRU, %', 'S3-FIFO, %'],
      Object.entries(hitRates).flatMap(([trace, rates]) =>
        Object.keys(rates.lru).map((size) => [
          trace,
          count(size),
          rates.lru[size].toFixed(2),
          rates['s3-fifo'][size].toFixed(2),
        ]),
      ),
    ),
  };
  const charts = {
    hit: bars('An async hit, in ns (number keys)', loadingHit.numbers, 2000),
  };
  for (const [trace, rates] of Object.entries(hitRates)) {
    charts[trace] = lineChart(`Hit rate against entries, on ${trace}`, {
      LRU: rates.lru,
      'S3-FIFO': rates['s3-fifo'],
    });
  }
  for (const [what, values, { least = -Infinity, most = Infinity }] of targetsOf(results)) {
    const isMet = values.every((value) => value >= least && value <= most);
    const target = most === Infinity ? `at least ${count(least)}` : `at most ${count(most)}`;
    console.log(
      `${isMet ? 'met   ' : 'MISSED'} ${what}: ${values.map(number).join(', ')} (${target})`,
    );
  }
  writeSections(parts);
  for (const [name, svg] of isQuick ? [] : Object.entries(charts))
    writeFileSync(new URL(`charts/${name}.svg`, DOCS), svg);
}
