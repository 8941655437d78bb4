import { PGlite } from '@electric-sql/pglite';
import { PGLiteSocketServer } from '@electric-sql/pglite-socket';

/** The app's pool, and the connection on which the watcher reads the schema. */
const MAX_CONNECTIONS = 4;

/** Starts PostgreSQL as WebAssembly in this process, and gives its URL. The data ends with the process. */
export async function startPglite(): Promise<string> {
  const server = new PGLiteSocketServer({
    db: await PGlite.create(),
    host: '127.0.0.1',
    port: 0,
    maxConnections: MAX_CONNECTIONS,
  });
  await server.start();
  return `postgres://postgres@${server.getServerConn()}/postgres`;
}
