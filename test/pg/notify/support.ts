import { afterTest, watch } from '../../support/harness.js';
import { asStranger, openPool, openRegistry, stranger, until } from '../support.js';

export const CHANNEL = 'nestjs_lru_cache';
const LISTENERS = `FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'nestjs-lru-cache bus'`;

export const countListeners = async (url) =>
  (await asStranger(url, `SELECT ${LISTENERS}`)).rowCount;
export const killListeners = (url) =>
  asStranger(url, `SELECT pg_terminate_backend(pid) ${LISTENERS}`);

/** A registry on the database's bus, with a type `Item` that is evicted by hand. All in one process see all its SQL. */
export function onBus(options = {}, watchOptions = {}) {
  const caches = { Item: { track: false } };
  const app = openRegistry({ bus: undefined, now: undefined, caches, ...options }, watchOptions);
  const items = app.registry.getCache('Item');
  /** Whether a read is a hit. */
  async function isServed(key) {
    let isHit = true;
    await items.getOrLoad(key, async () => ((isHit = false), 'loaded'));
    return isHit;
  }
  return {
    ...app,
    items,
    isServed,
    events: watch(app.registry),
    health: () => app.registry.getHealth().bus,
    warm: (...keys) => until(async () => (await Promise.all(keys.map(isServed))).every(Boolean)),
  };
}

/** The same, with a pool that has connected. */
export async function connected(url, options?, watchOptions?) {
  const app = onBus(options, watchOptions);
  const pool = openPool({ connectionString: url, max: 2 });
  await pool.query('SELECT 1');
  await app.registry.sync();
  return { ...app, pool };
}

/** What any role hears, with each part decoded as far as that goes without a key. */
export async function overhear(url) {
  const client = await stranger(url);
  afterTest(() => client.end());
  const heard = [];
  client.on('notification', ({ payload }) => {
    const parts = payload.split(' ')[2]?.split('.') ?? [];
    heard.push(parts.map((part) => Buffer.from(part, 'base64url').toString('latin1')));
  });
  await client.query(`LISTEN ${CHANNEL}`);
  const notify = (text) => client.query('SELECT pg_notify($1, $2)', [CHANNEL, text]);
  return {
    heard,
    notify,
    catchUp: () => client.query('SELECT 1'),
    send: (payload) =>
      notify(`1 1/1 ${Buffer.from(JSON.stringify(payload)).toString('base64url')}.`),
    /** The payloads that fit one notification. */
    payloads: () => heard.flatMap(([clear]) => (clear?.endsWith('}') ? JSON.parse(clear) : [])),
  };
}
