import assert from 'node:assert/strict';
import autocannon from 'autocannon';
import { startRedis } from '../scripts/servers/processes.js';
import { CALLS, PAGES } from './call-works.js';
import { cacheWith, LOADING, PLAIN } from './contestants.js';
import { ROW } from './http-works.js';
import { environmentFor, OUR_BUILDS, OURS, RELEASED } from './library.js';
import { isQuick, startChild } from './rounds.js';
import { hitRate, readTrace } from './traces.js';

// The workers inherit it.
if (isQuick) process.env.BENCH_QUICK = '1';
export const ROUNDS = isQuick ? 1 : 15;
export const KINDS = ['numbers', 'strings'];
const scaled = (count) => (isQuick ? count / 100 : count);

const startWorker = ({ name, ...settings }) =>
  startChild(
    new URL('worker.js', import.meta.url),
    { ...settings, name: name === RELEASED ? OURS : name },
    { execArgv: ['--expose-gc'], env: environmentFor(name) },
  );

function summary(samples) {
  const sorted = samples.toSorted((a, b) => a - b);
  const at = (share) => sorted[Math.floor(share * (sorted.length - 1))];
  return { median: at(0.5), spread: (at(0.75) - at(0.25)) / at(0.5), p99: at(0.99) };
}

/**
 * Runs each entry of `field` in a process of its own. They take turns, so that a slow moment of the machine
 * hits all alike. A process's first round warms up. `starts` evens out how well one happens to be compiled.
 */
async function race(field, { rounds = ROUNDS, starts = 1, round = (worker) => worker.ask() } = {}) {
  const runners = Object.entries(field).map(([label, settings]) => ({
    label,
    settings,
    samples: [],
  }));
  for (let start = 0; start < (isQuick ? 1 : starts); start++) {
    await Promise.all(runners.map(async (it) => (it.worker = await startWorker(it.settings))));
    for (let i = 0; i <= rounds; i++) {
      for (const { worker, samples } of i % 2 ? runners.toReversed() : runners) {
        const sample = await round(worker);
        if (i > 0) samples.push(sample);
      }
      process.stdout.write('.');
    }
    for (const { worker } of runners) await worker.stop();
  }
  return Object.fromEntries(runners.map(({ label, samples }) => [label, summary(samples)]));
}

const fieldOf = (names, settings) =>
  Object.fromEntries(names.map((name) => [name, { name, ...settings }]));

const namesIn = (contestants) => [...new Set([...OUR_BUILDS, ...Object.keys(contestants)])];

async function byKey(keys, measure) {
  const results = {};
  for (const key of keys) results[key] = await measure(key);
  return results;
}

const raceKinds = (work, contestants, hitsOnly, count) =>
  byKey(KINDS, (kind) =>
    race(fieldOf(namesIn(contestants), { work, kind, hitsOnly, count: scaled(count) }), {
      starts: 3,
    }),
  );

async function withRedis(measure) {
  const redis = await startRedis();
  return measure(redis.url).finally(redis.stop);
}

/** Three instances write at `perSecond` together, and each hears the other two. */
async function busRun(replicas, perSecond, seconds) {
  const each = Math.round((perSecond * seconds) / replicas.length);
  const start = performance.now();
  await Promise.all(replicas.map(({ ask }) => ask({ perSecond: each / seconds, seconds })));
  const heard = await Promise.all(replicas.map(({ ask }) => ask({ perSecond: 0, seconds })));
  const elapsed = (performance.now() - start) / 1000;
  for (const delays of heard)
    assert.ok(Math.abs(delays.length - 2 * each) <= 2, 'a write was not heard');
  process.stdout.write('.');
  return { ...summary(heard.flat()), perSecond: (each * replicas.length) / elapsed };
}

async function soak(work) {
  const worker = await startWorker({ work, count: scaled(1e6) / (isQuick ? 10 : 1) });
  const megabytes = [];
  while (megabytes.length < 10)
    megabytes.push(await worker.ask().finally(() => process.stdout.write('.')));
  await worker.stop();
  return megabytes;
}

export const MEASUREMENTS = {
  loadingHit: () => raceKinds('loading', LOADING, true, 70_000),
  loadingMixed: () => raceKinds('loading', LOADING, false, 70_000),
  plainHit: () => raceKinds('plain', PLAIN, true, 1_000_000),
  plainMixed: () => raceKinds('plain', PLAIN, false, 500_000),
  features: () => {
    const names = [
      'hit by primary key',
      'hit by alternate key',
      'hit by object key',
      'hit inside a transaction',
      'hit inside a transaction that has written',
      'write with a listener',
      'write in a transaction of 10, with a listener',
    ];
    return race(fieldOf(names, { work: 'feature', count: scaled(100_000) }));
  },
  growth: () =>
    byKey(isQuick ? [1e3] : [1e3, 1e4, 1e5, 1e6], (size) =>
      race(fieldOf(['Map', OURS, 'with a ttl'], { work: 'growth', size, count: scaled(400_000) })),
    ),
  transactions: () =>
    race(
      Object.fromEntries(
        [1e4, 1e5].map((size) => [size, { work: 'transaction', size: scaled(size) }]),
      ),
    ),
  heap: () =>
    race(fieldOf(['Map', ...namesIn(PLAIN)], { work: 'heap', size: scaled(1e6) }), {
      rounds: 1,
    }),
  soak: () => soak('soak'),
  calls: () =>
    byKey(Object.keys(CALLS), (call) =>
      race(fieldOf(namesIn(CALLS[call]), { work: 'call', call, count: scaled(70_000) }), {
        starts: 3,
      }),
    ),
  async copies() {
    const all = await race(
      Object.fromEntries(
        Object.keys(PAGES).flatMap((name) => [
          [`hit ${name}`, { work: 'copy', name, isHit: true, count: scaled(5000) }],
          [`miss ${name}`, { work: 'copy', name, isHit: false, count: scaled(1000) }],
        ]),
      ),
      { starts: 3 },
    );
    return byKey(Object.keys(PAGES), (name) => ({
      hit: all[`hit ${name}`],
      miss: all[`miss ${name}`],
    }));
  },
  trackedHit: () =>
    race(fieldOf(['untracked', 'tracked'], { work: 'trackedHit', count: scaled(70_000) }), {
      rounds: 3 * ROUNDS,
    }),
  trackedWrite: () =>
    byKey([1, 100], (dependents) =>
      race(
        Object.fromEntries(
          [1e4, 1e6].map((size) => [
            size,
            { work: 'trackedWrite', size: isQuick ? 1e4 : size, dependents, count: 2000 },
          ]),
        ),
      ),
    ),
  trackedSoak: () => soak('trackedSoak'),
  http: () =>
    race(
      fieldOf(
        [
          'constant',
          '@Cached',
          '@Cached with transactions',
          'an empty interceptor',
          'CacheInterceptor',
        ],
        {
          work: 'server',
        },
      ),
      {
        rounds: isQuick ? 1 : 19,
        async round(worker) {
          const length = isQuick ? { amount: 100 } : { duration: 1 };
          const result = await autocannon({
            url: await worker.ask(),
            connections: 20,
            expectBody: JSON.stringify(ROW),
            ...length,
          });
          assert.equal(result.errors + result.non2xx + result.mismatches, 0);
          return result.requests.total / result.duration;
        },
      },
    ),
  bus: () =>
    withRedis(async (url) => {
      const hit = {
        work: 'loading',
        name: OURS,
        kind: 'numbers',
        hitsOnly: true,
        count: scaled(100_000),
      };
      const hits = await race({ off: hit, on: { ...hit, busUrl: url } }, { rounds: 5 * ROUNDS });
      const replicas = await Promise.all(
        [0, 1, 2].map(() => startWorker({ work: 'replica', url })),
      );
      await busRun(replicas, 3000, isQuick ? 0.1 : 1);
      const rates = await byKey([1000, 20_000, 60_000], (rate) =>
        busRun(replicas, rate, isQuick ? 0.1 : 5),
      );
      for (const { stop } of replicas) await stop();
      return { hits, rates };
    }),
  store: () =>
    withRedis((url) =>
      race(
        fieldOf(['no store', 'found in the store', 'not in the store'], {
          work: 'store',
          url,
          count: scaled(1000),
        }),
      ),
    ),
  async hitRates() {
    const sizes = {
      'orm-busy': [625, 1250, 2500, 5000, 10_000],
      web07: [300, 600, 1200, 2000, 3000],
    };
    return byKey(Object.keys(sizes), (trace) =>
      byKey(['lru', 's3-fifo'], (policy) =>
        byKey(sizes[trace], async (maxSize) => {
          const keys = readTrace(trace);
          return hitRate(
            await cacheWith({ maxSize, policy }),
            keys.subarray(0, scaled(keys.length)),
          );
        }),
      ),
    );
  },
};
