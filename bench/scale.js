// npm run bench:scale [-- --quick]. What the cache holds and blocks at a usual size, and at ten times that.
import pg from 'pg';
import { startPostgres } from '../scripts/servers/postgres.js';
import { table, writeSections } from './page.js';
import { isQuick, runSql, startChild } from './rounds.js';

const USUAL = isQuick
  ? { entries: 30, statements: 10, tenants: 1, 'writes a second': 10 }
  : { entries: 10_000, statements: 700, tenants: 15, 'writes a second': 200 };
const SECONDS = isQuick ? 0.3 : 12;
const COLUMNS = Array.from({ length: 80 }, (_, i) => `c${i} text DEFAULT 'x'`);
const schemaOf = (rows) => `
  CREATE TABLE items AS SELECT i AS id, 0 AS n, repeat('text ', 100) AS body FROM generate_series(0, ${rows}) i;
  ALTER TABLE items ADD PRIMARY KEY (id);
  CREATE TABLE wide (id int PRIMARY KEY, ${COLUMNS}); INSERT INTO wide (id) VALUES (1); ANALYZE`;
const OWN = "SELECT pid FROM pg_stat_activity WHERE application_name LIKE 'nestjs-lru-cache%'";

const server = await startPostgres({ settings: { max_connections: 500 } });
const admin = new pg.Client(server.url);
await admin.connect();
let serial = 0;

async function createDatabases(count, rows) {
  const urls = [];
  while (urls.length < count) {
    await admin.query(`CREATE DATABASE scale${++serial}`);
    urls.push(server.urlOf(`scale${serial}`));
    await runSql(urls.at(-1), schemaOf(rows));
  }
  return urls;
}

async function measure(settings) {
  const app = await startChild(new URL('scale-app.js', import.meta.url), settings, {
    execArgv: ['--expose-gc'],
  });
  let [result, connections] = [undefined, 0];
  void app.ask().then((answer) => (result = answer));
  while (!result) {
    connections = Math.max(connections, (await admin.query(OWN)).rowCount);
    await admin.query('SELECT pg_sleep(0.02)');
  }
  await app.stop();
  return { ...result, connections };
}

const rows = [
  [
    'what grows',
    'size',
    'longest stall',
    'with no cache',
    'longest collection',
    'heap added',
    'own connections at once',
  ],
];
try {
  for (const [work, usual] of Object.entries(USUAL))
    for (const size of [usual, 10 * usual]) {
      const urls = await (work === 'tenants'
        ? createDatabases(size, 10)
        : createDatabases(1, Math.max(size, 5000)));
      const settings = { work, size, urls, seconds: SECONDS };
      const [ours, none] = [
        await measure({ ...settings, hasCache: true }),
        await measure(settings),
      ];
      rows.push([
        work,
        size.toLocaleString('en'),
        `${ours.stall.toFixed(0)} ms`,
        `${none.stall.toFixed(0)} ms`,
        `${ours.longestCollection.toFixed(0)} ms`,
        `${((ours.heap - none.heap) / 2 ** 20).toFixed(1)} MB`,
        ours.connections,
      ]);
    }
} finally {
  await admin.end();
  await server.stop();
}
writeSections({ scale: table(rows) });
