// Builds earlier releases from the history, for the tests and benchmarks that run them beside today's code.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const RELEASES = { '0.1.0': '0422dcb', '0.2.0': '9ce8aed' };

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const folderOf = (version) => join(ROOT, '.tmp', `release-${version}`);

/** False in a shallow clone. */
export function hasRelease(version) {
  const asked = ['cat-file', '-e', `${RELEASES[version]}^{commit}`];
  return existsSync(folderOf(version)) || spawnSync('git', asked, { cwd: ROOT }).status === 0;
}

/** Gives the folder of the release's ES modules, compiled file for file as they were packed. */
export function buildRelease(version) {
  const built = folderOf(version);
  if (existsSync(built)) return built;
  mkdirSync(join(ROOT, '.tmp'), { recursive: true });
  const cwd = mkdtempSync(`${built}-`);
  try {
    const archive = [
      'archive',
      '-o',
      join(cwd, 'src.tar'),
      RELEASES[version],
      'src',
      'tsconfig.json',
    ];
    execFileSync('git', archive, { cwd: ROOT });
    execFileSync('tar', ['-xf', 'src.tar'], { cwd });
    const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
    execFileSync(
      process.execPath,
      [tsc, '--noCheck', '--declaration', 'false', '--outDir', 'out'],
      { cwd },
    );
    // Several workers may build at once. A rename shows the others all of it or nothing.
    renameSync(join(cwd, 'out'), built);
  } catch (error) {
    if (!existsSync(built)) throw error;
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
  return built;
}
