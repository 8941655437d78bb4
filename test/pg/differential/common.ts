/* What the runs for results and for queries share. */
import { CacheTimeoutError } from 'nestjs-lru-cache/core';
import pg from 'pg';
import { generateAimedWrite, generateKeyMove, generateNearRead, routinesFor } from './near.js';
import { Random } from './random.js';
import { generateRead } from './reads.js';
import { generateSchema, RARE_KEY_TYPES } from './schema.js';
import { PRELUDE } from './types.js';
import { generateInsert, generateWrite } from './writes.js';

const READS = 40;
export const ROUNDS = 60;
export const SETTINGS =
  '-c search_path=public,shared -c jit=off -c plan_cache_mode=force_generic_plan';
export const RAW = { rowMode: 'array', types: { getTypeParser: () => (text) => text } };

export class WrongAnswer extends Error {
  constructor(
    readonly seed,
    { statements, later },
    read,
    what,
    after,
  ) {
    const ddl = [...statements, ...later].join(';\n');
    const lines = [JSON.stringify(read), what, 'After:', JSON.stringify(after), 'In:', ddl];
    super(`Seed ${seed}, read ${read?.key}:\n${lines.join('\n')}`);
    Object.assign(this, { read: read?.key });
  }
}

export const noCounts = () => ({ calls: 0, hits: 0, writes: 0, verified: 0, live: 0 });

/** A connection that no watcher sees. */
export async function connectUnwatched(config) {
  const client = new pg.Client(config);
  client[Symbol.for('nestjs-lru-cache.unwatched')] = true;
  await client.connect();
  return Object.assign(client, { prepared: new Set() });
}

export function format({ rows }, { isSorted }) {
  const lines = rows.map((row) => JSON.stringify(row));
  return (isSorted ? lines : lines.sort()).join('\n');
}

/** A long run at low priority can be kept off the processor for longer than `sync` waits. */
export async function sync(registry, tries = 10) {
  try {
    await registry.sync();
  } catch (error) {
    if (!(error instanceof CacheTimeoutError) || tries === 1) throw error;
    await sync(registry, tries - 1);
  }
}

/** Resolves with whether the server took it. */
export async function attempt(client, statement) {
  try {
    await client.query(statement);
    return true;
  } catch (error) {
    if (!(error instanceof pg.DatabaseError)) throw error;
    if (statement.text.startsWith('BEGIN')) await client.query('ROLLBACK');
    return false;
  }
}

/** Empties the database. With `copy`, a schema of that name gets the same tables with other rows. */
export async function createSchema(seed, client, copy?) {
  const random = new Random(seed);
  const schema = generateSchema(random, seed < 0 ? RARE_KEY_TYPES : undefined);
  if (seed < 0) schema.statements.push(...routinesFor(schema));
  await client.query(`${PRELUDE} DROP SCHEMA IF EXISTS public, other CASCADE`);
  for (const name of copy ? [copy, 'public'] : ['public']) {
    await client.query(`CREATE SCHEMA ${name}; SET search_path = ${name}, shared`);
    await client.query(schema.statements.join(';\n'));
    for (const table of schema.tables) {
      for (let i = 0; i < 14; i++) await attempt(client, generateInsert(random, table));
    }
    await client.query(schema.later.join(';\n'));
  }
  return schema;
}

/** The reads of a round. Two are new, and the rest have been asked before. */
export function readsOf(seed, schema, round, known) {
  return Array.from({ length: READS }, (_, i) => {
    const key = 2 * round + i + 1;
    const generate = seed < 0 && key % 4 > 0 ? generateNearRead : generateRead;
    if (!known.has(key)) known.set(key, { ...generate(new Random(seed, key), schema), key });
    return known.get(key);
  }).filter(({ fails }) => !fails);
}

export function nextWrite(seed, random, schema, reads) {
  if (seed < -100 && random.chance(0.2)) return generateKeyMove(random, schema);
  const isAimed = seed < 0 && random.chance(0.6);
  return isAimed ? generateAimedWrite(random, schema, reads) : generateWrite(random, schema);
}
