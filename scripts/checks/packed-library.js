// For checks that install the packed library into applications outside the checkout.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { startPostgres } from '../servers/postgres.js';

export const writeJson = (folder, name, content) =>
  writeFileSync(join(folder, name), JSON.stringify(content));

/** A temporary folder, and a PostgreSQL that each command finds in `DATABASE_URL`. `close` deletes both. */
export async function openWorkspace() {
  const postgres = await startPostgres();
  const root = mkdtempSync(join(tmpdir(), 'lru-package-'));
  const env = { ...process.env, DATABASE_URL: postgres.url };

  function run(cwd, command, ...args) {
    try {
      return String(execFileSync(command, args, { cwd, env, stdio: 'pipe' }));
    } catch (error) {
      throw new Error(`${command} ${args.join(' ')} failed:\n${error.stdout}${error.stderr}`, {
        cause: error,
      });
    }
  }

  return {
    run,
    env,
    install: (folder, ...packages) =>
      run(folder, 'npm', 'install', '--no-audit', '--no-fund', ...packages),
    /** It packs the build that is there, as other checks may be using that. */
    pack() {
      const [{ filename, files }] = JSON.parse(
        run(
          '.',
          'npm',
          'pack',
          '--json',
          '--silent',
          '--ignore-scripts',
          '--pack-destination',
          root,
        ),
      );
      return { tarball: join(root, filename), files };
    },
    /** Copies an application into a new folder, and gives that folder. */
    copyApp(source, name, manifest = {}) {
      const folder = join(root, name);
      mkdirSync(folder);
      cpSync(source, folder, { recursive: true });
      writeJson(folder, 'package.json', manifest);
      return folder;
    },
    async close() {
      await postgres.stop();
      rmSync(root, { recursive: true, force: true });
    },
  };
}
