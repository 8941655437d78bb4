// The works that measure what a large schema and large statements cost the event loop.
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { CacheRegistry } from '../../dist/esm/core.js';
import { watchPostgres } from '../../dist/esm/pg.js';

const range = (length) => Array.from({ length }, (_, i) => i + 1);

export function tenantSchema(i) {
  const columns = `id int PRIMARY KEY, name varchar(20), at timestamptz, mood s${i}.mood`;
  return `CREATE SCHEMA s${i}; CREATE TYPE s${i}.mood AS ENUM ('a', 'b');
    CREATE FUNCTION s${i}.touch() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN new.at := now(); RETURN new; END';
    ${range(50)
      .map((j) => `CREATE TABLE s${i}.t${j} (${columns});`)
      .join('')}
    CREATE TRIGGER touch BEFORE UPDATE ON s${i}.t1 FOR EACH ROW EXECUTE FUNCTION s${i}.touch();
    INSERT INTO s${i}.t1 VALUES (1)`;
}

/** By name, the text and the parameters of a statement with so many rows or values. */
export const STATEMENTS = {
  'an `INSERT` of 100,000 constant rows': (size) => [
    `INSERT INTO sink VALUES ${range(size / 5).map((i) => `(${i}, 'name ${i}')`)}`,
  ],
  'an `ANY` of 500,000 values': (size) => ['SELECT * FROM sink WHERE id = ANY ($1)', [range(size)]],
  'a result of 500,000 rows': () => ['SELECT * FROM big'],
};

/** The time of `work`, and the longest gap between ticks of the event loop. */
async function timed(work) {
  const start = performance.now();
  let [last, stall] = [start, 0];
  const timer = setInterval(() => {
    stall = Math.max(stall, performance.now() - last);
    last = performance.now();
  }, 1);
  await work();
  const time = performance.now() - start;
  await sleep(20);
  clearInterval(timer);
  return { time, stall };
}

async function open(url, isWatched) {
  const options = {
    database: watchPostgres(),
    bus: false,
    defaults: { vary: () => 1 },
    onWarning() {},
  };
  const registry = isWatched ? new CacheRegistry(options) : undefined;
  await registry?.start();
  return { registry, cache: registry?.getCache('Read'), client: new pg.Client(url) };
}

function heapUsed() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

export const SIZE_WORKS = {
  async large({ url }) {
    const { cache, client } = await open(url, true);
    const hit = async (tenant) => {
      const read = async () =>
        (await client.query(`SELECT * FROM s${tenant}.t1 WHERE id = 1`)).rows;
      while (!cache.has(tenant)) await cache.getOrLoad(tenant, read).then(() => sleep(5));
    };
    return async () => {
      const before = heapUsed();
      const first = await timed(() => client.connect().then(() => hit(1)));
      const next = await timed(() => hit(2));
      const changed = await timed(() =>
        client.query('ALTER TABLE s1.t2 ALTER name SET DEFAULT 1').then(() => hit(1)),
      );
      return { steps: [first, next, changed], bytes: heapUsed() - before };
    };
  },

  async stalls({ url, isWatched, size }) {
    const { registry, cache, client } = await open(url, isWatched);
    await client.connect();
    return async ({ name }) => {
      const [text, values] = STATEMENTS[name](size);
      const send = async () => (await client.query(text, values)).rows;
      await client.query('TRUNCATE sink');
      await registry?.sync();
      cache?.clear();
      heapUsed();
      return (
        await timed(() => (cache && text.startsWith('SELECT') ? cache.getOrLoad(1, send) : send()))
      ).stall;
    };
  },
};
