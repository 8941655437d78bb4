import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect as dial, createServer, Socket } from 'node:net';
import { pipeline } from 'node:stream';
import { createServer as createTlsServer } from 'node:tls';
import { startPostgres } from '../../../scripts/servers/postgres.js';
import { certificate } from '../../support/certificate.js';
import { afterTest } from '../../support/harness.js';
import { asStranger, until } from '../support.js';

export const at = ({ port }, url) => url.replace(/:\d+\//, `:${port}/`);
export const as = (role, url) => url.replace('postgres@', `${role}@`);

/** A server, or a pooler, that ends with the test. */
export async function own(starting) {
  const started = await starting;
  afterTest(started.stop);
  return started;
}

/** A standby that has all that the primary has committed so far. */
export function standbyOf(primary) {
  return own(startPostgres({ standbyOf: primary }));
}

/** Stops it from following, so that the primary's next commits are lost when it is promoted. */
export async function cutOff(standby) {
  await asStranger(standby.url, "ALTER SYSTEM SET primary_conninfo = ''");
  await asStranger(standby.url, 'SELECT pg_reload_conf()');
  await until(
    async () => (await asStranger(standby.url, 'TABLE pg_stat_wal_receiver')).rowCount === 0,
  );
}

/** A socket that ignores the address that it is given, as Cloud SQL's does. */
export function socketTo({ port }) {
  const socket = new Socket();
  const connect = () => Socket.prototype.connect.call(socket, port, '127.0.0.1');
  return Object.assign(socket, { connect });
}

/** The options of a client that can reach its database only through its `stream`. */
export function through(stream, url) {
  return {
    host: '/no/such/folder',
    user: 'postgres',
    database: new URL(url).pathname.slice(1),
    stream,
  };
}

/** A proxy that ends TLS, and picks the server by the name that the client asks for. */
export async function tlsProxyTo(servers) {
  const [key, cert] = Object.values(certificate()).map((path) => readFileSync(path));
  const secure = createTlsServer({ key, cert }, (client) =>
    pipeline(client, dial(servers[client.servername].port, '127.0.0.1'), client, () => {}),
  );
  const proxy = createServer((socket) =>
    socket
      .on('error', () => {})
      .once('data', () => (socket.write('S'), secure.emit('connection', socket))),
  );
  afterTest(() => void proxy.close());
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  return proxy.address();
}
