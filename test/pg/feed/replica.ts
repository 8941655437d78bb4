import { expect } from '@jest/globals';
import { startSampleApp } from '../../../scripts/servers/processes.js';
import { afterTest } from '../../support/harness.js';
import { clientOf } from '../../support/nest.js';

/** The app's `maxStaleness`. */
export const MAX_STALENESS = 2000;

/** The sample app in a process of its own. `name` is what its feed is called in pg_stat_activity. */
export async function startReplica(name, { databaseUrl, feedUrl, redisUrl }) {
  const app = await startSampleApp({
    DATABASE_URL: databaseUrl,
    FEED_URL: `${feedUrl}?application_name=${name}`,
    FEED_MAX_STALENESS: String(MAX_STALENESS),
    ...(redisUrl && { REDIS_URL: redisUrl }),
  });
  afterTest(() => app.stop('SIGKILL'));
  const send = clientOf(app.url);
  return {
    name,
    send,
    signal: app.stop,
    sync: async () => expect(await send('POST', '/sync')).toEqual({ status: 204, body: '' }),
    isUp: async () => (await send('GET', '/stats')).body.health.status === 'up',
    async hits() {
      const { caches } = (await send('GET', '/stats')).body;
      return Object.values(caches).reduce((sum, { hits }) => sum + hits, 0);
    },
  };
}
