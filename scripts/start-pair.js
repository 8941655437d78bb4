// Starts two instances of the sample app on one Redis and one PostgreSQL: those that REDIS_URL and
// DATABASE_URL name, or else throwaway ones.
import { findProgram, startPostgres, startRedis, startSampleApp } from './servers.js';

const started = [];

async function stopAll() {
  for (const part of started.splice(0).reverse()) await part.stop();
}

async function urlOf(variable, program, start) {
  if (process.env[variable]) return process.env[variable];
  if (!findProgram(program)) throw new Error(`Set ${variable}, or install ${program}.`);
  started.push(await start());
  return started.at(-1).url;
}

for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, stopAll);
try {
  const env = {
    REDIS_URL: await urlOf('REDIS_URL', 'redis-server', startRedis),
    DATABASE_URL: await urlOf('DATABASE_URL', 'initdb', startPostgres),
  };
  const first = Number(process.env.PORT || 3000);
  // One after the other, because the first creates the tables.
  for (const port of [first, first && first + 1]) {
    started.push(await startSampleApp({ ...env, PORT: String(port) }));
    console.log(`An instance is at ${started.at(-1).url}`);
  }
  console.log('Open both, and change a user in one. Ctrl+C stops them.');
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
  await stopAll();
}
