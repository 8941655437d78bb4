import { afterEach } from '@jest/globals';
import pg from 'pg';
import { connect, NAME, setUp } from '../support.js';

let sent = 0;
// Below every tap: a statement that reaches the socket ends with one of these messages.
const { _send: send } = pg.Connection.prototype;
pg.Connection.prototype._send = function (bytes) {
  if (this.isCounted && 'QS'.includes(String.fromCharCode(bytes[0]))) sent++;
  return send.call(this, bytes);
};
afterEach(() => void (sent = 0));

/** Makes a client's statements count for `trips`. */
export const counted = (client) => Object.assign(client.connection, { isCounted: true }) && client;

/** How many statements of counted clients reach the server during `work`. */
export async function trips(work) {
  const before = sent;
  await work();
  return sent - before;
}

/** `setUp`, with one client and calls that send a statement in a cover of its own. */
export async function setUpQueries(server, options = {}) {
  const context = await setUp(server, options);
  const { registry, url, pool } = context;
  const open = async (config = {}) => {
    const opened = counted(await connect({ connectionString: url, ...config }));
    await registry.sync();
    return opened;
  };
  const client = await open();
  pool.on('acquire', counted);
  const ask = (text = NAME, values = text === NAME ? [1] : undefined, on = client) =>
    registry.cachedQueries(() => on.query(text, values));
  return {
    ...context,
    client,
    open,
    ask,
    name: async (on = client, id = 1) => (await ask(NAME, [id], on)).rows[0]?.name,
    /** Whether a statement's first repeat stays away from the server. */
    isCached: async (...args) => (await ask(...args), (await trips(() => ask(...args))) === 0),
  };
}
