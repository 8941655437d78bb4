import {
  type Attributes,
  type BatchObservableCallback,
  type Meter,
  metrics,
  type Observable,
} from '@opentelemetry/api';
import type { BusLink } from '../core/bus/bus-link.js';
import type { EntryTable } from '../core/entries/entry-table.js';
import { check, checkValue } from '../core/options/checks.js';
import { CacheRegistry } from '../core/registry/cache-registry.js';

type Metric<Of> = [
  name: string,
  kind: 'counter' | 'gauge',
  unit: string,
  description: string,
  read: (of: Of) => number,
];

const TYPE_METRICS: Metric<EntryTable>[] = [
  ['hits', 'counter', '{read}', 'Reads answered from memory', (t): number => t.counters.hits],
  [
    'stale_hits',
    'counter',
    '{read}',
    'Reads answered by a stale value',
    (t): number => t.counters.staleHits,
  ],
  [
    'misses',
    'counter',
    '{read}',
    'Reads that memory could not answer',
    (t): number => t.counters.misses,
  ],
  ['loads', 'counter', '{load}', 'Calls of the source', (t): number => t.counters.loads],
  ['load_errors', 'counter', '{load}', 'Loads that failed', (t): number => t.counters.loadErrors],
  [
    'load_time',
    'counter',
    's',
    'The time of all loads together',
    (t): number => t.counters.loadTimeMs / 1000,
  ],
  [
    'evictions',
    'counter',
    '{entry}',
    'Entries evicted for room',
    (t): number => t.counters.evictions,
  ],
  [
    'expirations',
    'counter',
    '{entry}',
    'Entries that expired',
    (t): number => t.counters.expirations,
  ],
  ['size', 'gauge', '{entry}', 'Entries in memory', (t): number => t.size],
  ['weight', 'gauge', '', 'The weight of the entries in memory', (t): number => t.weight],
];

const BUS_METRICS: Metric<BusLink>[] = [
  [
    'bus.connected',
    'gauge',
    '',
    '1 while the bus can be read',
    (bus): number => Number(bus.connected),
  ],
  ['bus.serving', 'gauge', '', '1 while memory is served', (bus): number => Number(bus.isServing)],
  [
    'bus.unsent',
    'gauge',
    '{write}',
    'Writes that wait to be sent',
    (bus): number => bus.outbox.size,
  ],
  [
    'bus.resyncs',
    'counter',
    '{resync}',
    'Times that the caches were emptied',
    (bus): number => bus.resyncs,
  ],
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
  const { engine } = registry;
  const { bus } = engine.replication;
  const stops = [
    record(meter, TYPE_METRICS, () =>
      Array.from(engine.types.all(), (type) => [engine.cleanUp(type), { 'cache.type': type.name }]),
    ),
    ...(bus === undefined ? [] : [record(meter, BUS_METRICS, () => [[bus, {}]])]),
  ];
  return () => stops.forEach((stop) => stop());
}

function record<Of>(
  meter: Meter,
  table: readonly Metric<Of>[],
  subjects: () => [Of, Attributes][],
): () => void {
  const readers = new Map<Observable, (of: Of) => number>();
  for (const [name, kind, unit, description, read] of table) {
    const create = kind === 'counter' ? 'createObservableCounter' : 'createObservableGauge';
    readers.set(meter[create](`cache.${name}`, { unit, description }), read);
  }
  const collect: BatchObservableCallback = (result) => {
    for (const [subject, attributes] of subjects()) {
      for (const [instrument, read] of readers)
        result.observe(instrument, read(subject), attributes);
    }
  };
  const instruments = [...readers.keys()];
  meter.addBatchObservableCallback(collect, instruments);
  return () => meter.removeBatchObservableCallback(collect, instruments);
}
