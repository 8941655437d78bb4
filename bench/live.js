// npm run bench:live [-- --quick]. The delay from a commit to a live result's value, and what subscribers cost.
import { startPostgres } from '../scripts/servers/postgres.js';
import { writeTables } from './page.js';
import { isQuick, median, race, ratios, runSql, startChild } from './rounds.js';

const [SIZES, WRITES] = isQuick ? [[20], 5] : [[1000, 10_000], 200];
const server = await startPostgres();
let databases = 0;

async function createDatabase() {
  await runSql(server.url, `CREATE DATABASE d${++databases}`);
  const url = server.urlOf(`d${databases}`);
  await runSql(
    url,
    `CREATE TABLE counters (id int PRIMARY KEY, n int); INSERT INTO counters SELECT generate_series(-1, 10000), 0`,
  );
  return url;
}

const startApp = (url, subscribers) =>
  startChild(
    new URL('live-app.js', import.meta.url),
    { url, subscribers },
    { execArgv: ['--expose-gc'] },
  );

/** The median time from a write's result to the last of so many values. */
async function delay(writer, reader, writes, values, idOf) {
  const delays = [];
  for (let i = 0; i < writes; i++) {
    await reader.ask(['expect', values]);
    const committedAt = await writer.ask(['write', idOf(i)]);
    delays.push((await reader.ask(['arrival'])) - committedAt);
  }
  return `${median(delays).toFixed(1)} ms`;
}

await writeTables({
  async *live() {
    yield [
      'subscribers',
      'memory for each',
      'one is concerned',
      'the same, from another instance',
      'all share a `@Cached` method',
      'CPU of a write that concerns none',
    ];
    for (const size of SIZES) {
      const url = await createDatabase();
      const [reader, lone] = [await startApp(url, size), await startApp(await createDatabase(), 0)];
      const bytes = await reader.ask(['subscribeEach']);
      const runners = [reader, lone].map((app) => () => app.ask(['writeApart', 2 * WRITES]));
      const [withThem, without] = await race(runners, isQuick ? 1 : 24);
      const ofOne = (writer) => delay(writer, reader, WRITES, 1, (i) => 1 + (i % size));
      const [own, other] = [await ofOne(reader), await startApp(url, 0)];
      const remote = await ofOne(other);
      await reader.ask(['subscribeAll']);
      const ofAll = await delay(reader, reader, 5, size, () => 0);
      for (const app of [reader, lone, other]) await app.stop();
      const cost = `${median(ratios(withThem, without)).toFixed(2)}×`;
      yield [
        size.toLocaleString('en'),
        `${(bytes / 1000).toFixed(1)} kB`,
        own,
        remote,
        ofAll,
        cost,
      ];
    }
  },
}).finally(server.stop);
