// The differential test at length: node scripts/run-differential.js [calls] [first seed] [14 or 18]
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { bundle } from '../test/pg/differential/bundle.js';
import { startEmbeddedPostgres } from './embedded-postgres.js';

const [calls = 1_000_000, seed = 1, version = 18] = process.argv.slice(2).map(Number);
if (![calls, seed].every((number) => Number.isSafeInteger(number) && number > 0)) {
  throw new Error('The number of calls and the first seed must be positive integers.');
}

const main = await bundle('test/pg/differential/main.ts', `.tmp/differential/${version}.js`);
const server = await startEmbeddedPostgres({ version });
try {
  const child = spawn(process.execPath, [main, server.url, seed, calls], { stdio: 'inherit' });
  const [status] = await once(child, 'exit');
  process.exitCode = status ?? 1;
} finally {
  await server.stop();
}
