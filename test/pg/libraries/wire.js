import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/**
 * Another address of a database, which records the statements that are run through it. It sees
 * every copy of `pg`, and depends on no patch. The watcher's own connections are left out.
 */
export async function startWire(url) {
  const address = new URL(url);
  const { hostname, port } = address;
  const statements = [];
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ host: hostname, port, noDelay: true });
    let bytes = Buffer.alloc(0);
    let startUp;
    const prepared = new Map();
    client.on('data', (chunk) => {
      bytes = Buffer.concat([bytes, chunk]);
      while (bytes.length >= 5) {
        // Only the first message has no byte for its kind.
        const end = startUp ? 1 + bytes.readInt32BE(1) : bytes.readInt32BE(0);
        if (bytes.length < end) return;
        const message = bytes.toString('latin1', 0, end);
        bytes = bytes.subarray(end);
        startUp ??= message;
        const [first, second] = message.slice(5).split('\0');
        if (message[0] === 'P') prepared.set(first, second);
        if ('QB'.includes(message[0]) && !startUp.includes('nestjs-lru-cache'))
          statements.push(message[0] === 'Q' ? first : prepared.get(second));
      }
    });
    client.on('error', () => upstream.destroy()).pipe(upstream);
    upstream.on('error', () => client.destroy()).pipe(client);
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  address.host = `127.0.0.1:${server.address().port}`;
  return { url: address.href, statements };
}
