// npm run bench [-- --quick] [-- measurement…]. One call beside other caches, and the eviction policies.
import { CALLS, CONTESTANTS } from './calls/works.js';
import { environmentFor, library, OUR_BUILDS, OURS, RELEASED } from './library.js';
import { writeTables } from './page.js';
import { isQuick, median, race, ratios, startChild } from './rounds.js';
import { hitRate, readTrace } from './traces.js';

// For `readTrace`.
if (isQuick) process.env.BENCH_QUICK = '1';
const [STARTS, ROUNDS, HITS, MISSES] = isQuick ? [1, 1, 100, 100] : [3, 8, 10_000, 4000];
const PEER = 'layered-loader';
const NAMES = [...new Set([PEER, ...OUR_BUILDS, ...Object.keys(CONTESTANTS)])];

const startWorker = (name, call) =>
  startChild(
    new URL('calls/worker.js', import.meta.url),
    { contestant: name === RELEASED ? OURS : name, call },
    { env: environmentFor(name) },
  );

/** Each contestant's samples of a hit, and of a miss. Several starts even out how well a process happens to be compiled. */
async function samplesOf(call) {
  const [hits, misses] = [NAMES.map(() => []), NAMES.map(() => [])];
  for (let start = 0; start < STARTS; start++) {
    const workers = await Promise.all(NAMES.map((name) => startWorker(name, call)));
    for (const [all, message] of [
      [hits, { isHit: true, count: HITS }],
      [misses, { isHit: false, count: MISSES }],
    ]) {
      const runners = workers.map((worker) => () => worker.ask(message));
      (await race(runners, ROUNDS)).forEach((samples, i) => all[i].push(...samples));
    }
    for (const worker of workers) await worker.stop();
  }
  return { hit: hits, miss: misses };
}

await writeTables({
  async *calls() {
    yield ['call', '', ...NAMES];
    for (const call of Object.keys(CALLS))
      for (const [kind, [peer, ...others]] of Object.entries(await samplesOf(call)))
        yield [
          call,
          kind,
          `${(median(peer) / 1000).toFixed(2)} µs`,
          ...others.map((samples) => `${median(ratios(samples, peer)).toFixed(1)}×`),
        ];
  },

  async *policies() {
    const { CacheRegistry } = await library('core');
    yield ['trace', 'entries', "`'lru'`", "`'s3-fifo'`"];
    for (const [trace, sizes] of [
      ['orm-busy', [625, 10_000]],
      ['web07', [300, 3000]],
    ])
      for (const maxSize of sizes) {
        const keys = readTrace(trace).subarray(0, isQuick ? 1000 : undefined);
        const caches = ['lru', 's3-fifo'].map((policy) =>
          new CacheRegistry({ defaults: { maxSize, policy } }).getCache('Row'),
        );
        yield [trace, maxSize, ...caches.map((cache) => `${hitRate(cache, keys).toFixed(1)}%`)];
      }
  },
});
