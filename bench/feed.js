// npm run bench:feed [-- --quick] . A full run writes docs/performance.md.
import assert from 'node:assert/strict';
import { execFile, execFileSync } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import pg from 'pg';
import { startPostgres } from '../scripts/servers/postgres.js';
import { findProgram, startRedis } from '../scripts/servers/processes.js';
import { library } from './library.js';
import { table, writeSections } from './page.js';
import { isQuick, median, quantile } from './rounds.js';

const SCALE = isQuick ? 0.03 : 1;
const ROUNDS = isQuick ? 1 : 3;
const ENTRIES = 5000 * SCALE;
const ROWS = 300_000 * SCALE;
const WRITER = fileURLToPath(new URL('feed-writer.js', import.meta.url));
const SCHEMA = `
  CREATE TABLE items (id int PRIMARY KEY, shop int, sku text, stock int, price numeric, seen timestamptz);
  INSERT INTO items SELECT i, i % 100, md5(i::text), 0, 9.99, now() FROM generate_series(0, ${ROWS + ENTRIES}) i;
  CREATE PUBLICATION cache FOR ALL TABLES;`;

const { CacheRegistry, CacheTimeoutError } = await library('core');
const { watchPostgres } = await library('pg');

const now = () => Number(process.hrtime.bigint()) / 1e6;
const show = (n) => n.toLocaleString('en', { maximumSignificantDigits: 3 });
const writerArgs = (work) => [WRITER, JSON.stringify({ url: server.url, ...work })];

const lines = [['what', 'figure']];
function report(what, figure) {
  lines.push([what, figure]);
  console.log(`${what}: ${figure}`);
}

async function ask(text) {
  const client = new pg.Client(server.url);
  client[Symbol.for('nestjs-lru-cache.unwatched')] = true;
  await client.connect();
  const result = await client.query(text).finally(() => client.end());
  return Object.values(result.rows?.[0] ?? {})[0];
}

/** A backlog may take a slow machine longer than one `sync()` waits. */
const catchUp = (registry, tries = 6) =>
  registry.sync().catch((error) => {
    if (!(error instanceof CacheTimeoutError) || tries === 1) throw error;
    return catchUp(registry, tries - 1);
  });

/** A registry that follows the feed. Any error or warning means that something else was measured. */
async function withInstance({ maxStaleness, bus }, work) {
  const problems = [];
  const registry = new CacheRegistry({
    bus,
    database: watchPostgres({ feed: { url: server.url, publication: 'cache', maxStaleness } }),
    defaults: { maxSize: ENTRIES },
    onError: (error) => problems.push(error),
    onWarning: (warning) => problems.push(warning),
  });
  const pool = new pg.Pool({ connectionString: server.url });
  const cache = registry.getCache('Item');
  const find = async (id) => (await pool.query('SELECT * FROM items WHERE id = $1', [id])).rows[0];
  async function fill() {
    await find(0);
    await registry.sync();
    for (let id = 0; id < ENTRIES; id++) await cache.getOrLoad(id, find);
    assert.equal(cache.getSize(), ENTRIES);
  }
  try {
    await registry.start();
    await registry.sync();
    const result = await work({ registry, cache, fill });
    assert.deepEqual(problems, []);
    return result;
  } finally {
    await registry.close();
    await pool.end();
  }
}

/** Each write changes another cached row. The clock starts before the writer sends its statement. */
async function measureDelay(what, { registry, fill }) {
  const rounds = [];
  let evicted;
  registry.registerCacheChangedHandler(({ Item }) => {
    for (const { key } of Item.invalidations) evicted[key] = now();
  });
  for (let round = 0; round < ROUNDS; round++) {
    evicted = [];
    await fill();
    const args = writerArgs({ perSecond: 1000, rows: ENTRIES });
    const { sent, answered } = JSON.parse(
      (await promisify(execFile)(process.execPath, args)).stdout,
    );
    await registry.sync();
    const delays = sent.map((time, id) => evicted[id] - time);
    assert.ok(
      delays.every((delay) => delay > 0),
      'Each row is evicted by its own write.',
    );
    const statements = sent.map((time, id) => answered[id] - time);
    rounds.push([delays, statements].flatMap((times) => [median(times), quantile(times, 0.99)]));
  }
  const [p50, p99, own50, own99] = [0, 1, 2, 3].map((i) => median(rounds.map((round) => round[i])));
  const figure = `median ${show(p50)} ms, p99 ${show(p99)} ms; the statement itself ${show(own50)} and ${show(own99)} ms`;
  report(`Delay at 1,000 writes a second, ${what}`, figure);
}

const MEASUREMENTS = {
  delay: () => withInstance({}, (instance) => measureDelay('on the leader', instance)),

  async follower() {
    if (!findProgram('redis-server')) return console.log('No redis-server, so no follower.');
    const [redis, { redisBus }] = [await startRedis(), await library('redis')];
    const onBus = () => ({ bus: redisBus({ url: redis.url, namespace: 'bench' }) });
    try {
      await withInstance(onBus(), ({ cache }) => {
        // The leader sees the follower's statements too, and would warn that it caches none.
        cache.get(0);
        return withInstance(onBus(), (follower) => measureDelay('on a follower', follower));
      });
      const { Redis } = await import('ioredis');
      const admin = new Redis(redis.url);
      const stats = await admin.info('stats').finally(() => admin.disconnect());
      const bytes = Number(/total_net_input_bytes:(\d+)/.exec(stats)[1]);
      report('Bytes into Redis for each commit', show(bytes / (ROUNDS * ENTRIES)));
    } finally {
      await redis.stop();
    }
  },

  /** The writer runs while this process is blocked, so the backlog is followed at full speed. */
  rows: () =>
    withInstance({ maxStaleness: '1m' }, async ({ registry, cache, fill }) => {
      for (const [perCommit, rows] of [
        [1, ROWS / 6],
        [100, ROWS / 3],
        [ROWS, ROWS],
      ]) {
        const [rates, costs] = [[], []];
        for (let round = 0; round < ROUNDS; round++) {
          await fill();
          execFileSync(process.execPath, writerArgs({ rows, perCommit, from: ENTRIES / 2 }));
          const [start, usage] = [now(), process.cpuUsage()];
          await catchUp(registry);
          const { user, system } = process.cpuUsage(usage);
          costs.push((user + system) / rows);
          rates.push((1000 * rows) / (now() - start));
          assert.equal(cache.getSize(), perCommit > 1000 ? 0 : ENTRIES / 2);
        }
        const rate = median(rates);
        report(
          `Rows a second, ${show(perCommit)} to a commit`,
          `${show(rate)}, at ${show(median(costs))} µs of this process each`,
        );
      }
    }),

  async idle() {
    const seconds = 60 * SCALE;
    const position = async () => Number(await ask(`SELECT pg_current_wal_insert_lsn() - '0/0'`));
    await ask('CHECKPOINT');
    await withInstance({}, async ({ registry }) => {
      // The server writes once more, within 15 seconds of the last write.
      await sleep(32_000 * SCALE);
      const before = await position();
      await sleep(1000 * seconds);
      const bytes = (await position()) - before;
      assert.equal(registry.getHealth().feed.status, 'up');
      const figure = `${bytes} bytes in ${show(seconds)} s, or ${show((bytes * 86.4) / seconds)} kB a day`;
      report('Log of an idle feed', figure);
    });
  },

  /** A round after a write of a row, which must look at the whole catalog. */
  async round() {
    const columns = Array.from({ length: 14 }, (_, i) => `c${i} int`);
    let tables = 1;
    for (const wanted of [100, 1000].map((count) => Math.ceil(count * SCALE))) {
      for (; tables < wanted; tables++)
        await ask(`CREATE TABLE t${tables} (id int PRIMARY KEY, ${columns})`);
      await ask('ANALYZE');
      await withInstance({}, async ({ registry }) => {
        const times = [];
        while (times.length < 30) {
          await ask('UPDATE items SET stock = 0 WHERE id = 0');
          const start = now();
          await registry.sync();
          times.push(now() - start);
        }
        report(`sync() with ${show(wanted)} tables of 15 columns`, `${show(median(times))} ms`);
      });
    }
  },
};

const server = await startPostgres({
  settings: { wal_level: 'logical', shared_buffers: '256MB', autovacuum: 'off' },
});
try {
  await ask(SCHEMA);
  await ask('VACUUM ANALYZE');
  for (const measure of Object.values(MEASUREMENTS)) await measure();
  writeSections({ feed: table(lines) });
} finally {
  await server.stop();
}
