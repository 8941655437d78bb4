import { execFile } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { build } from 'esbuild';
import { FOR_NODE } from './bundling.js';
import { afterTest } from './harness.js';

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
    ...FOR_NODE,
    entryPoints: [`test/programs/${name}.ts`],
    alias: { ...FOR_NODE.alias, 'nestjs-lru-cache': './src/index.ts' },
    banner: bundling.format === 'cjs' ? {} : FOR_NODE.banner,
    tsconfig: 'test/tsconfig.json',
    outfile,
    ...bundling,
  });
  // A compile job in the background keeps its closure's garbage alive, which spoils a measure of the heap.
  const command = ['--expose-gc', '--no-concurrent-recompilation', ...flags, outfile, ...args];
  const { stdout } = await promisify(execFile)(process.execPath, command, {
    env: {},
    timeout: 55_000,
  });
  return JSON.parse(stdout);
}
