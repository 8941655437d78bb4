// A throwaway PgBouncer in transaction mode, on a free loopback port, in front of a throwaway PostgreSQL.
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { findProgram, freePort, startProgram, UNPRIVILEGED } from './servers.js';

export async function startPgBouncer(serverPort) {
  const port = await freePort();
  const cwd = mkdtempSync(join(tmpdir(), 'lru-pgbouncer-'));
  chmodSync(cwd, 0o755);
  writeFileSync(join(cwd, 'users.txt'), '"postgres" ""\n');
  writeFileSync(
    join(cwd, 'pgbouncer.ini'),
    `[databases]
* = host=127.0.0.1 port=${serverPort}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = trust
auth_file = users.txt
pool_mode = transaction
`,
  );
  const program = findProgram('pgbouncer');
  const bouncer = await startProgram(program, ['pgbouncer.ini'], /process up/, {
    cwd,
    ...UNPRIVILEGED,
  });
  return {
    port,
    async stop() {
      await bouncer.stop('SIGKILL');
      rmSync(cwd, { recursive: true, force: true });
    },
  };
}
