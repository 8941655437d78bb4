import {
  type Attributes,
  type BatchObservableCallback,
  type Meter,
  metrics,
  type Observable,
} from '@opentelemetry/api';
import { CacheRegistry, type CacheStats } from '../core/api.js';
import { check, checkValue } from '../core/options/checks.js';

/** Its figure's name, which in snake case is also its own, and then how it is described. */
type Metric<Figure> = [Figure, kind: 'counter' | 'gauge', unit: string, description: string];

const TYPE_METRICS: Metric<keyof CacheStats | 'loadTime'>[] = [
  ['hits', 'counter', '{read}', 'Reads answered from memory'],
  ['staleHits', 'counter', '{read}', 'Reads answered by a stale value'],
  ['misses', 'counter', '{read}', 'Reads that memory could not answer'],
  ['loads', 'counter', '{load}', 'Calls of the source'],
  ['loadErrors', 'counter', '{load}', 'Loads that failed'],
  ['loadTime', 'counter', 's', 'The time of all loads together'],
  ['evictions', 'counter', '{entry}', 'Entries evicted for room'],
  ['expirations', 'counter', '{entry}', 'Entries that expired'],
  ['size', 'gauge', '{entry}', 'Entries in memory'],
  ['weight', 'gauge', '', 'The weight of the entries in memory'],
];

const BUS_METRICS: Metric<'connected' | 'serving' | 'unsent' | 'resyncs'>[] = [
  ['connected', 'gauge', '', '1 while the bus can be read'],
  ['serving', 'gauge', '', '1 while memory is served'],
  ['unsent', 'gauge', '{write}', 'Writes that wait to be sent'],
  ['resyncs', 'counter', '{resync}', 'Times that the caches were emptied'],
];

const REGISTRY = check('a CacheRegistry', (value) => value instanceof CacheRegistry);

/**
 * Reports each type's figures, and the state of the bus, whenever OpenTelemetry collects. A read
 * of the cache does no extra work. The only attribute is `cache.type`.
 *
 * @returns A function that stops the reporting.
 */
export function recordCacheMetrics(
  registry: CacheRegistry,
  meter: Meter = metrics.getMeter('nestjs-lru-cache'),
): () => void {
  checkValue('recordCacheMetrics', 'the registry', registry, REGISTRY);
  const { bus } = registry;
  const stops = [
    record(meter, 'cache', TYPE_METRICS, () =>
      registry
        .totals()
        .map(([type, all]) => [
          { ...all, loadTime: all.loadTimeMs / 1000 },
          { 'cache.type': type },
        ]),
    ),
    bus && record(meter, 'cache.bus', BUS_METRICS, () => [[bus, {}]]),
  ];
  return () => stops.forEach((stop) => stop?.());
}

function record<Figure extends string>(
  meter: Meter,
  prefix: string,
  table: readonly Metric<Figure>[],
  subjects: () => [Record<Figure, number | boolean>, Attributes][],
): () => void {
  const figures = new Map<Observable, Figure>();
  for (const [figure, kind, unit, description] of table) {
    const create = kind === 'counter' ? 'createObservableCounter' : 'createObservableGauge';
    const name = figure.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
    figures.set(meter[create](`${prefix}.${name}`, { unit, description }), figure);
  }
  const collect: BatchObservableCallback = (result) => {
    for (const [subject, attributes] of subjects()) {
      for (const [instrument, figure] of figures)
        result.observe(instrument, Number(subject[figure]), attributes);
    }
  };
  const instruments = [...figures.keys()];
  meter.addBatchObservableCallback(collect, instruments);
  return () => meter.removeBatchObservableCallback(collect, instruments);
}
