// npm run bench:app [-- --quick] [-- measurement…]. A whole application on each driver, with each cache and with none.
import { DRIVERS } from './app/blog.js';
import { raceBlogs, startDatabase } from './app/race.js';
import { writeTables } from './page.js';
import { isQuick, median, ratios } from './rounds.js';

const CACHES = {
  none: 'none',
  queries: '`queries: true`',
  handlers: '`@Cached()`',
  stale: 'cache-manager',
};
const NEVER_REPEATS = { writePercent: 0, neverRepeats: true };
const withWrites = (...percents) => percents.map((writePercent) => ({ writePercent }));
const factor = (ours, base) => `${median(ratios(ours, base)).toFixed(2)}×`;
const ms = (microseconds) => (microseconds / 1000).toFixed(1);

function labelOf({ writePercent, neverRepeats, connections }, { delay }) {
  const mix = neverRepeats ? 'no read repeats' : `${writePercent}% writes`;
  return [mix, delay && `${delay} ms away`, connections && 'one client'].filter(Boolean).join(', ');
}

async function* rowsOf(setting, mixes) {
  let at = 0;
  for await (const results of raceBlogs(server, Object.keys(CACHES), setting, mixes)) {
    const [label, [none]] = [labelOf(mixes[at++], setting), results];
    for (const [i, { time, cpu, latency, statements, wrong }] of results.entries())
      yield [
        i === 0 ? label : '',
        Object.values(CACHES)[i],
        i === 0 ? `${Math.round(1e6 / median(time))} a second` : factor(none.time, time),
        latency.map(ms).join(', '),
        i === 0 ? `${Math.round(median(cpu))} µs` : factor(cpu, none.cpu),
        statements.toFixed(2),
        wrong,
      ];
    // Only cache-manager may be wrong.
    if (results.slice(0, -1).some(({ wrong }) => wrong > 0)) process.exitCode = 1;
  }
}

const onDriver = (driver) =>
  async function* () {
    yield ['mix', 'cache', 'requests', 'median and p99, ms', 'CPU', 'statements', 'wrong'];
    yield* rowsOf({ driver }, [...withWrites(...(isQuick ? [5] : [0, 1, 5, 50])), NEVER_REPEATS]);
    yield* rowsOf({ driver, delay: 1 }, [...withWrites(5), { writePercent: 5, connections: 1 }]);
  };

const [typeorm, kysely] = Object.keys(DRIVERS);
const server = await startDatabase();
await writeTables({
  typeorm: onDriver(typeorm),
  kysely: onDriver(kysely),

  /** `NODES` lists the programs of other versions, with commas between them. */
  async *nodes() {
    yield ['Node', 'CPU with no cache', CACHES.queries, CACHES.handlers];
    for (const execPath of process.env.NODES?.split(',') ?? [process.execPath]) {
      const setting = { driver: typeorm, execPath };
      const caches = ['none', 'queries', 'handlers'];
      for await (const [none, ...ours] of raceBlogs(server, caches, setting, withWrites(5)))
        yield [
          none.node,
          `${Math.round(median(none.cpu))} µs`,
          ...ours.map(({ cpu }) => factor(cpu, none.cpu)),
        ];
    }
  },
}).finally(server.stop);
