import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { afterTest } from './harness.js';

const REQUIRE = `const require = (await import('node:module')).createRequire(import.meta.url);`;
const ENTRIES = ['core', 'pg'].map((name) => [`nestjs-lru-cache/${name}`, `./src/${name}.ts`]);

/**
 * Runs `test/programs/<name>.ts` in a process of its own, outside any test runner, and gives the JSON that it prints.
 * @param bundling - More options for esbuild. By default, packages stay outside the bundle.
 */
export async function runProgram(name, { flags = [], args = [], bundling = {} } = {}) {
  mkdirSync('.tmp', { recursive: true });
  const folder = mkdtempSync('.tmp/program-');
  afterTest(() => rmSync(folder, { recursive: true }));
  const outfile = join(folder, bundling.format === 'cjs' ? 'main.cjs' : 'main.mjs');
  await build({
    entryPoints: [`test/programs/${name}.ts`],
    alias: { ...Object.fromEntries(ENTRIES), 'nestjs-lru-cache': './src/index.ts' },
    banner: { js: bundling.format === 'cjs' ? '' : REQUIRE },
    tsconfig: 'test/tsconfig.json',
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    logLevel: 'error',
    outfile,
    ...bundling,
  });
  const command = ['--expose-gc', ...flags, outfile, ...args];
  const { stdout } = await promisify(execFile)(process.execPath, command, { env: {} });
  return JSON.parse(stdout);
}
