// Starts two instances of the sample app on one PostgreSQL and one Redis: those that DATABASE_URL and
// REDIS_URL name, or else throwaway ones. With the feed, they can do without Redis.
import { startSampleDatabase } from './database.js';
import { findProgram, startRedis, startSampleApp } from '../servers/processes.js';

const PASSED_ON = /^(DATABASE_(URL|ISOLATION)|FEED_(URL|PUBLICATION|MAX_STALENESS)|REDIS_URL)$/;
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => PASSED_ON.test(name)),
);
const started = [];
let isStopping = false;

async function stopAll() {
  isStopping = true;
  for (const part of started.splice(0).reverse()) await part.stop();
}

async function keep(starting) {
  const part = await starting;
  started.push(part);
  if (isStopping) throw new Error('Stopped during the start.');
  return part;
}

for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, stopAll);
try {
  if (!env.DATABASE_URL) {
    const starting = startSampleDatabase().catch(({ message }) => {
      throw new Error(
        `Set DATABASE_URL, as the throwaway PostgreSQL cannot start here: ${message}`,
      );
    });
    Object.assign(env, (await keep(starting)).env);
  }
  if (!env.REDIS_URL && findProgram('redis-server')) env.REDIS_URL = (await keep(startRedis())).url;
  if (!env.REDIS_URL && !env.FEED_URL) {
    throw new Error('Set REDIS_URL or FEED_URL, or install redis-server.');
  }
  if (!env.REDIS_URL) console.log('There is no redis-server, so each instance has its own feed.');
  const first = Number(process.env.PORT || 3000);
  // One after the other, because the first creates the tables.
  for (const port of [first, first && first + 1]) {
    const app = await keep(startSampleApp({ ...env, PORT: String(port) }));
    console.log(`An instance is at ${app.url}`);
  }
  console.log('Open both, and change a user in one. Ctrl+C stops them.');
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
  await stopAll();
}
