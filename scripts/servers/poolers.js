// A throwaway PgBouncer or Pgpool-II on a free loopback port, in front of throwaway servers.
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { findProgram, freePort, startProgram, UNPRIVILEGED } from './processes.js';

function newFolder(name) {
  const cwd = mkdtempSync(join(tmpdir(), `lru-${name}-`));
  chmodSync(cwd, 0o777);
  return cwd;
}

/** `moveTo` leads every database to another server. */
export async function startPgBouncer(
  serverPort,
  { users = [], settings = '', mode = 'transaction' } = {},
) {
  const port = await freePort();
  const cwd = newFolder('pgbouncer');
  writeFileSync(
    join(cwd, 'users.txt'),
    ['postgres', ...users].map((user) => `"${user}" ""\n`).join(''),
  );
  const configure = (to) =>
    writeFileSync(
      join(cwd, 'pgbouncer.ini'),
      `[databases]
* = host=127.0.0.1 port=${to}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = trust
auth_file = users.txt
admin_users = postgres
pool_mode = ${mode}
${settings}
`,
    );
  configure(serverPort);
  const options = { cwd, ...UNPRIVILEGED };
  const bouncer = await startProgram(
    findProgram('pgbouncer'),
    ['pgbouncer.ini'],
    /process up/,
    options,
  );
  return {
    port,
    /** It takes effect at a `RELOAD`, sent to the database `pgbouncer`. */
    moveTo: configure,
    async stop() {
      await bouncer.stop('SIGKILL');
      rmSync(cwd, { recursive: true, force: true });
    },
  };
}

/** @param servers - The primary, then its standbys. With `balances`, it sends reads to those. */
export async function startPgpool(servers, { balances = true } = {}) {
  const [port, pcpPort] = [await freePort(), await freePort()];
  const cwd = newFolder('pgpool');
  const backends = servers.map(
    (server, i) =>
      `backend_hostname${i} = '127.0.0.1'\nbackend_port${i} = ${server.port}\nbackend_weight${i} = 1`,
  );
  writeFileSync(join(cwd, 'pcp.conf'), '');
  writeFileSync(
    join(cwd, 'pgpool.conf'),
    `backend_clustering_mode = 'streaming_replication'
listen_addresses = '127.0.0.1'
port = ${port}
pcp_listen_addresses = '127.0.0.1'
pcp_port = ${pcpPort}
socket_dir = '${cwd}'
unix_socket_directories = '${cwd}'
pcp_socket_dir = '${cwd}'
pid_file_name = '${cwd}/pgpool.pid'
logdir = '${cwd}'
pool_passwd = ''
num_init_children = 8
sr_check_user = 'postgres'
load_balance_mode = ${balances ? 'on' : 'off'}
${backends.join('\n')}
`,
  );
  const args = ['-n', '-f', join(cwd, 'pgpool.conf'), '-F', join(cwd, 'pcp.conf')];
  const pool = await startProgram(findProgram('pgpool'), args, /successfully started/, {
    cwd,
    ...UNPRIVILEGED,
  });
  return {
    port,
    async stop() {
      await pool.stop('SIGINT');
      rmSync(cwd, { recursive: true, force: true });
    },
  };
}
