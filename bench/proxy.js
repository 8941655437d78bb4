// Stands between the apps and PostgreSQL or Redis. It counts their statements, and can hold back what they send.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';

const { port, isPostgres = true } = JSON.parse(process.argv[2]);
/** The protocol's Query and Execute messages. */
const STATEMENTS = [...Buffer.from('QE')];
const NAP_MS = 0.1;
const pillow = new Int32Array(new SharedArrayBuffer(4));
const held = [];
let delay = 0;
let statements = 0;

function hold(server, data) {
  if (held.push({ server, data, due: performance.now() + delay }) === 1) setImmediate(release);
}

/** Timers are only good to a millisecond, and spinning would take a core from the apps. */
function release() {
  Atomics.wait(pillow, 0, 0, Math.min(NAP_MS, held[0].due - performance.now()));
  while (held[0]?.due <= performance.now()) {
    const { server, data } = held.shift();
    server.write(data);
  }
  if (held.length > 0) setImmediate(release);
}

/** Gives a function that takes the bytes of one client as they come. */
function counter() {
  let unread = Buffer.alloc(0);
  // Only the start-up message has no type before its length.
  let typeBytes = 0;
  return (data) => {
    unread = Buffer.concat([unread, data]);
    while (unread.length >= typeBytes + 4) {
      const size = typeBytes + unread.readInt32BE(typeBytes);
      if (unread.length < size) return;
      if (typeBytes > 0 && STATEMENTS.includes(unread[0])) statements++;
      unread = unread.subarray(size);
      typeBytes = 1;
    }
  };
}

const proxy = createServer({ noDelay: true }, (client) => {
  const server = connect({ port, host: '127.0.0.1', noDelay: true });
  if (isPostgres) client.on('data', counter());
  client.on('data', (data) => (delay > 0 ? hold(server, data) : server.write(data)));
  server.pipe(client);
  const close = () => (client.destroy(), server.destroy());
  for (const socket of [client, server]) socket.on('error', close).on('close', close);
});
await once(proxy.listen(0, '127.0.0.1'), 'listening');

process.on('disconnect', () => process.exit());
// Each answer is the number of statements since the last one.
process.on('message', (message) => {
  delay = message.delay ?? delay;
  process.send(statements);
  statements = 0;
});
process.send(proxy.address().port);
