// What runs in a process of its own. Each work sets itself up, and gives what answers a message.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import pg from 'pg';
import postgres from 'postgres';
import { CacheRegistry } from '../../dist/esm/core.js';
import { watchPostgres } from '../../dist/esm/pg.js';
import { SIZE_WORKS } from './sizes.js';

const CLIENTS = {
  pg(url) {
    const pool = new pg.Pool({ connectionString: url });
    return async (text, values) => (await pool.query(text, values)).rows;
  },
  'postgres.js'(url) {
    const sql = postgres(url);
    return async (text, values) => await sql.unsafe(text, values, { prepare: true });
  },
};

const WORKS = {
  ...SIZE_WORKS,

  /** One read after the other, the same each time. It answers with the µs of CPU that one took. */
  async rows({ url, driver, rows, kind }) {
    const options = {
      database: watchPostgres(),
      bus: false,
      defaults: { ttl: '1h' },
      onWarning() {},
    };
    const registry = kind === 'no cache' ? undefined : new CacheRegistry(options);
    const query = CLIENTS[driver](url);
    const read = () => query('SELECT * FROM big WHERE id <= $1 ORDER BY id', [rows]);
    const ask = {
      'no cache': read,
      'a cached query': () => registry.cachedQueries(read),
      'a cached result': () => registry.getCache('Rows').getOrLoad(rows, read),
    }[kind];
    await read();
    await registry?.sync();
    return async ({ count }) => {
      const before = process.cpuUsage();
      for (let i = 0; i < count; i++) assert.equal((await ask()).length, rows);
      const { user, system } = process.cpuUsage(before);
      return (user + system) / count;
    };
  },
};

const settings = JSON.parse(process.argv[2]);
const answer = await WORKS[settings.work](settings);
process.on('message', async (message) => process.send(await answer(message)));
process.send('ready');
await once(process, 'disconnect');
process.exit();
