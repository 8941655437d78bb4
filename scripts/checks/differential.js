// The differential test at length: node scripts/checks/differential.js [calls] [first seed] [version of PostgreSQL]
// It makes that many calls for results, where every tenth seed also verifies each hit and every fifth holds live results, and then for queries.
// Every fourth seed is negative, which aims its writes. From a negative first seed on, all are.
// LEVEL=results or LEVEL=queries picks one of the two.
import { loadDifferential } from '../../test/pg/differential/bundle.js';
import { startPostgres } from '../servers/postgres.js';

const [calls = 1_000_000, first = 1, version] = process.argv.slice(2).map(Number);
if (![calls, first].every(Number.isSafeInteger) || calls <= 0) {
  throw new Error(
    'The number of calls and the first seed must be integers, and the calls more than 0.',
  );
}

const { runSeed, runQuerySeed, noCounts } = await loadDifferential();
const server = await startPostgres({ version });
try {
  for (const [level, run] of Object.entries({ results: runSeed, queries: runQuerySeed })) {
    if (level !== (process.env.LEVEL ?? level)) continue;
    const counts = noCounts();
    for (let number = Math.abs(first); counts.calls < calls; number++) {
      const seed = first < 0 || (number % 4 === 3 && number > first) ? -number : number;
      const isTenth = number % 10 === 0;
      await run(server.url, seed, { counts, verify: isTenth ? 1 : 0, hasLive: number % 5 === 1 });
      if (isTenth) console.log(`Up to seed ${seed}:`, JSON.stringify(counts));
    }
    console.log(`No wrong answer for ${level}:`, JSON.stringify(counts));
  }
} finally {
  await server.stop();
}
