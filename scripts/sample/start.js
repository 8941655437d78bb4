// Starts the sample app: on the PostgreSQL of DATABASE_URL, else on a throwaway one, else on PGlite.
import { startSampleDatabase } from './database.js';

if (process.env.DATABASE_URL) {
  const feed = process.env.FEED_URL ? 'the feed' : 'no feed';
  console.log(`The database is that of DATABASE_URL, with the watcher and ${feed}.`);
} else if (!process.env.FEED_URL) {
  // A feed of another server would never tell of this one's writes, so the app is left to refuse it.
  try {
    const { env } = await startSampleDatabase();
    Object.assign(process.env, env);
    console.log('The database is a throwaway PostgreSQL, with the watcher and the feed.');
    console.log(`Until the app stops: psql ${env.DATABASE_URL}`);
  } catch (error) {
    console.warn(`A throwaway PostgreSQL cannot start here: ${error.message}`);
    delete process.env.FEED_PUBLICATION;
    delete process.env.FEED_MAX_STALENESS;
  }
}
await import('../../sample-app/dist/main.js');
