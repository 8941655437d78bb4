// npm run bench:postgres [-- --quick] [-- the name of a measurement]. A full run writes its
// tables into docs/postgres.md.
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { startPostgres } from '../scripts/postgres.js';
import { rowsOf, SCHEMA } from '../test/pg/libraries/blog/schema.js';
import { ROWS } from './postgres/mix.js';
import { clientOf } from './postgres/requests.js';
import { STATEMENTS, tenantSchema } from './postgres/sizes.js';
import {
  isQuick,
  median,
  pageWithTable,
  race,
  ratios,
  runSql,
  startChild,
  verdict,
  withQuartiles,
} from './rounds.js';

const pageOf = (name) =>
  fileURLToPath(new URL(`../docs/${name === 'queries' ? name : 'postgres'}.md`, import.meta.url));
const scaled = (count) => (isQuick ? Math.ceil(count / 50) : count);
const startWorker = (settings) =>
  startChild(new URL('postgres/works.js', import.meta.url), settings, {
    execArgv: ['--expose-gc'],
  });
let server;
let databases = 0;

async function createBlog(rows) {
  await runSql(server.url, `CREATE DATABASE blog${++databases}`);
  await runSql(server.urlOf(`blog${databases}`), `${SCHEMA}; ${rowsOf(rows)}; ANALYZE`);
  return server.urlOf(`blog${databases}`);
}

const MEASUREMENTS = {
  async *hitRate() {
    yield ['library', 'by table', 'ours', 'limit', 'share of the way', 'target: 80%'];
    for (const library of ['typeorm', 'prisma', 'drizzle']) {
      const url = await createBlog(ROWS);
      const worker = await startWorker({ work: 'hitRate', library, url, count: scaled(20_000) });
      const { byTable, ours, limit } = await worker.ask();
      await worker.stop();
      const way = (100 * (ours - byTable)) / (limit - byTable);
      const figures = [byTable, ours, limit, way].map((share) => `${share.toFixed(1)}%`);
      yield [library, ...figures, verdict(way >= 80)];
    }
  },

  async *requests() {
    const names = { none: 'none', typeorm: "TypeORM's own", ours: 'ours' };
    const workers = [];
    for (const cache of Object.keys(names)) {
      workers.push(await startWorker({ work: 'server', cache, url: await createBlog(ROWS) }));
    }
    const clients = await Promise.all(workers.map(async (worker) => clientOf(await worker.ask())));
    const runners = clients.map((send) => () => send(scaled(2000)));
    const samples = await race(runners, isQuick ? 2 : 20);
    for (const worker of workers) await worker.stop();
    yield ['cache', 'requests a second', 'against none (quartiles)', 'target: 4×'];
    for (const [i, name] of Object.values(names).entries()) {
      const factors = ratios(samples[i], samples[0]);
      yield [
        name,
        Math.round(median(samples[i])),
        i > 0 ? withQuartiles(factors) : '',
        name === 'ours' ? verdict(median(factors) >= 4) : '',
      ];
    }
  },

  async *queries() {
    const [rounds, count] = isQuick ? [4, 10] : [200, 200];
    const url = await createBlog({ users: 100 + rounds * 1.25 * count, posts: 1, comments: 1 });
    const workers = [];
    for (const kind of ['bare', 'hit', 'miss'])
      workers.push(await startWorker({ work: 'query', url, kind }));
    const [bare, hit, miss] = await race(
      workers.map((worker) => () => worker.ask({ count })),
      rounds,
    );
    for (const worker of workers) await worker.stop();
    yield ['a one-row read through a pool', 'time', 'against no cache'];
    for (const [label, samples] of [
      ['no cache', bare],
      ['a hit', hit],
      ['a miss', miss],
    ])
      yield [
        label,
        `${median(samples).toFixed(0)} µs`,
        `${median(ratios(samples, bare)).toFixed(2)}×`,
      ];
  },

  async *cost() {
    const [rounds, count] = isQuick ? [4, 10] : [200, 40];
    const statements = rounds * 1.25 * count;
    const users = (isQuick ? 100 : 100_000) + statements;
    yield ['statement', 'unwatched', 'added', 'share', 'target'];
    for (const [label, library, target, settings] of [
      ['read, `pg`', 'pg', 5, {}],
      ['read, TypeORM', 'typeorm', 5, {}],
      ['read, Sequelize (a new text each time)', 'sequelize', 5, {}],
      ['write, `pg`', 'pg', 10, { writes: true }],
      ['write, `pg`, `synchronous_commit = off`', 'pg', 10, { writes: true, isHasty: true }],
      ['write, TypeORM', 'typeorm', 10, { writes: true }],
    ]) {
      const query = settings.isHasty ? '?options=-c%20synchronous_commit%3Doff' : '';
      const url = (await createBlog({ users, posts: 1, comments: 1 })) + query;
      const entries = settings.writes ? users : 1;
      const workers = [];
      for (const isWatched of [false, true]) {
        workers.push(
          await startWorker({ work: 'cost', library, url, isWatched, entries, ...settings }),
        );
      }
      const runners = workers.map((worker) => () => worker.ask({ count }));
      const [base, ours] = await race(runners, rounds);
      for (const worker of workers) await worker.stop();
      const share = 100 * (median(ratios(ours, base)) - 1);
      const times = [median(base), (median(base) * share) / 100].map(
        (time) => `${time.toFixed(0)} µs`,
      );
      yield [label, ...times, `${share.toFixed(1)}%`, `${target}%: ${verdict(share <= target)}`];
    }
  },

  async *large() {
    const url = await createBlog({ users: 1, posts: 1, comments: 1 });
    for (let i = 1; i <= scaled(1000); i++)
      await runSql(url, `SET synchronous_commit = off; ${tenantSchema(i)}`);
    await runSql(
      url,
      'ANALYZE pg_class, pg_attribute, pg_type, pg_constraint, pg_index, pg_proc, pg_depend',
    );
    const runs = [];
    for (let i = 0; i < (isQuick ? 1 : 5); i++) {
      const worker = await startWorker({ work: 'large', url });
      runs.push(await worker.ask());
      await worker.stop();
    }
    yield ['until a hit', 'time', 'longest stall'];
    for (const [i, label] of [
      'from the first connection',
      'on one more table',
      'after DDL',
    ].entries()) {
      const ms = (figure) => `${median(runs.map(({ steps }) => steps[i][figure])).toFixed(0)} ms`;
      yield [label, ms('time'), ms('stall')];
    }
    yield [
      'heap that all three took',
      `${(median(runs.map(({ bytes }) => bytes)) / 1e6).toFixed(1)} MB`,
      '',
    ];
  },

  async *stalls() {
    const [url, size] = [await createBlog({ users: 1, posts: 1, comments: 1 }), scaled(500_000)];
    await runSql(
      url,
      `CREATE TABLE sink (id int, name text); CREATE TABLE big (id int PRIMARY KEY, name text, at timestamptz);
      INSERT INTO big SELECT i, 'name ' || i, now() FROM generate_series(1, ${size}) i`,
    );
    const workers = [];
    for (const isWatched of [false, true])
      workers.push(await startWorker({ work: 'stalls', url, isWatched, size }));
    yield ['statement', 'unwatched', 'watched'];
    for (const name of Object.keys(STATEMENTS)) {
      const samples = await race(
        workers.map((worker) => () => worker.ask({ name })),
        isQuick ? 1 : 5,
      );
      yield [name, ...samples.map((each) => `${median(each).toFixed(0)} ms`)];
    }
    for (const worker of workers) await worker.stop();
  },
};

const all = Object.keys(MEASUREMENTS);
const chosen = process.argv.slice(2).filter((argument) => argument !== '--quick');
const unknown = chosen.find((name) => !all.includes(name));
if (unknown) throw new Error(`There is no measurement '${unknown}'. There are: ${all.join(', ')}.`);

server = await startPostgres({ settings: { fsync: 'on', shared_buffers: '128MB' } });
try {
  for (const name of chosen.length > 0 ? chosen : all) {
    const rows = [];
    for await (const row of MEASUREMENTS[name]()) {
      rows.push(row);
      console.log(row.join(' | '));
    }
    const page = await pageWithTable(pageOf(name), name, rows);
    if (!isQuick) writeFileSync(pageOf(name), page);
  }
} finally {
  await server.stop();
}
console.log(
  isQuick
    ? 'The benchmark works. A quick run measures too little to report.'
    : 'The tables in docs are written.',
);
