import { describe, expect, test } from '@jest/globals';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { recordCacheMetrics } from 'nestjs-lru-cache/otel';
import { fakeDatabase } from '../core/fake-database.js';
import { memoryBus } from '../core/memory-bus.js';
import { setUpQueries } from '../pg/queries/support.js';
import { RENAME, useServer } from '../pg/support.js';
import { afterTest, setup, throws, USER, user } from '../support/harness.js';
import { instance } from '../support/instances.js';

class Reader extends MetricReader {
  async onShutdown() {}
  async onForceFlush() {}
}

/** `figures(name)` gives a metric's values by their attributes. */
function startMeter() {
  const reader = new Reader();
  const provider = new MeterProvider({ readers: [reader] });
  afterTest(() => provider.shutdown());
  const figures = async (name) => {
    const { metrics } = (await reader.collect()).resourceMetrics.scopeMetrics[0];
    const points = metrics.find(({ descriptor }) => descriptor.name === name)?.dataPoints ?? [];
    return Object.fromEntries(points.map((p) => [Object.values(p.attributes).join(' '), p.value]));
  };
  return { meter: provider.getMeter('test'), figures };
}

test('bypasses, verified hits and mismatches are counted by type', async () => {
  const { meter, figures } = startMeter();
  const { registry, cache } = setup({ verify: 1 }, { caches: { Own: { vary: () => null } } });
  recordCacheMetrics(registry, meter);
  for (const value of ['a', 'a', 'a', 'b']) await cache.getOrLoad(1, () => value);
  await registry.getCache('Own').getOrLoad(1, () => 1);
  await registry.sync();
  expect(await figures('cache.bypasses')).toEqual({ User: 0, Own: 1 });
  expect(await figures('cache.verified')).toEqual({ User: 3, Own: 0 });
  expect(await figures('cache.mismatches')).toEqual({ User: 1, Own: 0 });
});

test('the entries that writes removed are counted by cause, each once', async () => {
  const { meter, figures } = startMeter();
  const { registry, cache } = setup(
    { ...USER, tags: (u) => `t${u.id}` },
    { caches: { Page: { track: true } } },
  );
  recordCacheMetrics(registry, meter);
  const find = (id) => cache.getOrLoad(id, () => user(id));
  for (const id of [1, 2, 3, 4, 5]) await find(id);
  await registry.getCache('Page').getOrLoad(1, find);
  cache.delete(1);
  registry.transaction(() => cache.delete(2));
  cache.delete('absent');
  registry.invalidateTags('t3');
  cache.set(6, user(6, '4@x'));
  await registry.transaction(async () => throws(await find(7))).catch(() => {});
  cache.clear();
  expect(await figures('cache.invalidations')).toEqual({
    'User delete': 2,
    'User tag': 1,
    'User conflict': 1,
    'User rollback': 1,
    'User clear': 2,
    'Page dependency': 1,
  });
});

test("each part's health is a gauge, and of two registries the worse counts", async () => {
  const { meter, figures } = startMeter();
  const parts = { database: { status: 'up' }, feed: { status: 'down', reason: 'No slot.' } };
  const database = fakeDatabase({ health: () => parts });
  const first = await instance({ ttl: 1, store: new Map() }, { bus: memoryBus(), database });
  const second = await instance({}, { bus: memoryBus() });
  for (const { registry } of [first, second]) recordCacheMetrics(registry, meter);
  expect(await figures('cache.up')).toEqual({ bus: 1, store: 1, database: 1, feed: 0 });
  await second.registry.close();
  parts.feed = { status: 'up' };
  expect(await figures('cache.up')).toEqual({ bus: 0, store: 1, database: 1, feed: 1 });
});

test('two registries on one meter add up, once each, and a stop sets no counter back', async () => {
  const { meter, figures } = startMeter();
  const [first, second] = [setup(), setup()];
  const stops = [first, first, second].map(({ registry }) => recordCacheMetrics(registry, meter));
  const hit = ({ cache }) => (cache.set(1, 1), cache.get(1));
  [first, first, second].forEach(hit);
  const totals = async () => [
    (await figures('cache.hits')).User,
    (await figures('cache.size')).User,
  ];
  expect(await totals()).toEqual([3, 2]);
  stops[0]();
  stops[0]();
  expect(await totals()).toEqual([3, 2]);
  stops[1]();
  [first, second].forEach(hit);
  expect(await totals()).toEqual([4, 1]);
  recordCacheMetrics(first.registry, meter);
  expect(await totals()).toEqual([5, 2]);
});

describe('on PostgreSQL', () => {
  const server = useServer();

  test("queries' counts and their memory are recorded", async () => {
    const { meter, figures } = startMeter();
    const { registry, client, name } = await setUpQueries(server);
    recordCacheMetrics(registry, meter);
    for (const id of [1, 1, 1, 2]) await name(client, id);
    await client.query(RENAME, [2, 'new']);
    const counts = ['hits', 'misses', 'size'].map((it) => figures(`cache.queries.${it}`));
    expect(await Promise.all(counts)).toEqual([{ '': 2 }, { '': 2 }, { '': 1 }]);
    const { '': used } = await figures('cache.memory.used');
    expect([used > 0, used]).toEqual([true, registry.getReport().memory.used]);
  });
});
