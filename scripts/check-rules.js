// Takes each condition out of the rules for SQL, and checks that the differential test then fails.
// An argument picks the conditions whose names contain it.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { bundle, readRules } from '../test/pg/differential/bundle.js';
import { startEmbeddedPostgres } from './embedded-postgres.js';

const MAIN = 'test/pg/differential/main.ts';
const WRONG_ANSWER = 7;
/** How far to look when the recorded seed no longer shows a fault, as after a change of the generators. */
const SEARCH = Number(process.env.CALLS ?? 50_000);

const rules = readRules().filter(({ name }) => name.includes(process.argv[2] ?? ''));
if (rules.length === 0) throw new Error('No condition has such a name.');
const server = await startEmbeddedPostgres();

/** The seed and the read of the first wrong answer, if any. */
async function firstFailure(program, seed, calls, read = 0) {
  try {
    await promisify(execFile)(process.execPath, [program, server.url, seed, calls, read]);
    return undefined;
  } catch (error) {
    if (error.code !== WRONG_ANSWER) throw error;
    return /^Seed (\d+), read (\d+)/m.exec(error.stdout).slice(1).map(Number);
  }
}

try {
  const whole = await bundle(MAIN, '.tmp/rules/whole.js');
  for (const rule of rules) {
    const program = await bundle(MAIN, '.tmp/rules/without.js', rule);
    const recorded = rule.seed ? await firstFailure(program, rule.seed, 0, rule.read) : undefined;
    const [seed, read] = recorded ?? (await firstFailure(program, 1, SEARCH)) ?? [];
    if (seed && (await firstFailure(whole, seed, 0, read))) {
      throw new Error(`Seed ${seed} fails with every condition in place.`);
    }
    console.log(`${seed ? `caught by seed ${seed}, read ${read}` : 'NOT CAUGHT'}: ${rule.name}`);
    if (!seed) process.exitCode = 1;
  }
} finally {
  await server.stop();
}
