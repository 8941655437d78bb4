import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from '@jest/globals';

const importsOf = (file) =>
  [...readFileSync(file, 'utf8').matchAll(/(?:from|import) '(\..*)\.js'/g)].map(([, path]) =>
    join(dirname(file), `${path}.ts`),
  );

test('no source file imports itself through others, not even for types, and each is in use', () => {
  const done = new Set();
  const visit = (file, path) => {
    expect(path).not.toContain(file);
    if (!done.has(file)) for (const imported of importsOf(file)) visit(imported, [...path, file]);
    done.add(file);
  };
  for (const entry of ['index', 'core', 'redis', 'otel', 'pg']) visit(`src/${entry}.ts`, []);
  const files = readdirSync('src', { recursive: true }).filter((name) => name.endsWith('.ts'));
  expect(files.filter((name) => !done.has(join('src', name)))).toEqual([]);
});

const filesIn = (...folders) =>
  folders.flatMap((folder) =>
    readdirSync(folder, { recursive: true })
      .filter((name) => name.endsWith('.ts'))
      .map((name) => join(folder, name)),
  );

test('nest, redis and otel together import at most six files of the core', () => {
  const imported = filesIn('src/nest', 'src/redis', 'src/otel').flatMap(importsOf);
  const ofCore = [...new Set(imported)].filter((file) => file.startsWith('src/core/'));
  expect(ofCore.sort()).toEqual([
    'src/core/api.ts',
    'src/core/calls/calls.ts',
    'src/core/options/checks.ts',
    'src/core/outside/store/store-driver.ts',
    'src/core/registry/cache-registry.ts',
    'src/core/support/async.ts',
  ]);
});

test('the main path knows the seam, and nothing that plugs into it', () => {
  const isMainPath = (file) => !/^src\/core\/(outside\/(?!seam)|registry\/|api\.ts)/.test(file);
  const imported = filesIn('src/core').filter(isMainPath).flatMap(importsOf);
  expect(imported).toContain('src/core/outside/seam.ts');
  expect(imported.filter((file) => !isMainPath(file))).toEqual([]);
});
