import { Test } from '@nestjs/testing';
import { CacheRegistry, LruCacheModule } from 'nestjs-lru-cache';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import { asStranger, NAME, openPool, USERS } from '../pg/support.js';
import { probes } from '../support/harness.js';
import { listen } from '../support/nest.js';

let pool;

/** Who answered: `memory` or `server`. */
export const read = async (on = pool) => (await on.query(NAME, [1])).rows[0].name;

/** Lets the cache hold another value than the server, so that `read` shows which of them answered. */
async function makeStale(registry, url) {
  pool = openPool({ connectionString: url });
  await pool.query('SELECT 1');
  await registry.sync();
  await registry.cachedQueries(() => read());
  await asStranger(url, "UPDATE users SET name = 'server' WHERE id = 1");
}

/**
 * A listening application on a new database.
 * @param root - Makes the cache's module from a registry's options.
 * @param prepare - Gets the application before it starts.
 */
export async function startStaleApp(
  server,
  {
    root = (options) => LruCacheModule.forRoot(options),
    adapter = undefined,
    prepare = (_app) => {},
    imports = [],
    ...metadata
  },
) {
  const url = await server.createDatabase(
    `${USERS}; UPDATE users SET name = 'memory' WHERE id = 1`,
  );
  const { options, ...probed } = probes();
  const module = await Test.createTestingModule({
    imports: [...imports, root({ ...options, database: watchPostgres(), bus: false })],
    ...metadata,
  }).compile();
  const app = module.createNestApplication(adapter, { forceCloseConnections: true });
  prepare(app);
  const send = await listen(app);
  const registry = app.get(CacheRegistry);
  await makeStale(registry, url);
  return { ...probed, app, send, registry, pool, url };
}
