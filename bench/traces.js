// Access traces of a web shop: headissue GmbH, Jens Wilke, CC BY 4.0. They are not in this repository.
import { execFileSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const FOLDER = process.env.TRACES ?? fileURLToPath(new URL('../../shared/traces', import.meta.url));
const traces = new Map();

export const hasTraces = existsSync(join(FOLDER, 'orm-busy.trace.xz'));

/** One key for each access. */
export function readTrace(name) {
  // A quick run only shows that the benchmark works, for which any skewed keys will do.
  if (!hasTraces && process.env.BENCH_QUICK)
    return Int32Array.from({ length: 100_000 }, (_, i) =>
      Math.floor(20_000 * ((i * 0.618034) % 1) ** 4),
    );
  if (!hasTraces)
    throw new Error('Set TRACES to a folder with orm-busy.trace.xz and web07.trace.xz.');
  if (!traces.has(name)) {
    const bytes = execFileSync('xz', ['-dc', join(FOLDER, `${name}.trace.xz`)], { maxBuffer: 1e9 });
    traces.set(name, new Int32Array(Uint8Array.from(bytes.swap32()).buffer));
  }
  return traces.get(name);
}

/** In per cent, from an empty cache. */
export function hitRate(cache, keys) {
  for (const key of keys) if (cache.get(key) === undefined) cache.set(key, true);
  return 100 * cache.getStats().hitRate;
}
