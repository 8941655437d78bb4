// A real client for each transport. It follows one user, and gives `{ values, hasFailed, isEnded, close }`.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { get } from 'node:http';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { createClient } from 'graphql-ws';
import { io } from 'socket.io-client';
import WebSocket from 'ws';

/** @param settings - What `instance.js` reads from its argument. */
export async function startInstance(settings) {
  const program = fileURLToPath(new URL('instance.js', import.meta.url));
  const child = fork(program, [JSON.stringify(settings)], { execArgv: [] });
  const exited = once(child, 'exit');
  const ended = exited.then(() => [new Error('An instance has ended.')]);
  async function answer() {
    const [message] = await Promise.race([once(child, 'message'), ended]);
    if (message instanceof Error) throw message;
    return message;
  }
  return {
    port: await answer(),
    ask: (...command) => (child.send(command), answer()),
    stop: () => (child.kill('SIGKILL'), exited),
  };
}

const CLIENTS = {
  sse(port, id, stream) {
    const request = get(`http://127.0.0.1:${port}/users/${id}`, { agent: false }, (response) => {
      Object.assign(stream, { pause: () => response.pause(), resume: () => response.resume() });
      response.on('close', () => (stream.isEnded = true));
      const lines = createInterface(response).on('error', () => {});
      lines.on('line', (line) => {
        stream.hasFailed ||= line === 'event: error';
        if (line.startsWith('data: ') && !stream.hasFailed)
          stream.values.push(JSON.parse(line.slice(6)));
      });
    });
    request.on('error', () => {});
    return () => request.destroy();
  },

  ws(port, id, stream) {
    const socket = new WebSocket(`ws://127.0.0.1:${port}`);
    Object.assign(stream, { pause: () => socket.pause(), resume: () => socket.resume() });
    socket.on('open', () => socket.send(JSON.stringify({ event: 'user', data: id })));
    socket.on('message', (text) => {
      const { event, data } = JSON.parse(text);
      if (event === 'user') stream.values.push(data);
      else stream.hasFailed = true;
    });
    socket.on('close', () => (stream.isEnded = true));
    return () => socket.terminate();
  },

  'socket.io'(port, id, stream) {
    const socket = io(`ws://127.0.0.1:${port}`, {
      transports: ['websocket'],
      reconnection: false,
      forceNew: true,
    });
    socket.on('user', (data) => stream.values.push(data));
    socket.on('exception', () => (stream.hasFailed = true));
    socket.on('disconnect', () => (stream.isEnded = true));
    socket.emit('user', id);
    return () => socket.close();
  },

  graphql(port, id, stream) {
    const client = createClient({
      url: `ws://127.0.0.1:${port}/graphql`,
      webSocketImpl: WebSocket,
      retryAttempts: 0,
    });
    return client.subscribe(
      { query: `subscription { user(id: ${id}) { id name } }` },
      {
        next: ({ data, errors }) =>
          errors ? (stream.hasFailed = true) : stream.values.push(data.user),
        error: () => (stream.hasFailed = stream.isEnded = true),
        complete: () => (stream.isEnded = true),
      },
    );
  },
};

export const TRANSPORTS = Object.keys(CLIENTS);

export function connect(transport, { port }, id) {
  const stream = { values: [], hasFailed: false, isEnded: false };
  return Object.assign(stream, { close: CLIENTS[transport](port, id, stream) });
}
