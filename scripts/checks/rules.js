// Takes each condition out of the rules for SQL, and checks that the differential test then fails.
// An argument picks the conditions whose names contain it.
import { loadDifferential, readRules } from '../../test/pg/differential/bundle.js';
import { NEWEST, providePostgres } from '../servers/find-postgres.js';
import { startPostgres } from '../servers/postgres.js';

/** How far to look when the recorded seed no longer shows a fault, as after a change of the generators. */
const SEEDS = Number(process.env.SEEDS ?? 20);

const rules = readRules().filter(({ name }) => name.includes(process.argv[2] ?? ''));
if (rules.length === 0) throw new Error('No condition has such a name.');
// An older server refuses some writes, so the recorded seeds take another course there.
const server = await startPostgres({ version: providePostgres(NEWEST)?.version });

/** The first wrong answer, if any. */
async function failureOf({ runSeed, WrongAnswer }, seed, only) {
  try {
    await runSeed(server.url, seed, { only });
    return undefined;
  } catch (error) {
    if (error instanceof WrongAnswer) return error;
    throw error;
  }
}

try {
  const whole = await loadDifferential();
  for (const rule of rules) {
    const without = await loadDifferential(rule);
    let failure = rule.seed ? await failureOf(without, rule.seed, rule.read) : undefined;
    for (let seed = 1; seed <= SEEDS; seed++)
      failure ??= (await failureOf(without, -seed)) ?? (await failureOf(without, seed));
    const { seed, read } = failure ?? {};
    if (failure && (await failureOf(whole, seed, read))) {
      throw new Error(`Seed ${seed} fails with every condition in place.`);
    }
    console.log(`${failure ? `caught by seed ${seed}, read ${read}` : 'NOT CAUGHT'}: ${rule.name}`);
    if (!failure) process.exitCode = 1;
  }
} finally {
  await server.stop();
}
