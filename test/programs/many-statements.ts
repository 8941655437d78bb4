// Statements that never repeat, under a small `maxMemory`, and apps that open and close.
import { CacheRegistry } from 'nestjs-lru-cache/core';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import pg from 'pg';
import postgres from 'postgres';
import { bytesHeld, estimateOverTruth } from './heap.js';

const [url] = process.argv.slice(2);
const open = (maxMemory) =>
  new CacheRegistry({
    database: watchPostgres({ driver: [pg, postgres] }),
    bus: false,
    maxMemory,
    onWarning() {},
  });
const TEXTS = {
  values: (i) => `select * from wide where id = ${i}`,
  comments: (i) => `select * from wide where id = 1 /* request ${i} */`,
  aliases: (i) => `select * from wide t${i} where id = 1`,
  narrow: (i) => `select id as a${i} from wide where id = 1`,
  joins: (i) => `select a.c1, b.c2 as a${i} from wide a join wide b using (id) where a.id = 1`,
};
const result = { megabytes: {}, estimates: {}, leak: 0 };

async function withApp(maxMemory, work) {
  const [registry, client] = [open(maxMemory), new pg.Client(url)];
  await client.connect();
  await registry.sync();
  const send = async (textOf, from, to) => {
    for (let i = from; i < to; i++) await registry.cachedQueries(() => client.query(textOf(i)));
  };
  const outcome = await work(registry, send);
  await Promise.all([client.end(), registry.close()]);
  return outcome;
}

for (const kind of ['values', 'comments', 'aliases'])
  result.megabytes[kind] = await withApp('10mb', async (_, send) => {
    await send(TEXTS[kind], 0, 100);
    const before = await bytesHeld();
    await send(TEXTS[kind], 100, kind === 'aliases' ? 1000 : 3000);
    return ((await bytesHeld()) - before) / 2 ** 20;
  });
for (const kind of ['aliases', 'narrow', 'joins'])
  result.estimates[kind] = await withApp('1gb', async (registry, send) => {
    await send(TEXTS[kind], 0, 30);
    return estimateOverTruth(registry, () => send(TEXTS[kind], 30, 130));
  });

async function openAndClose(times) {
  for (let i = 0; i < times; i++) {
    const [registry, sql] = [open('10mb'), postgres(url, { max: 1 })];
    await sql`select id from wide`;
    await registry.sync();
    await Promise.all([sql.end(), registry.close()]);
  }
  return bytesHeld();
}
const before = await openAndClose(15);
result.leak = ((await openAndClose(25)) - before) / 25;
console.log(JSON.stringify(result));
