// What the suites share. Each runs in a process of its own, against the built package:
// node suite.js '{ "library", "url", "format": "cjs" | "esm", "tracer": "before" | "after" | "none" }'
// It prints the checks that it ran and those that failed.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { importPackage } from './blog/schema.js';

export const { library, url, format, tracer } = JSON.parse(process.argv[2]);
const require = createRequire(import.meta.url);
export const load = format === 'cjs' ? require : importPackage;
export const textOf = (value) => JSON.stringify(value ?? null);
/** The warnings and errors of the registry. A check fails unless it takes out those that it expects. */
export const complaints = [];

/** Returns a function that counts the spans of statements. */
export function startTracer() {
  const sdk = require('@opentelemetry/sdk-trace-base');
  const { PgInstrumentation } = require('@opentelemetry/instrumentation-pg');
  const exporter = new sdk.InMemorySpanExporter();
  const spanProcessors = [new sdk.SimpleSpanProcessor(exporter)];
  new PgInstrumentation().setTracerProvider(new sdk.BasicTracerProvider({ spanProcessors }));
  require('pg');
  return () => exporter.getFinishedSpans().filter(({ name }) => name.startsWith('pg.query')).length;
}

export async function openRegistry(options) {
  const { CacheRegistry } = await load('nestjs-lru-cache/core');
  const { watchPostgres } = await load('nestjs-lru-cache/pg');
  const name = library.endsWith('4') ? 'postgres4' : 'postgres';
  const driver = library.includes('postgres.js') ? await load(name) : undefined;
  return new CacheRegistry({
    database: watchPostgres({ driver }),
    // The checks count on each hit, and a busy machine lets a lease lapse.
    bus: false,
    onWarning: (warning) => complaints.push(warning),
    onError: (error) => complaints.push(error.stack),
    ...options,
  });
}

export async function runChecks(checks, beforeEach) {
  const failures = {};
  for (const [name, check] of Object.entries(checks)) {
    await beforeEach();
    try {
      await check();
      assert.deepEqual(complaints, []);
    } catch (error) {
      failures[name] = [
        error.code === 'ERR_ASSERTION' ? error.message : error.stack,
        ...complaints,
      ].join('\n');
    }
    complaints.length = 0;
  }
  const build = require.cache[require.resolve('../../../dist/cjs/pg.js')] ? 'cjs' : 'esm';
  console.log(JSON.stringify({ build, checks: Object.keys(checks).length, failures }));
}
