import {
  type Attributes,
  type BatchObservableCallback,
  type Meter,
  metrics,
  type Observable,
} from '@opentelemetry/api';
import { type CacheHealth, CacheRegistry, check, checkValue } from '../adapter-api.js';

/** Each figure's kind, unit and description. Its metric is `cache.` and its name in snake case. */
const METRICS = {
  hits: ['counter', '{read}', 'Reads answered from memory'],
  staleHits: ['counter', '{read}', 'Reads answered by a stale value'],
  misses: ['counter', '{read}', 'Reads that memory could not answer'],
  bypasses: ['counter', '{read}', 'Calls that ran uncached'],
  loads: ['counter', '{load}', 'Calls of the source'],
  loadErrors: ['counter', '{load}', 'Loads that failed'],
  loadTime: ['counter', 's', 'The time of all loads together'],
  evictions: ['counter', '{entry}', 'Entries evicted for room'],
  expirations: ['counter', '{entry}', 'Entries that expired'],
  invalidations: ['counter', '{entry}', 'Entries that a write removed'],
  verified: ['counter', '{read}', 'Hits that were compared with their source'],
  mismatches: ['counter', '{read}', 'Verified hits that differed, with no write to explain it'],
  size: ['gauge', '{entry}', 'Entries in memory'],
  weight: ['gauge', '', 'The weight of the entries in memory'],
  removals: ['counter', '{entry}', 'Entries and answers that left memory, for any cause'],
  'memory.used': ['gauge', 'By', 'An estimate of the memory that maxMemory bounds'],
  'memory.limit': ['gauge', 'By', 'The value of maxMemory'],
  'queries.hits': ['counter', '{statement}', 'Statements answered from memory'],
  'queries.misses': ['counter', '{statement}', 'Statements whose answer was not in memory'],
  'queries.bypasses': ['counter', '{statement}', 'Covered reads that only the server can answer'],
  'queries.mismatches': [
    'counter',
    '{statement}',
    'Answers that would have been wrong, in shadow mode',
  ],
  'queries.size': ['gauge', '{entry}', 'Answers in memory'],
  'live.subscribers': ['gauge', '{subscriber}', 'Subscribers of live results'],
  'live.runs': ['counter', '{run}', 'Runs of live results'],
  up: ['gauge', '', '1 while a part outside the process works'],
  'bus.connected': ['gauge', '', '1 while the bus can be read'],
  'bus.serving': ['gauge', '', '1 while memory is served'],
  'bus.unsent': ['gauge', '{write}', 'Writes that wait to be sent'],
  'bus.peers': ['gauge', '{instance}', 'Other instances that were heard in the last minute'],
  'bus.writeWaits': ['counter', '{wait}', 'Times that a write waited for other instances'],
  'bus.writeWaitTime': ['counter', 's', 'The time of all those waits together'],
  'bus.resyncs': ['counter', '{resync}', 'Times that the caches were emptied'],
} as const;

type Figure = keyof typeof METRICS;
type Observation = [figure: Figure, value: number, attributes: Attributes];

/** These say yes or no, so of several registries the worst counts. All others add up. */
const FLAGS: readonly Figure[] = ['up', 'bus.connected', 'bus.serving'];

export const REGISTRY = check('a CacheRegistry', (value) => value instanceof CacheRegistry);

const recorders = new WeakMap<Meter, Recorder>();

/**
 * Reports each type's figures, and the state of each part, whenever OpenTelemetry collects. A read
 * of the cache does no extra work. The figures of several registries on one meter add up.
 *
 * @returns A function that stops the reporting.
 */
export function recordCacheMetrics(
  registry: CacheRegistry,
  meter: Meter = metrics.getMeter('nestjs-lru-cache'),
): () => void {
  checkValue('recordCacheMetrics', 'the registry', registry, REGISTRY);
  let recorder = recorders.get(meter);
  if (recorder === undefined) recorders.set(meter, (recorder = new Recorder(meter)));
  return recorder.add(registry);
}

/** Speaks for all registries on one meter, since of two observations with equal attributes only one counts. */
class Recorder {
  private readonly subjects = new Set<{ registry: CacheRegistry }>();
  /** The counts of the registries that have stopped, without which a sum would fall. */
  private past: Observation[] = [];
  /** Each one's share of those, which it brings back itself if it is recorded again. */
  private shares = new WeakMap<CacheRegistry, Observation[]>();
  private readonly instruments: Map<string, Observable>;

  constructor(private readonly meter: Meter) {
    this.instruments = new Map(
      Object.entries(METRICS).map(([figure, [kind, unit, description]]) => {
        const create = kind === 'counter' ? 'createObservableCounter' : 'createObservableGauge';
        const name = figure.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
        return [figure, meter[create](`cache.${name}`, { unit, description })];
      }),
    );
  }

  add(registry: CacheRegistry): () => void {
    const { meter, subjects, collect } = this;
    const instruments = [...this.instruments.values()];
    const subject = { registry };
    const share = this.shares.get(registry) ?? [];
    this.shares.delete(registry);
    this.past = combine([
      ...this.past,
      ...share.map(([figure, value, attributes]): Observation => [figure, -value, attributes]),
    ]);
    if (subjects.add(subject).size === 1) meter.addBatchObservableCallback(collect, instruments);
    return () => {
      if (!subjects.delete(subject) || this.registries.has(registry)) return;
      const counts = observe(registry).filter(([figure]) => METRICS[figure][0] === 'counter');
      this.past = combine([...this.past, ...counts]);
      this.shares.set(registry, counts);
      if (subjects.size > 0) return;
      [this.past, this.shares] = [[], new WeakMap()];
      meter.removeBatchObservableCallback(collect, instruments);
    };
  }

  private get registries(): Set<CacheRegistry> {
    return new Set(Array.from(this.subjects, ({ registry }) => registry));
  }

  private readonly collect: BatchObservableCallback = (result) => {
    for (const [figure, value, attributes] of combine([
      ...this.past,
      ...[...this.registries].flatMap(observe),
    ])) {
      const instrument = this.instruments.get(figure);
      if (instrument !== undefined) result.observe(instrument, value, attributes);
    }
  };
}

function observe(registry: CacheRegistry): Observation[] {
  const all: Observation[] = [];
  for (const { type, stats, invalidations } of registry.totals()) {
    const attributes = { 'cache.type': type };
    for (const [figure, value] of Object.entries({ ...stats, loadTime: stats.loadTimeMs / 1000 }))
      if (figure in METRICS) all.push([figure as Figure, value, attributes]);
    for (const [cause, count] of invalidations)
      all.push(['invalidations', count, { ...attributes, 'cache.cause': cause }]);
    all.push(...removals(stats, invalidations, attributes));
  }
  const { budget, shared, subscribers } = registry.engine;
  if (subscribers.runs > 0)
    all.push(['live.subscribers', subscribers.all.size, {}], ['live.runs', subscribers.runs, {}]);
  all.push(['memory.used', budget.used, {}]);
  if (budget.limit !== Infinity) all.push(['memory.limit', budget.limit, {}]);
  if (shared.answers !== undefined) {
    registry.wiring.queries?.tidy();
    const { usages, size } = shared.answers;
    const counters = usages.total();
    for (const figure of ['hits', 'misses', 'bypasses', 'mismatches'] as const)
      all.push([`queries.${figure}`, counters[figure], {}]);
    all.push(
      ['queries.size', size, {}],
      ...removals(counters, usages.invalidations(), { 'cache.type': '(queries)' }),
    );
  }
  for (const [part, health] of Object.entries(registry.getHealth()) as [
    string,
    CacheHealth['bus'],
  ][])
    if (part !== 'status')
      all.push(['up', Number(health?.status === 'up'), { 'cache.part': part }]);
  const { hasPeers, buses } = registry.wiring;
  if (!hasPeers) return all;
  const { count, totalMs } = buses.waits;
  const figures = {
    ...buses.figures,
    peers: buses.peers,
    writeWaits: count,
    writeWaitTime: totalMs / 1000,
  };
  for (const [figure, value] of Object.entries(figures))
    all.push([`bus.${figure}` as Figure, value, {}]);
  return all;
}

function removals(
  { evictions, expirations }: { evictions: number; expirations: number },
  invalidations: ReadonlyMap<string, number>,
  attributes: Attributes,
): Observation[] {
  return [...invalidations, ['size', evictions] as const, ['expiry', expirations] as const]
    .filter(([, count]) => count > 0)
    .map(([cause, count]) => ['removals', count, { ...attributes, 'cache.cause': cause }]);
}

function combine(observations: readonly Observation[]): Observation[] {
  const combined = new Map<string, Observation>();
  for (const [figure, value, attributes] of observations) {
    const id = JSON.stringify([figure, attributes]);
    const other = combined.get(id)?.[1];
    const both =
      other === undefined ? value : FLAGS.includes(figure) ? Math.min(other, value) : other + value;
    combined.set(id, [figure, both, attributes]);
  }
  return [...combined.values()];
}
