/*
 * Runs seeds until a number of calls is made, or one answer is wrong. Every tenth seed also has the
 * cache verify each hit. Arguments: url, first seed, calls, and the one read to ask or 0.
 */
import { noCounts, runSeed, WrongAnswer } from './run.js';

const [url, ...numbers] = process.argv.slice(2);
const [first, calls, only = 0] = numbers.map(Number);
const counts = noCounts();

try {
  let seed = first;
  do {
    await runSeed(url, seed, { counts, only, verify: !only && seed % 10 === 0 ? 1 : 0 });
    if (!only && seed % 10 === 0) console.log(`Up to seed ${seed}:`, JSON.stringify(counts));
    seed++;
  } while (counts.calls < calls);
  console.log('No wrong answer:', JSON.stringify(counts));
} catch (error) {
  if (!(error instanceof WrongAnswer)) throw error;
  console.log(error.message);
  process.exitCode = 7;
}
