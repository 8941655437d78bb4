// Builds the last release from the history, as a contestant.
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const VERSION = '0.3.0';
const COMMIT = '522fead';

const ROOT = fileURLToPath(new URL('..', import.meta.url));
const FOLDER = join(ROOT, '.tmp', `release-${VERSION}`);

/** False in a shallow clone. */
export function hasRelease() {
  const asked = ['cat-file', '-e', `${COMMIT}^{commit}`];
  return existsSync(FOLDER) || spawnSync('git', asked, { cwd: ROOT }).status === 0;
}

/** Gives the folder of the release's ES modules, compiled file for file as they were packed. */
export function buildRelease() {
  if (existsSync(FOLDER)) return FOLDER;
  mkdirSync(join(ROOT, '.tmp'), { recursive: true });
  const cwd = mkdtempSync(`${FOLDER}-`);
  try {
    const archive = ['archive', '-o', join(cwd, 'src.tar'), COMMIT, 'src', 'tsconfig.json'];
    execFileSync('git', archive, { cwd: ROOT });
    execFileSync('tar', ['-xf', 'src.tar'], { cwd });
    const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
    execFileSync(
      process.execPath,
      [tsc, '--noCheck', '--declaration', 'false', '--outDir', 'out'],
      { cwd },
    );
    // Several workers may build at once. A rename shows the others all of it or nothing.
    renameSync(join(cwd, 'out'), FOLDER);
  } catch (error) {
    if (!existsSync(FOLDER)) throw error;
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
  return FOLDER;
}
