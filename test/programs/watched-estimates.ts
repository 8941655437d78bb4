// Prints the estimate over the true memory, for results with their dependencies and for the answers of queries.
import { setTimeout as sleep } from 'node:timers/promises';
import { CacheRegistry } from 'nestjs-lru-cache/core';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import pg from 'pg';
import { estimateOverTruth } from './heap.js';

const registry = new CacheRegistry({
  database: watchPostgres(),
  bus: false,
  defaults: { maxSize: null },
});
const client = new pg.Client(process.argv[2]);
await client.connect();
await client.query(`CREATE TABLE posts AS SELECT i AS id, i / 20 AS author, md5(i::text) AS title
  FROM generate_series(0, 40000) i; ALTER TABLE posts ADD PRIMARY KEY (id); CREATE INDEX ON posts (author)`);
await registry.sync();

const results = registry.getCache('Result');
let key = 0;
const LEVELS = {
  result: (read) => results.getOrLoad(key++, async () => (await read()).rows),
  count: (read) => results.getOrLoad(key++, async () => (await read()).rowCount),
  answer: (read) => registry.cachedQueries(read),
};
const ratios = {};
for (const [level, cached] of Object.entries(LEVELS)) {
  for (const [column, count] of Object.entries({ id: 4000, author: 600 })) {
    const once = (value) =>
      cached(() => client.query(`SELECT * FROM posts WHERE ${column} = $1`, [value]));
    // Without hits, only a sample would be stored.
    const ask = (value) => once(value).then(() => once(value));
    // Compiled code takes memory too.
    for (let value = 1000; value < 1500; value++) await ask(value + count);
    registry.clearAllCaches();
    while (!registry.engine.backlog.isEmpty) await sleep(10);
    ratios[`${level} by ${column}`] = await estimateOverTruth(registry, async () => {
      for (let value = 0; value < count; value++) await ask(value);
    });
  }
}
console.log(JSON.stringify(ratios));
await Promise.all([client.end(), registry.close()]);
