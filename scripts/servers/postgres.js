// A throwaway PostgreSQL on a free loopback port.
import { execFile } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { HOW_TO_INSTALL, providePostgres } from './find-postgres.js';
import { freePort, startProgram, UNPRIVILEGED } from './processes.js';

const DEFAULTS = { timezone: 'UTC', fsync: 'off', full_page_writes: 'off', shared_buffers: '32MB' };

/**
 * `settings` are those of postgresql.conf. `halt`, `crash` and `restart` keep the port and the data,
 * and `restart` takes settings to add. `stop` deletes everything. With `standbyOf`, another of these
 * servers, it is a copy that follows that one until `pg_promote()`.
 */
export async function startPostgres({ version, settings = {}, standbyOf } = {}) {
  const installed = providePostgres(standbyOf?.version ?? version);
  if (!installed) {
    throw new Error(`There is no PostgreSQL${version ? ` ${version}` : ''}. ${HOW_TO_INSTALL}`);
  }
  const port = await freePort();
  const cwd = fs.mkdtempSync(join(tmpdir(), 'lru-postgres-'));
  const options = { cwd, env: { PATH: process.env.PATH, LC_ALL: 'C' }, ...UNPRIVILEGED };
  const program = (name) => join(installed.bin, name);
  const run = (name, ...args) =>
    promisify(execFile)(program(name), ['-D', 'data', '--no-sync', ...args], options);
  let server;

  async function start(more) {
    settings = { ...DEFAULTS, ...settings, ...more };
    const flags = Object.entries(settings).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
    const args = ['-D', 'data', '-h', '127.0.0.1', '-p', String(port), '-k', '', ...flags];
    server = await startProgram(program('postgres'), args, /ready to accept/, options);
  }
  const halt = () => server?.stop('SIGINT');
  const crash = () => server?.stop('SIGQUIT');
  async function stop() {
    process.off('exit', crash);
    await crash();
    fs.rmSync(cwd, { recursive: true, force: true, maxRetries: 5 });
  }

  process.on('exit', crash);
  try {
    if (options.uid) fs.chownSync(cwd, options.uid, options.gid);
    if (standbyOf) await run('pg_basebackup', '-d', standbyOf.url, '-R', '-c', 'fast');
    else await run('initdb', '-U', 'postgres', '-A', 'trust', '-E', 'UTF8');
    await start();
  } catch (error) {
    await stop();
    throw error;
  }
  const urlOf = (database, role = 'postgres') => `postgres://${role}@127.0.0.1:${port}/${database}`;
  return {
    port,
    version: installed.version,
    url: urlOf('postgres'),
    urlOf,
    log: () => server.output(),
    halt,
    crash,
    async restart(more) {
      await halt();
      await start(more);
    },
    /** A standby of no primary, until `pg_promote()`. */
    async restartAsStandby() {
      await halt();
      fs.writeFileSync(join(cwd, 'data/standby.signal'), '');
      await start();
    },
    stop,
  };
}
