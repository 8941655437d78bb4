// Vendure is under the GPL, so it is installed outside the checkout, and only for the run.
import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const VENDURE = '3.8.2';
export const FOLDER = join(tmpdir(), `lru-vendure-${VENDURE}`);
export const APP = join(FOLDER, 'app.js');
const CHECKOUT = fileURLToPath(new URL('../..', import.meta.url));
const DEPENDENCIES = {
  '@vendure/core': VENDURE,
  // For its sample data.
  '@vendure/create': '3.7.3',
  'libpg-query': '18.2.4',
  pg: '8.23.1',
};

const npm = (cwd, ...args) =>
  execFileSync('npm', [...args, '--ignore-scripts', '--loglevel=error'], { cwd, encoding: 'utf8' });

/** Keeps what an earlier run installed, except for this library. */
export function install() {
  mkdirSync(FOLDER, { recursive: true });
  const [{ filename }] = JSON.parse(npm(CHECKOUT, 'pack', '--json', '--pack-destination', FOLDER));
  const manifest = { private: true, type: 'module', dependencies: DEPENDENCIES };
  writeFileSync(join(FOLDER, 'package.json'), JSON.stringify(manifest));
  rmSync(join(FOLDER, 'node_modules/nestjs-lru-cache'), { recursive: true, force: true });
  npm(FOLDER, 'install', '--no-audit', '--no-fund', '--prefer-offline', `./${filename}`);
  copyFileSync(new URL('app.js', import.meta.url), APP);
}
