// An HTTP client that costs as little as it can, since it shares the machine with the servers.
import { connect } from 'node:net';
import { calls, isWrite } from './mix.js';

const CONNECTIONS = 16;

/** Gives a function that sends the next calls of the mix, and resolves to the requests a second. */
export function clientOf(port) {
  const series = calls();
  return async (count) => {
    let left = count;
    const start = performance.now();
    const converse = (resolve, reject) => {
      const socket = connect(port, '127.0.0.1').setNoDelay().setEncoding('latin1');
      let received = '';
      const next = () => {
        if (left-- <= 0) return resolve(socket.destroy());
        const { call } = series.next().value;
        const path = encodeURIComponent(JSON.stringify(call));
        socket.write(`${isWrite(call) ? 'POST' : 'GET'} /${path} HTTP/1.1\r\nHost: blog\r\n\r\n`);
      };
      socket.on('error', reject).on('connect', next);
      socket.on('data', (data) => {
        received += data;
        const body = received.indexOf('\r\n\r\n') + 4;
        if (body < 4 || received.length < body + Number(/content-length: (\d+)/i.exec(received)[1]))
          return;
        if (!received.startsWith('HTTP/1.1 20')) return reject(new Error(received));
        received = '';
        next();
      });
    };
    await Promise.all(Array.from({ length: CONNECTIONS }, () => new Promise(converse)));
    return (1000 * count) / (performance.now() - start);
  };
}
