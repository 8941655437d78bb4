// The differential test at length: node scripts/run-differential.js [calls] [first seed] [14 or 18]
// Every tenth seed also has the cache verify each hit.
import { loadDifferential } from '../test/pg/differential/bundle.js';
import { startEmbeddedPostgres } from './embedded-postgres.js';

const [calls = 1_000_000, first = 1, version = 18] = process.argv.slice(2).map(Number);
if (![calls, first].every((number) => Number.isSafeInteger(number) && number > 0)) {
  throw new Error('The number of calls and the first seed must be positive integers.');
}

const { runSeed, noCounts } = await loadDifferential();
const server = await startEmbeddedPostgres({ version });
const counts = noCounts();
try {
  for (let seed = first; counts.calls < calls; seed++) {
    const isTenth = seed % 10 === 0;
    await runSeed(server.url, seed, { counts, verify: isTenth ? 1 : 0 });
    if (isTenth) console.log(`Up to seed ${seed}:`, JSON.stringify(counts));
  }
  console.log('No wrong answer:', JSON.stringify(counts));
} finally {
  await server.stop();
}
