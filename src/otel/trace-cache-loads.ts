import { type Span, SpanStatusCode, trace, type Tracer } from '@opentelemetry/api';
import { type CacheRegistry, checkValue, isThenable } from '../adapter-api.js';
import { REGISTRY } from './record-cache-metrics.js';

/**
 * Gives each load a span, in which the method's own spans nest. A hit has none, and does no extra work. The span
 * holds no key or value, and of an error only its name.
 *
 * @returns A function that stops the tracing.
 */
export function traceCacheLoads(
  registry: CacheRegistry,
  tracer: Tracer = trace.getTracer('nestjs-lru-cache'),
): () => void {
  checkValue('traceCacheLoads', 'the registry', registry, REGISTRY);
  const { engine } = registry;
  const aroundLoad: typeof engine.aroundLoad = (name, type, fetch) =>
    tracer.startActiveSpan(`cache.load ${name}`, { attributes: { 'cache.type': type } }, (span) => {
      try {
        const result = fetch();
        if (!isThenable(result)) return end(span, result);
        return Promise.resolve(result).then(
          (value) => end(span, value),
          (error: unknown) => fail(span, error),
        );
      } catch (error) {
        return fail(span, error);
      }
    });
  engine.aroundLoad = aroundLoad;
  return () => {
    if (engine.aroundLoad === aroundLoad) engine.aroundLoad = undefined;
  };
}

function end(span: Span, result: unknown): unknown {
  span.end();
  return result;
}

function fail(span: Span, error: unknown): never {
  span.setAttribute('error.type', error instanceof Error ? error.name : typeof error);
  span.setStatus({ code: SpanStatusCode.ERROR }).end();
  throw error;
}
