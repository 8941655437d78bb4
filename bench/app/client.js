// An HTTP client that costs as little as it can, since it shares the machine with the servers.
import { once } from 'node:events';
import { connect } from 'node:net';

/** One connection. `send` resolves to the body of the response. */
async function openConnection(port, tokenOf) {
  const socket = connect(port, '127.0.0.1').setNoDelay().setEncoding('latin1');
  await once(socket, 'connect');
  let [received, waiting] = ['', undefined];
  socket.on('error', (error) => waiting.reject(error));
  socket.on('data', (data) => {
    received += data;
    const start = received.indexOf('\r\n\r\n') + 4;
    if (start < 4 || received.length < start + Number(/content-length: (\d+)/i.exec(received)[1]))
      return;
    if (received.startsWith('HTTP/1.1 20')) waiting.resolve(received.slice(start));
    else waiting.reject(new Error(received));
    received = '';
  });
  return {
    close: () => socket.destroy(),
    send({ method, path, body, user }) {
      const json = body ? JSON.stringify(body) : '';
      const content =
        json && `Content-Type: application/json\r\nContent-Length: ${json.length}\r\n`;
      socket.write(
        `${method} ${path} HTTP/1.1\r\nHost: blog\r\nAuthorization: Bearer ${tokenOf(user)}\r\n${content}\r\n${json}`,
      );
      return new Promise((resolve, reject) => (waiting = { resolve, reject }));
    },
  };
}

/** Calls `work` so many times in all, over so many connections at once. It gets a connection's `send`. */
export async function onConnections({ port, tokenOf }, connections, count, work) {
  let left = count;
  async function converse() {
    const { send, close } = await openConnection(port, tokenOf);
    while (left-- > 0) await work(send);
    close();
  }
  await Promise.all(Array.from({ length: connections }, converse));
}
