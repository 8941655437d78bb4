import { expect, test } from '@jest/globals';
import { metrics } from '@opentelemetry/api';
import { PrometheusExporter } from '@opentelemetry/exporter-prometheus';
import { MeterProvider } from '@opentelemetry/sdk-metrics';
import { CacheConfigError } from 'nestjs-lru-cache/core';
import { recordCacheMetrics } from 'nestjs-lru-cache/otel';
import { freePort } from '../../scripts/servers/processes.js';
import { afterTest, deferred, setup } from '../support/harness.js';

async function startPrometheus() {
  const port = await freePort();
  const exporter = new PrometheusExporter({
    host: '127.0.0.1',
    port,
    preventServerStart: true,
    withoutScopeInfo: true,
  });
  const provider = new MeterProvider({ readers: [exporter] });
  await exporter.startServer();
  afterTest(() => provider.shutdown());
  const scrape = async () => {
    const response = await fetch(`http://127.0.0.1:${port}/metrics`, {
      headers: { connection: 'close' },
    });
    return (await response.text()).split('\n').filter((line) => line.startsWith('cache_'));
  };
  return { provider, scrape };
}

test("Prometheus gets each type's figures, with no key or value, and a reset does not set them back", async () => {
  const { provider, scrape } = await startPrometheus();
  metrics.setGlobalMeterProvider(provider);
  afterTest(() => metrics.disable());
  const { registry, cache, clock } = setup({ maxSize: 1 }, { maxMemory: '1mb' });
  const stop = recordCacheMetrics(registry);
  await cache.getOrLoad('secret', async () => ((clock.time += 250), 'secret'));
  await cache.getOrLoad('other', () => Promise.reject(new Error())).catch(() => {});
  cache.get('secret');
  cache.set('third', 3);
  cache.resetStats();
  const expected = {
    hits_total: 1,
    stale_hits_total: 0,
    misses_total: 2,
    bypasses_total: 0,
    loads_total: 2,
    load_errors_total: 1,
    load_time_total: 0.25,
    evictions_total: 1,
    expirations_total: 0,
    verified_total: 0,
    mismatches_total: 0,
    size: 1,
    weight: 0,
  };
  const lines = Object.entries(expected).map(
    ([name, value]) => `cache_${name}{cache_type="User"} ${value}`,
  );
  expect(await scrape()).toEqual([
    ...lines,
    'cache_removals_total{cache_type="User",cache_cause="size"} 1',
    'cache_memory_used 0',
    'cache_memory_limit 1048576',
  ]);

  registry.getCache('Later');
  expect(await scrape()).toContain('cache_size{cache_type="Later"} 0');
  stop();
  cache.get('third');
  expect(await scrape()).not.toContain('cache_hits_total{cache_type="User"} 2');
});

test('Prometheus gets the state of the bus', async () => {
  const { provider, scrape } = await startPrometheus();
  let receiver;
  const connection = { publish: () => Promise.reject(new Error('down')), close() {} };
  const bus = {
    maxStaleness: 60_000,
    connect: (given) => ((receiver = given), given.fail(new Error('down')), connection),
  };
  const { registry, cache } = setup({}, { bus });
  recordCacheMetrics(registry, provider.getMeter('app'));
  await registry.start();
  cache.delete(1);
  const state = async () =>
    (await scrape())
      .filter((line) => /^cache_bus_(?!peers|write)/.test(line))
      .map((line) => line.slice(10));
  expect(await state()).toEqual(['connected 0', 'serving 0', 'unsent 1', 'resyncs_total 0']);
  receiver.gap();
  receiver.confirm(0);
  expect(await state()).toEqual(['connected 1', 'serving 1', 'unsent 1', 'resyncs_total 1']);
  expect(() => recordCacheMetrics(cache)).toThrow(CacheConfigError);
});

test('it counts the subscribers and the runs of live results', async () => {
  const { provider, scrape } = await startPrometheus();
  const { registry, cache } = setup();
  recordCacheMetrics(registry, provider.getMeter('test'));
  const sent = deferred();
  registry.calls.subscribe(() => cache.get(1), { next: sent.resolve, complete() {} }, {}, 'test');
  await sent.promise;
  expect(await scrape()).toEqual(
    expect.arrayContaining(['cache_live_subscribers 1', 'cache_live_runs_total 1']),
  );
});
