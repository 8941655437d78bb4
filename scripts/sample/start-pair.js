// Starts two instances of the sample app on one PostgreSQL: that of DATABASE_URL, or else a throwaway one.
import { startSampleDatabase } from './database.js';
import { startSampleApp } from '../servers/processes.js';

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

  const first = Number(process.env.PORT || 3000);
  // One after the other, because the first creates the tables.
  for (const port of [first, first && first + 1]) {
    const app = await keep(startSampleApp({ ...env, PORT: String(port) }));
    console.log(`An instance is at ${app.url}`);
  }
  console.log('Open both, and change a price in one. Ctrl+C stops them.');
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
  await stopAll();
}
