// Throwaway servers on free loopback ports, for the tests, the benchmarks and `npm run start:pair`.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const START = fileURLToPath(new URL('../sample/start.js', import.meta.url));
const SAMPLE_APP = fileURLToPath(new URL('../../sample-app/dist/main.js', import.meta.url));

/** The options of `spawn` for the servers that refuse to run as root. */
export const UNPRIVILEGED = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : {};

/** The path of the first of these programs that is installed. */
export function findProgram(...names) {
  // Debian puts some servers in a folder that only root has in its PATH.
  const folders = [...process.env.PATH.split(delimiter), '/usr/sbin'];
  return names.flatMap((name) => folders.map((folder) => join(folder, name))).find(existsSync);
}

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Starts a program, and resolves once its output matches `ready`. */
export function startProgram(command, args, ready, options = {}) {
  const child = spawn(command, args, { ...options, stdio: ['ignore', 'pipe', 'pipe'] });
  const exited = new Promise((resolve) =>
    child.on('exit', (code, signal) => resolve(code ?? signal)),
  );
  const stop = (signal = 'SIGTERM') => {
    child.kill(signal);
    return exited;
  };
  let output = '';
  return new Promise((resolve, reject) => {
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (data) => {
        output = (output + data).slice(-20_000);
        const match = ready.exec(output);
        if (match) resolve({ match, pid: child.pid, exited, stop, output: () => output });
      });
    }
    child.on('error', reject);
    child.on('close', () => reject(new Error(`${command} ended before it was ready:\n${output}`)));
  });
}

/** `kill` and `restart` keep the port. A restarted Redis is empty. */
export async function startRedis({ args = [], config = '', port } = {}) {
  port ??= await freePort();
  const cwd = mkdtempSync(join(tmpdir(), 'lru-redis-'));
  writeFileSync(join(cwd, 'redis.conf'), config);
  const all = ['redis.conf', '--bind', '127.0.0.1', '--port', port, '--save', '', ...args].map(
    String,
  );
  const start = () => startProgram('redis-server', all, /Ready to accept|Sentinel ID/, { cwd });
  let server = await start();
  const kill = () => server.stop('SIGKILL');
  return {
    port,
    url: `redis://127.0.0.1:${port}`,
    kill,
    async restart() {
      await kill();
      server = await start();
    },
    async stop() {
      await kill();
      rmSync(cwd, { recursive: true, force: true });
    },
  };
}

/**
 * The built sample app, in a process of its own. It gets no server that is not named here, unless it
 * is started `asNpmStart`. Then it also leads a process group, as it would in a terminal.
 */
export async function startSampleApp(env = {}, { asNpmStart = false } = {}) {
  const app = await startProgram(
    process.execPath,
    [asNpmStart ? START : SAMPLE_APP],
    /is at (http\S+) /,
    {
      env: { PATH: process.env.PATH, PORT: '0', ...env },
      detached: asNpmStart,
    },
  );
  return { ...app, url: app.match[1] };
}
