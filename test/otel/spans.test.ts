import { expect, test } from '@jest/globals';
import { SpanStatusCode } from '@opentelemetry/api';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';
import { Cached, CacheConfigError } from 'nestjs-lru-cache';
import { traceCacheLoads } from 'nestjs-lru-cache/otel';
import { boom, throws } from '../support/harness.js';
import { serviceWith } from '../support/nest.js';

async function traced(method) {
  const exporter = new InMemorySpanExporter();
  const provider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  const context = await serviceWith(Cached('User'), method);
  // A method's first call shows whether it is async.
  await context.call(0);
  const stop = traceCacheLoads(context.registry, provider.getTracer('test'));
  const spans = async () => (
    await provider.forceFlush(),
    exporter
      .getFinishedSpans()
      .map(({ name, attributes, status }) => [name, attributes, status.code])
  );
  return { ...context, stop, spans };
}

test.each([
  ['sync', (id) => id],
  ['async', async (id) => id],
])('a %s load has a span without its key, and a hit has none', async (_name, method) => {
  const { call, spans, stop } = await traced(method);
  expect([await call('secret'), await call('secret')]).toEqual(['secret', 'secret']);
  stop();
  await call('other');
  expect(await spans()).toEqual([
    ['cache.load Service.method', { 'cache.type': 'User' }, SpanStatusCode.UNSET],
  ]);
});

test.each([
  ['sync', (id) => id === 0 || throws()],
  ['async', async (id) => id === 0 || throws()],
])(
  "a %s load's error reaches the caller, and its span has only the error's name",
  async (_name, method) => {
    const { call, spans } = await traced(method);
    await expect((async () => call(1))()).rejects.toBe(boom);
    expect(await spans()).toEqual([
      [
        'cache.load Service.method',
        { 'cache.type': 'User', 'error.type': 'Error' },
        SpanStatusCode.ERROR,
      ],
    ]);
  },
);

test('only a registry can be traced', () => {
  expect(() => traceCacheLoads({})).toThrow(CacheConfigError);
});
