// Starts one blog for each contestant, on a database of its own, and lets them take turns at the same requests.
import { randomUUID } from 'node:crypto';
import jwt from 'jsonwebtoken';
import { startPostgres } from '../../scripts/servers/postgres.js';
import { isQuick, quantile, race, runSql, startChild } from '../rounds.js';
import { SCHEMA } from './blog.js';
import { onConnections } from './client.js';
import { requests } from './mix.js';

/** V8 goes on compiling for about so many requests. Before each further mix, the caches get some to settle. */
const [WARM_UP, SETTLING] = isQuick ? [50, 10] : [14_000, 3500];
const [ROUNDS, REQUESTS, CHECKED] = isQuick ? [1, 20, 50] : [8, 300, 800];
const CONNECTIONS = 8;

const secret = randomUUID();
const tokens = [];
const tokenOf = (user) => (tokens[user] ??= jwt.sign({ sub: user }, secret));

export async function startDatabase() {
  const server = await startPostgres({
    settings: { shared_buffers: '256MB', shared_preload_libraries: 'pg_stat_statements' },
  });
  await runSql(server.url, 'CREATE EXTENSION pg_stat_statements');
  await runSql(server.url, 'CREATE DATABASE blog');
  await runSql(server.urlOf('blog'), SCHEMA);
  return server;
}

async function startBlog(server, port, cache, { driver, execPath, execArgv }) {
  await runSql(server.url, `DROP DATABASE IF EXISTS ${cache} WITH (FORCE)`);
  await runSql(server.url, `CREATE DATABASE ${cache} TEMPLATE blog`);
  const url = Object.assign(new URL(server.urlOf(cache)), { port });
  const file = new URL('server.js', import.meta.url);
  const app = await startChild(file, { url, driver, cache, secret }, { execPath, execArgv });
  const target = { port: app.greeting.port, tokenOf };
  const counted = `SELECT sum(calls) FROM pg_stat_statements JOIN pg_database d ON d.oid = dbid WHERE datname = '${cache}'`;
  let [series, sent] = [undefined, 0];
  return {
    stop: app.stop,
    node: app.greeting.node,
    use: (mix) => (series = requests(mix)),
    counts: async () => ({
      sent,
      statements: Number((await runSql(server.url, counted)).rows[0].sum),
    }),
    /** Times are in µs. */
    async round(count, connections = CONNECTIONS) {
      const [latencies, cpu, start] = [[], await app.ask(), performance.now()];
      await onConnections(target, connections, count, async (send) => {
        const sentAt = performance.now();
        await send(series.next().value);
        latencies.push(1000 * (performance.now() - sentAt));
      });
      const time = (1000 * (performance.now() - start)) / count;
      sent += count;
      return { time, cpu: ((await app.ask()) - cpu) / count, latencies };
    },
    /** One at a time, each read followed by the same read with no cache. */
    async wrongAnswers() {
      let wrong = 0;
      await onConnections(target, 1, CHECKED, async (send) => {
        const request = series.next().value;
        const answer = await send(request);
        const afresh = { ...request, method: 'POST', path: `/fresh${request.path}` };
        if (request.method === 'GET' && answer !== (await send(afresh))) wrong++;
      });
      return wrong;
    },
  };
}

/**
 * For each mix in turn, yields each contestant's `time` and `cpu` for a request in each round, and its other figures.
 * @param setting - With a `delay` in ms, a proxy adds that to each round trip.
 */
export async function* raceBlogs(server, caches, setting, mixes) {
  const { delay } = setting;
  const proxy =
    delay &&
    (await startChild(new URL('../proxy.js', import.meta.url), {
      port: server.port,
      isPostgres: false,
    }));
  const port = delay ? proxy.greeting : server.port;
  const blogs = await Promise.all(caches.map((it) => startBlog(server, port, it, setting)));
  const onAll = (work) => Promise.all(blogs.map(work));
  await onAll((blog) => (blog.use({ writePercent: 5 }), blog.round(WARM_UP)));
  if (delay) await proxy.ask({ delay });
  for (const [i, mix] of mixes.entries()) {
    await onAll((blog) => (blog.use({ ...mix, seed: i + 2 }), blog.round(SETTLING)));
    const before = await onAll((blog) => blog.counts());
    const runners = blogs.map((blog) => () => blog.round(REQUESTS, mix.connections));
    const samples = await race(runners, ROUNDS);
    yield await onAll(async (blog, at) => {
      const { sent, statements } = await blog.counts();
      const latencies = samples[at].flatMap((round) => round.latencies);
      return {
        node: blog.node,
        time: samples[at].map(({ time }) => time),
        cpu: samples[at].map(({ cpu }) => cpu),
        latency: [0.5, 0.99].map((share) => quantile(latencies, share)),
        statements: (statements - before[at].statements) / (sent - before[at].sent),
        wrong: await blog.wrongAnswers(),
      };
    });
  }
  await onAll((blog) => blog.stop());
  if (delay) await proxy.stop();
}
