/* One seed: a schema, and rounds of one write and many reads, whose cached results must be the database's. */
import { setTimeout as sleep } from 'node:timers/promises';
import { CacheRegistry } from 'nestjs-lru-cache/core';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import pg from 'pg';
import utils from 'pg/lib/utils.js';
import {
  attempt,
  connectUnwatched,
  createSchema,
  format,
  nextWrite,
  noCounts,
  RAW,
  readsOf,
  ROUNDS,
  SETTINGS,
  sync,
  WrongAnswer,
} from './common.js';
import { Random } from './random.js';

export { noCounts, WrongAnswer };
export { runQuerySeed } from './run-queries.js';

const LIVE_EVERY = 2;

async function answer(client, read) {
  return format(
    await client.query({ name: `r${read.key}`, text: read.text, values: read.values, ...RAW }),
    read,
  );
}

/** In one text, since it is the round trips that take the time. */
async function askAll(judge, reads) {
  const statements = reads.flatMap(({ key, text, values }) => {
    const args = values.map((value) => pg.escapeLiteral(utils.prepareValue(value))).join();
    const execute = `EXECUTE r${key}${args && ` (${args})`}`;
    if (judge.prepared.has(key)) return execute;
    judge.prepared.add(key);
    return [`PREPARE r${key} AS ${text}`, execute];
  });
  const results = [await judge.query({ text: statements.join(';'), ...RAW })].flat();
  return results.filter(({ command }) => command === 'SELECT').map((it, i) => format(it, reads[i]));
}

/**
 * Rejects with a `WrongAnswer`. It empties the database at `url`.
 * @param options.only - The number of one read, to repeat a failure quickly.
 */
export async function runSeed(
  url,
  seed,
  { verify = 0, only = 0, hasLive = false, counts = noCounts() } = {},
) {
  const config = { connectionString: url, options: SETTINGS };
  const judge = await connectUnwatched(config);
  const app = new pg.Client({ ...config, pipeline: true });
  const follower = new pg.Client({ ...config, pipeline: true });
  const errors = [];
  const registry = new CacheRegistry({
    database: watchPostgres(),
    bus: false,
    defaults: { verify },
    onError: (error) => errors.push(error),
    onWarning: () => {},
  });
  try {
    const schema = await createSchema(seed, judge);
    await Promise.all([app, follower].map((it) => it.connect().then(() => it.query('SELECT 1'))));
    const cache = registry.getCache<string>('Read');
    const known = new Map();
    const live = new Map();
    let write;
    /** A round without a hit may have lacked the catalog. `sync` is too slow to call in every round. */
    let hasHit = false;

    function fail(read, what) {
      throw new WrongAnswer(seed, schema, read, what, write);
    }

    async function call(read) {
      let isHit = true;
      try {
        const cached = await cache.getOrLoad(read.key, () => ((isHit = false), answer(app, read)));
        counts.calls++;
        return isHit ? [{ read, cached }] : [];
      } catch (error) {
        if (!(error instanceof pg.DatabaseError)) throw error;
        read.fails = true;
        return [];
      }
    }

    /** Some reads are also live results. Each stays subscribed through the writes of several rounds. */
    async function checkLive(reads) {
      const followed = reads.filter(({ key, fails }) => !fails && key % LIVE_EVERY === 0);
      for (const [read, { unsubscribe }] of live)
        if (!followed.includes(read) && live.delete(read)) unsubscribe();
      for (const read of followed) if (!live.has(read)) live.set(read, subscribe(read));
      // A run that the cache could not vouch for is soon followed by another.
      const isBusy = ({ state, retryMs }) => state === 'due' || (retryMs > 0 && retryMs <= 200);
      while ([...registry.engine.subscribers.all].some(isBusy)) await sleep(1);
      const working = followed.filter((read) => !live.get(read).hasFailed);
      if (working.length === 0) return;
      (await askAll(judge, working)).forEach((fresh, i) => {
        const { last } = live.get(working[i]);
        if (fresh !== last) fail(working[i], `Live:\n${last}\nFresh:\n${fresh}`);
        counts.live++;
      });
    }

    function subscribe(read) {
      const held = { last: undefined, hasFailed: false, unsubscribe: undefined };
      const observer = {
        next: (value) => (held.last = value),
        error: (error) => (
          (held.hasFailed = true),
          error instanceof pg.DatabaseError || errors.push(error)
        ),
        complete() {},
      };
      held.unsubscribe = registry.calls.subscribe(
        () => answer(follower, read),
        observer,
        {},
        'live',
      );
      return held;
    }

    async function checkAll(reads) {
      if (!hasHit || write?.text.includes('ALTER')) await sync(registry);
      const hits = [];
      // The cache verifies only a few hits at a time.
      if (verify) for (const read of reads) hits.push(...(await call(read)));
      else hits.push(...(await Promise.all(reads.map(call))).flat());
      const answers = await askAll(
        judge,
        hits.map(({ read }) => read),
      );
      counts.hits += hits.length;
      hits.forEach(({ read, cached }, i) => {
        if (answers[i] !== cached) fail(read, `Cached:\n${cached}\nFresh:\n${answers[i]}`);
      });
      hasHit = hits.length > 0;
      if (hasLive) await checkLive(reads);
      if (verify) await sync(registry);
      if (errors.length > 0) fail(known.get(Number(errors[0].key)), errors[0].stack);
    }

    const rounds = only ? Math.min(only / 2, ROUNDS) : ROUNDS;
    for (let round = 0; round < rounds; round++) {
      const random = new Random(seed, -1 - round);
      // What a refused write has dropped is loaded again, or that would hide a fault of the next.
      do {
        await checkAll(
          readsOf(seed, schema, round, known).filter(({ key }) => !only || key === only),
        );
        write = nextWrite(seed, random, schema, [...known.values()].slice(-40));
      } while (!(await attempt(app, write)));
      counts.writes++;
    }
    counts.verified += cache.getStats().verified;
    return counts;
  } finally {
    await registry.close();
    await Promise.all([app.end(), follower.end(), judge.end()]);
  }
}
