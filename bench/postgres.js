// npm run bench:postgres [-- --quick] [-- measurement…]. A full run writes docs/performance.md.
import { startPostgres } from '../scripts/servers/postgres.js';
import { rowsOf, SCHEMA } from '../test/pg/libraries/blog/schema.js';
import { VERSION } from './last-release.js';
import { environmentFor, OUR_BUILDS, RELEASED } from './library.js';
import { chosenOf, table, writeSections } from './page.js';
import { ROWS } from './postgres/mix.js';
import { clientOf } from './postgres/requests.js';
import { STATEMENTS, tenantSchema } from './postgres/sizes.js';
import { isQuick, median, race, ratios, runSql, startChild, withQuartiles } from './rounds.js';

const scaled = (count) => (isQuick ? Math.ceil(count / 50) : count);
const startWorker = (settings, build) =>
  startChild(new URL('postgres/works.js', import.meta.url), settings, {
    execArgv: ['--expose-gc'],
    env: environmentFor(build),
  });
let server;
let databases = 0;

async function createBlog(rows) {
  await runSql(server.url, `CREATE DATABASE blog${++databases}`);
  await runSql(server.urlOf(`blog${databases}`), `${SCHEMA}; ${rowsOf(rows)}; ANALYZE`);
  return server.urlOf(`blog${databases}`);
}

/**
 * Races works against the first, and gives its time and theirs as factors of that. A process keeps the core and
 * the server's process that it happened to get, so all are started several times.
 */
async function factorsOf(works, rounds, count) {
  const samples = works.map(() => []);
  for (let start = 0; start < STARTS; start++) {
    const workers = [];
    for (const [settings, build] of works) workers.push(await startWorker(settings, build));
    const runners = workers.map((worker) => () => worker.ask({ count }));
    (await race(runners, rounds)).forEach((each, i) => samples[i].push(...each));
    for (const worker of workers) await worker.stop();
  }
  const [base, ...others] = samples;
  return [median(base), ...others.map((each) => median(ratios(each, base)))];
}

const withAndWithout = (work) => [
  [work],
  ...OUR_BUILDS.map((build) => [{ ...work, isWatched: true }, build]),
];
const STARTS = isQuick ? 1 : 3;
const BUILD_HEADINGS = OUR_BUILDS.map((build) =>
  build === RELEASED ? `with ${VERSION}` : 'watched',
);

const MEASUREMENTS = {
  async *hitRate() {
    yield ['library', 'by table', 'ours', 'limit'];
    for (const library of ['typeorm', 'prisma', 'drizzle']) {
      const url = await createBlog(ROWS);
      const worker = await startWorker({ work: 'hitRate', library, url, count: scaled(20_000) });
      const { byTable, ours, limit } = await worker.ask();
      await worker.stop();
      yield [library, ...[byTable, ours, limit].map((share) => `${share.toFixed(1)}%`)];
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
    yield ['cache', 'requests a second', 'against none (quartiles)'];
    for (const [i, name] of Object.values(names).entries()) {
      const factors = ratios(samples[i], samples[0]);
      yield [name, Math.round(median(samples[i])), i > 0 ? withQuartiles(factors) : ''];
    }
  },

  async *queries() {
    const [rounds, count] = isQuick ? [4, 10] : [120, 200];
    const url = await createBlog({ users: 100 + rounds * 1.25 * count, posts: 1, comments: 1 });
    const works = ['bare', 'hit', 'miss'].map((kind) => [{ work: 'query', url, kind }]);
    const [time, ...factors] = await factorsOf(works, rounds, count);
    yield ['', 'no cache', 'a hit', 'a miss'];
    yield [
      'one row, through a pool',
      `${time.toFixed(0)} µs`,
      ...factors.map((it) => `${it.toFixed(2)}×`),
    ];
  },

  async *cost() {
    const [rounds, count] = isQuick ? [4, 10] : [100, 80];
    const users = (isQuick ? 100 : 10_000) + rounds * 1.25 * count;
    yield ['statement', 'unwatched', ...BUILD_HEADINGS];
    for (const [label, library, settings] of [
      ['read, `pg`', 'pg', {}],
      ['read, TypeORM', 'typeorm', {}],
      ['read, Sequelize (a new text each time)', 'sequelize', {}],
      ['write, `pg`', 'pg', { writes: true }],
      ['write, `pg`, `synchronous_commit = off`', 'pg', { writes: true, isHasty: true }],
      ['write, TypeORM', 'typeorm', { writes: true }],
    ]) {
      const query = settings.isHasty ? '?options=-c%20synchronous_commit%3Doff' : '';
      const url = (await createBlog({ users, posts: 1, comments: 1 })) + query;
      const entries = settings.writes ? users : 1;
      const work = { work: 'cost', library, url, entries, ...settings };
      const [time, ...factors] = await factorsOf(withAndWithout(work), rounds, count);
      const added = factors.map((factor) => `+${(100 * (factor - 1)).toFixed(0)}%`);
      yield [label, `${time.toFixed(0)} µs`, ...added];
    }
  },

  async *misses() {
    const [rounds, count, pages] = isQuick ? [4, 10, 100] : [120, 100, 5000];
    const url = await createBlog({ users: pages, posts: 25 * pages, comments: 1 });
    yield ['a page of 20 rows', 'no cache', ...BUILD_HEADINGS];
    for (const [label, columns] of [
      ['some columns', 'id, user_id, title'],
      ['all columns', '*'],
    ]) {
      const work = { work: 'page', url, columns, pages };
      const [time, ...factors] = await factorsOf(withAndWithout(work), rounds, count);
      yield [label, `${time.toFixed(0)} µs`, ...factors.map((factor) => `${factor.toFixed(2)}×`)];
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

const names = chosenOf(MEASUREMENTS);
server = await startPostgres({ settings: { fsync: 'on', shared_buffers: '128MB' } });
try {
  for (const name of names) {
    const rows = [];
    for await (const row of MEASUREMENTS[name]()) {
      rows.push(row);
      console.log(row.join(' | '));
    }
    writeSections({ [`pg-${name}`]: table(rows) });
  }
} finally {
  await server.stop();
}
