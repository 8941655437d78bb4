// npm run bench:postgres [-- --quick] [-- measurement…]. Large results, large statements and a large schema.
import { startPostgres } from '../scripts/servers/postgres.js';
import { writeTables } from './page.js';
import { STATEMENTS, tenantSchema } from './postgres/sizes.js';
import { isQuick, median, race, ratios, runSql, startChild } from './rounds.js';

const scaled = (count) => (isQuick ? Math.ceil(count / 50) : count);
const startWorker = (settings) =>
  startChild(new URL('postgres/works.js', import.meta.url), settings, {
    execArgv: ['--expose-gc'],
  });
const server = await startPostgres({ settings: { shared_buffers: '128MB' } });
let databases = 0;

async function createDatabase(schema = '') {
  await runSql(server.url, `CREATE DATABASE d${++databases}`);
  await runSql(server.urlOf(`d${databases}`), schema);
  return server.urlOf(`d${databases}`);
}

const bigTable = (rows) => `CREATE TABLE big (id int PRIMARY KEY, name text, at timestamptz);
  INSERT INTO big SELECT i, 'name ' || i, now() FROM generate_series(1, ${rows}) i`;

await writeTables({
  async *rows() {
    const url = await createDatabase(bigTable(20_000));
    const kinds = ['no cache', 'a cached query', 'a cached result'];
    yield ['driver', 'rows', ...kinds];
    for (const driver of ['pg', 'postgres.js'])
      for (const [rows, count] of [
        [1, 1500],
        [5000, 10],
        [20_000, 4],
      ]) {
        const workers = await Promise.all(
          kinds.map((kind) => startWorker({ work: 'rows', url, driver, rows, kind })),
        );
        const runners = workers.map((worker) => () => worker.ask({ count: scaled(count) }));
        const [none, ...others] = await race(runners, isQuick ? 1 : 16);
        for (const worker of workers) await worker.stop();
        const factors = others.map((each) => `${median(ratios(each, none)).toFixed(2)}×`);
        yield [driver, rows, `${Math.round(median(none))} µs`, ...factors];
      }
  },

  async *large() {
    const url = await createDatabase();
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
    const size = scaled(500_000);
    const url = await createDatabase(`CREATE TABLE sink (id int, name text); ${bigTable(size)}`);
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
}).finally(server.stop);
