// Starts the sample app: on the PostgreSQL of DATABASE_URL, else on a throwaway one, else on sql.js.
import { startSampleDatabase } from './sample-database.js';

// A feed of another server would never tell of this one's writes, so the app is left to refuse it.
if (!process.env.DATABASE_URL && !process.env.FEED_URL) {
  try {
    const { env } = await startSampleDatabase();
    Object.assign(process.env, env);
    console.log(`A throwaway PostgreSQL runs until the app stops: psql ${env.DATABASE_URL}`);
  } catch (error) {
    console.warn(`The throwaway PostgreSQL cannot start here: ${error.message}`);
    console.warn('So the app runs on sql.js, with no watcher and no feed.');
    delete process.env.FEED_PUBLICATION;
    delete process.env.FEED_MAX_STALENESS;
  }
}
await import('../sample-app/dist/main.js');
