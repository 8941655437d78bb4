// npm run bench:vendure [-- --quick]. Runs Vendure with and without cached queries, on the same
// calls. A full run writes its table into docs/performance.md.
import { randomUUID } from 'node:crypto';
import { startPostgres } from '../scripts/servers/postgres.js';
import { table, writeSections } from './page.js';
import { isQuick, median, race, ratios, runSql, startChild, withQuartiles } from './rounds.js';
import { Client } from './vendure/client.js';
import { APP, FOLDER, install, VENDURE } from './vendure/install.js';
import { byAdmin, calls, isRead, take } from './vendure/mix.js';

const COMPARED = isQuick ? 100 : 2000;
const ROUNDS = isQuick ? 2 : 12;
const DIFFERENCES_SHOWN = 3;
const admin = { identifier: 'bench', password: randomUUID() };
const children = [];
let databases = 0;

const startVendure = (settings) =>
  startChild(
    APP,
    { admin, ...settings },
    {
      cwd: FOLDER,
      // Vendure sends statements to a busy client, which `pg` warns of.
      execArgv: ['--no-deprecation'],
      env: { PATH: process.env.PATH, NODE_ENV: 'production', VENDURE_DISABLE_TELEMETRY: 'true' },
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    },
  );

async function populate() {
  await runSql(server.url, 'CREATE DATABASE samples');
  await (await startVendure({ url: server.urlOf('samples'), populates: true })).stop();
  await runSql(server.urlOf('samples'), 'VACUUM ANALYZE');
}

/** A process with its own clone of the sample data. */
async function startShop({ isCached, hasProxy }) {
  const database = `shop${++databases}`;
  await runSql(server.url, `CREATE DATABASE ${database} TEMPLATE samples`);
  const url = new URL(server.urlOf(database));
  const proxy = hasProxy
    ? await startChild(new URL('proxy.js', import.meta.url), { port: server.port })
    : undefined;
  if (proxy) url.port = proxy.greeting;
  const app = await startVendure({ url, isCached });
  children.push(app, proxy);
  const client = new Client(app.greeting);
  await client.send(byAdmin('logIn', admin));
  return {
    client,
    catalogue: await client.send(byAdmin('catalogue')),
    finishJobs: () => app.ask(),
    newStatements: () => proxy.ask(),
    setDelay: (delay) => proxy.ask({ delay }),
  };
}

async function stopShops() {
  for (const child of children.splice(0)) await child?.stop();
}

/** The uncached copy, then the cached one. */
async function startPair({ hasProxy }) {
  return Promise.all([false, true].map((isCached) => startShop({ isCached, hasProxy })));
}

/** Only an order's code is left out, because it is random. Tokens travel in headers, which are not compared. */
const comparable = (data) =>
  JSON.stringify(data, (key, value) => (key === 'code' ? undefined : value));

/** One call at a time, since the order of writes must be the same in both copies. */
async function compare(pair) {
  const onBoth = (work) => Promise.all(pair.map(work));
  const [all, ofReads] = [
    [0, 0],
    [0, 0],
  ];
  let differing = 0;
  await onBoth((shop) => shop.newStatements());
  for (const call of take(calls(pair[0].catalogue, 10), COMPARED)) {
    const [uncached, cached] = await onBoth(async (shop, i) => {
      const answer = await shop.client.send(call);
      // Jobs bring the search index up to date, each copy's at its own pace.
      if (call.who === 'admin') await shop.finishJobs();
      const statements = await shop.newStatements();
      all[i] += statements;
      if (isRead(call)) ofReads[i] += statements;
      return comparable(answer);
    });
    if (uncached !== cached && ++differing <= DIFFERENCES_SHOWN)
      console.error(
        `${JSON.stringify(call)} differs:\n  uncached ${uncached}\n  cached   ${cached}`,
      );
  }
  return { differing, all, ofReads };
}

function saving(label, [uncached, cached]) {
  const saved = 100 * (1 - cached / uncached);
  return [label, uncached, cached, `${saved.toFixed(1)}% saved`];
}

/** A round lasts until its jobs have ended too, so that none is left to slow the other copy's round. */
async function throughput(pair, { writePercent, size, label = '' }) {
  const runners = pair.map((shop) => {
    const series = calls(pair[0].catalogue, writePercent);
    return async () => {
      const round = take(series, isQuick ? 20 : size);
      const start = Date.now();
      await shop.client.sendAll(round);
      return (1000 * round.length) / (Math.max(Date.now(), await shop.finishJobs()) - start);
    };
  });
  const [uncached, cached] = await race(runners, ROUNDS);
  const factors = ratios(cached, uncached);
  return [
    `requests a second, ${writePercent}% writes${label}`,
    ...[uncached, cached].map((samples) => Math.round(median(samples))),
    withQuartiles(factors),
  ];
}

async function* measure() {
  yield [`Vendure ${VENDURE}`, 'uncached', 'cached', 'result (quartiles)'];
  const proxied = await startPair({ hasProxy: true });
  const { differing, all, ofReads } = await compare(proxied);
  if (differing > 0) process.exitCode = 1;
  yield ['answers, 10% writes', COMPARED, COMPARED, `${differing} differ`];
  yield saving('SQL statements, 10% writes', all);
  yield saving('those of the reads alone', ofReads);
  for (const shop of proxied) await shop.setDelay(1);
  yield await throughput(proxied, {
    writePercent: 5,
    size: 200,
    label: ', 1 ms more for a round trip',
  });
  await stopShops();

  const direct = await startPair({ hasProxy: false });
  yield await throughput(direct, { writePercent: 5, size: 200 });
  yield await throughput(direct, { writePercent: 50, size: 100 });
}

console.log(`Installing Vendure and this library in ${FOLDER}`);
install();
const server = await startPostgres({ settings: { fsync: 'on', shared_buffers: '128MB' } });
const rows = [];
try {
  await populate();
  for await (const row of measure()) {
    rows.push(row);
    console.log(row.join(' | '));
  }
} finally {
  await stopShops();
  await server.stop();
}

writeSections({ vendure: table(rows) });
