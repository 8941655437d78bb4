// Builds the package: dist/esm and dist/cjs, each with its declarations.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { buildSync } from 'esbuild';

const ENTRIES = ['index', 'core', 'redis', 'otel', 'pg'];
const FORMATS = {
  esm: [],
  cjs: ['--module', 'commonjs', '--moduleResolution', 'bundler'],
};

rmSync('dist', { recursive: true, force: true });
await Promise.all(Object.entries(FORMATS).map(([format, flags]) => build(format, flags)));
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');

async function build(format, flags) {
  const outDir = join('dist', format);
  const tsc = ['node_modules/typescript/bin/tsc', '--outDir', outDir, ...flags];
  const [code] = await once(spawn(process.execPath, tsc, { stdio: 'inherit' }), 'exit');
  if (code !== 0) throw new Error(`The ${format} build failed.`);
  bundleSerializer(format, outDir);
  removeUnusedDeclarations(outDir);
}

/** devalue is ESM only, and `/core` must need nothing installed beside it. */
function bundleSerializer(format, outDir) {
  const licence = readFileSync('node_modules/devalue/LICENSE', 'utf8');
  buildSync({
    entryPoints: ['src/store/serializer.ts'],
    outfile: join(outDir, 'store/serializer.js'),
    bundle: true,
    format,
    target: 'es2023',
    banner: { js: `/*! This file contains devalue.\n\n${licence}*/` },
  });
}

function removeUnusedDeclarations(outDir) {
  const used = new Set(ENTRIES.map((name) => join(outDir, `${name}.d.ts`)));
  for (const file of used) {
    for (const [, path] of readFileSync(file, 'utf8').matchAll(/["'](\.[^"']+)\.js["']/g)) {
      used.add(join(dirname(file), `${path}.d.ts`));
    }
  }
  for (const name of readdirSync(outDir, { recursive: true })) {
    if (/\.d\.c?ts$/.test(name) && !used.has(join(outDir, name))) rmSync(join(outDir, name));
  }
}
