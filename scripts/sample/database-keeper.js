// The process behind sample-database.js.
import pg from 'pg';
import { findPostgres, HOW_TO_INSTALL } from '../servers/find-postgres.js';
import { startPostgres } from '../servers/postgres.js';

const SET_UP = 'CREATE ROLE cache_feed LOGIN REPLICATION; CREATE PUBLICATION cache FOR ALL TABLES';

const released = new Promise((resolve) => {
  for (const event of ['disconnect', 'SIGINT', 'SIGTERM']) process.on(event, resolve);
});
// The caller may be gone already, and then there is nobody to tell.
const tell = (message) => process.send(message, () => {});

let server;
try {
  // Unlike the tests, a first look at the app does not wait for a server to be downloaded.
  if (!findPostgres()) throw new Error(`None is installed. ${HOW_TO_INSTALL}`);
  server = await startPostgres({ settings: { wal_level: 'logical' } });
  const client = new pg.Client(server.url);
  await client.connect();
  await client.query(SET_UP).finally(() => client.end());
  tell({ env: { DATABASE_URL: server.url, FEED_URL: server.urlOf('postgres', 'cache_feed') } });
} catch (error) {
  tell({ error: error.message.split('\nRequire stack')[0].trim() });
}
if (process.connected) await released;
await server?.stop();
process.exit();
