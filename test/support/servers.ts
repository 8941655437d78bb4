import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { describe } from '@jest/globals';
import { findProgram } from '../../scripts/servers/processes.js';
import { afterTest } from './harness.js';

export const CHROMIUM = ['chromium', 'chromium-browser', 'google-chrome'];

/** `describe`, unless a program is missing. `.ci/run` sets REQUIRE_SERVERS, and so never skips. */
export function describeWith(...programs) {
  const missing = programs.map((names) => [names].flat()).filter((names) => !findProgram(...names));
  if (missing.length === 0) return describe;
  return skipOrFail(
    `${missing.map(([name]) => name).join(' and ')} must be installed for these tests`,
  );
}

/** For tests that cannot run here: a visible `describe.skip`, or an error under REQUIRE_SERVERS. */
export function skipOrFail(message) {
  if (process.env.REQUIRE_SERVERS) throw new Error(message);
  process.stderr.write(`SKIPPED: ${message}\n`);
  return describe.skip;
}

/**
 * A TCP proxy to a loopback port that can be `cut`, go `silent` without closing, and `heal`.
 * `moveTo` leads new connections to another port, and leaves the open ones, as a DNS name does.
 */
export async function startProxy(port) {
  const sockets = new Set();
  let state = 'open';
  const dropAll = () => sockets.forEach((socket) => socket.destroy());
  const server = createServer((client) => {
    if (state === 'cut') return void client.destroy();
    const upstream = connect(port, '127.0.0.1');
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      sockets.add(from.setNoDelay());
      from.on('data', (data) => state === 'open' && to.write(data));
      from.on('error', () => to.destroy());
      from.on('close', () => (sockets.delete(from), to.destroy()));
    }
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  afterTest(() => (dropAll(), server.close()));
  return {
    url: `redis://127.0.0.1:${server.address().port}`,
    port: server.address().port,
    moveTo: (other) => (port = other),
    cut: () => ((state = 'cut'), dropAll()),
    silence: () => (state = 'silent'),
    heal: () => ((state = 'open'), dropAll()),
  };
}
