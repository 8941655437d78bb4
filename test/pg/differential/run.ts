/* One seed: a schema, and rounds of one write and many reads, whose cached answers must be the database's. */
import { CacheRegistry, CacheTimeoutError } from 'nestjs-lru-cache/core';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import pg from 'pg';
import utils from 'pg/lib/utils.js';
import { Random } from './random.js';
import { generateRead } from './reads.js';
import { generateSchema } from './schema.js';
import { PRELUDE } from './types.js';
import { generateInsert, generateWrite } from './writes.js';

const READS = 40;
const ROUNDS = 60;
const SETTINGS = '-c search_path=public,shared -c jit=off -c plan_cache_mode=force_generic_plan';
const RAW = { rowMode: 'array', types: { getTypeParser: () => (text) => text } };

export class WrongAnswer extends Error {}

export const noCounts = () => ({ calls: 0, hits: 0, writes: 0, verified: 0 });

/** A connection that no watcher sees. */
async function connectUnwatched(config) {
  const client = new pg.Client(config);
  client[Symbol.for('nestjs-lru-cache.unwatched')] = true;
  await client.connect();
  return Object.assign(client, { prepared: new Set() });
}

function format({ rows }, { isSorted }) {
  const lines = rows.map((row) => JSON.stringify(row));
  return (isSorted ? lines : lines.sort()).join('\n');
}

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

/** A long run at low priority can be kept off the processor for longer than `sync` waits. */
async function sync(registry, tries = 10) {
  try {
    await registry.sync();
  } catch (error) {
    if (!(error instanceof CacheTimeoutError) || tries === 1) throw error;
    await sync(registry, tries - 1);
  }
}

/** Resolves with whether the server took it. */
async function attempt(client, statement) {
  try {
    await client.query(statement);
    return true;
  } catch (error) {
    if (!(error instanceof pg.DatabaseError)) throw error;
    if (statement.text.startsWith('BEGIN')) await client.query('ROLLBACK');
    return false;
  }
}

async function createSchema(seed, client) {
  const random = new Random(seed);
  const schema = generateSchema(random);
  await client.query(`${PRELUDE} DROP SCHEMA public CASCADE; CREATE SCHEMA public`);
  await client.query(schema.statements.join(';\n'));
  for (const table of schema.tables) {
    for (let i = 0; i < 14; i++) await attempt(client, generateInsert(random, table));
  }
  await client.query(schema.later.join(';\n'));
  return schema;
}

/** The reads of a round. Two are new, and the rest have been asked before. */
function readsOf(seed, schema, round, known) {
  return Array.from({ length: READS }, (_, i) => {
    const key = 2 * round + i + 1;
    if (!known.has(key)) known.set(key, { ...generateRead(new Random(seed, key), schema), key });
    return known.get(key);
  }).filter(({ fails }) => !fails);
}

/**
 * Rejects with a `WrongAnswer`. It empties the database at `url`.
 * @param options.only - The number of one read, to repeat a failure quickly.
 */
export async function runSeed(url, seed, { verify = 0, only = 0, counts = noCounts() } = {}) {
  const config = { connectionString: url, options: SETTINGS };
  const judge = await connectUnwatched(config);
  const app = new pg.Client({ ...config, pipeline: true });
  const errors = [];
  const registry = new CacheRegistry({
    database: watchPostgres(),
    defaults: { verify },
    onError: (error) => errors.push(error),
    onWarning: () => {},
  });
  try {
    const schema = await createSchema(seed, judge);
    await app.connect();
    await app.query('SELECT 1');
    const cache = registry.getCache<string>('Read');
    const known = new Map();
    let write;

    function fail(read, what) {
      const ddl = [...schema.statements, ...schema.later].join(';\n');
      const lines = [JSON.stringify(read), what, 'After:', JSON.stringify(write), 'In:', ddl];
      const message = `Seed ${seed}, read ${read?.key}:\n${lines.join('\n')}`;
      throw Object.assign(new WrongAnswer(message), { seed, read: read?.key });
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

    async function checkAll(reads) {
      await sync(registry);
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
      await sync(registry);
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
        write = generateWrite(random, schema);
      } while (!(await attempt(app, write)));
      counts.writes++;
    }
    counts.verified += cache.getStats().verified;
    return counts;
  } finally {
    await registry.close();
    await Promise.all([app.end(), judge.end()]);
  }
}
