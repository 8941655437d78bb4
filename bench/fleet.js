// npm run bench:fleet [-- --quick]. Several instances of one app, with no cache, the default and 'eventual'.
import { startPostgres } from '../scripts/servers/postgres.js';
import { startRedis } from '../scripts/servers/processes.js';
import { SCHEMA, startInstance } from '../test/fleet/fleet.js';
import { table, writeSections } from './page.js';
import { isQuick, median, race, ratios, runSql, startChild } from './rounds.js';

const SIZES = isQuick ? [2] : [2, 5, 10];
const [ROUNDS, REQUESTS, WRITES] = isQuick ? [1, 50, 5] : [8, 1500, 40];
const CLIENTS = 16;
const POSTS = 200;

const [server, redis] = [
  await startPostgres({ settings: { max_connections: 300 } }),
  await startRedis(),
];
const startProxy = (port, isPostgres) =>
  startChild(new URL('proxy.js', import.meta.url), { port, isPostgres });
const proxies = [await startProxy(server.port, true), await startProxy(redis.port, false)];
let serial = 0;

const CONTESTANTS = {
  'no cache': () => ({ hasCache: false }),
  default: () => ({}),
  "`'eventual'`": () => ({ options: { consistency: 'eventual' } }),
  Redis: (port) => ({ redis: { url: `redis://127.0.0.1:${port}`, namespace: `fleet${serial}` } }),
};

async function startFleet(size, settingsOf, isFar) {
  const name = `fleet${++serial}`;
  await runSql(server.url, `CREATE DATABASE ${name}`);
  await runSql(server.urlOf(name), SCHEMA);
  const [port, redisPort] = isFar
    ? proxies.map(({ greeting }) => greeting)
    : [server.port, redis.port];
  const settings = {
    url: `postgres://postgres@127.0.0.1:${port}/${name}`,
    ...settingsOf(redisPort),
  };
  return Promise.all(Array.from({ length: size }, () => startInstance(settings)));
}

/** Requests a second. One in twenty is a write, and low ids are the popular ones. */
async function throughput(fleet, count = REQUESTS) {
  const start = performance.now();
  let sent = 0;
  async function client() {
    for (let n = sent++; n < count; n = sent++) {
      const instance = fleet[Math.floor(Math.random() * fleet.length)];
      const id = Math.floor(POSTS * Math.random() ** 3);
      await (n % 20
        ? instance.send('GET', `/posts/${id}`)
        : instance.send('PUT', `/posts/${id}/${++serial}`));
    }
  }
  await Promise.all(Array.from({ length: CLIENTS }, client));
  return (1000 * count) / (performance.now() - start);
}

/** The median time of a call, one at a time, while every instance holds a lease. */
async function latency(fleet, method, path) {
  for (let i = 0; i < 2; i++) await Promise.all(fleet.map((it) => it.send('GET', '/posts/0')));
  const times = [];
  for (let i = 0; i < WRITES; i++) {
    const start = performance.now();
    await fleet[0].send(method, path());
    times.push(performance.now() - start);
  }
  return median(times);
}

const write = (fleet) => latency(fleet, 'PUT', () => `/posts/1/${++serial}`);
/** All that the cache adds to this transaction comes before its COMMIT, and so while it holds the row's lock. */
const transaction = (fleet) => latency(fleet, 'PUT', () => `/counters/1/${++serial}/transaction`);

async function* measure(size, isFar) {
  const fleets = [];
  for (const settingsOf of Object.values(CONTESTANTS))
    fleets.push(await startFleet(size, settingsOf, isFar));
  for (const fleet of fleets) await throughput(fleet, (REQUESTS * size) / 2);
  const raced = (work, rounds) =>
    race(
      fleets.map((fleet) => () => work(fleet)),
      rounds,
    );
  const rates = await raced(throughput, ROUNDS);
  const [writes, locks] = [
    await raced(write, Math.ceil(ROUNDS / 2)),
    await raced(transaction, Math.ceil(ROUNDS / 2)),
  ];
  await Promise.all(fleets.flat().map(({ stop }) => stop()));
  const added = (samples, i) =>
    `${median(samples[i].map((ms, round) => ms - samples[0][round])).toFixed(1)} ms`;

  for (const [i, name] of Object.keys(CONTESTANTS).entries())
    if (i > 0)
      yield [
        size,
        isFar ? '1 ms' : 'loopback',
        `${median(writes[0]).toFixed(2)} ms`,
        name,
        `${median(ratios(rates[i], rates[0])).toFixed(2)}×`,
        added(writes, i),
        added(locks, i),
      ];
}

const rows = [
  [
    'instances',
    'round trip',
    'a write with no cache',
    'setting',
    'requests',
    'added to a write',
    'added to a lock',
  ],
];
for (const proxy of proxies) await proxy.ask({ delay: 1 });
for (const size of SIZES)
  for (const isFar of [false, true])
    for await (const row of measure(size, isFar)) console.log(rows[rows.push(row) - 1].join('\t'));
for (const part of [...proxies, server, redis]) await part.stop();
writeSections({ fleet: table(rows) });
