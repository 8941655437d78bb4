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
    'src/core/api/cache-registry.ts',
    'src/core/api/index.ts',
    'src/core/calls/calls.ts',
    'src/core/options/checks.ts',
    'src/core/ports/store-driver.ts',
    'src/core/support/async.ts',
  ]);
});

test('the main path knows the ports, and nothing that implements them', () => {
  const isMainPath = (file) => !/^src\/core\/(bus|store|database|api)\//.test(file);
  const imported = filesIn('src/core').filter(isMainPath).flatMap(importsOf);
  expect(imported).toContain('src/core/ports/ports.ts');
  expect(imported.filter((file) => !isMainPath(file))).toEqual([]);
});

test('no two types share a name', () => {
  const declaration = /^(?:export )?(?:abstract )?(?:class|interface|type) (\w+)/gm;
  const names = filesIn('src').flatMap((file) =>
    Array.from(readFileSync(file, 'utf8').matchAll(declaration), ([, name]) => name),
  );
  expect(names).toContain('Dependencies');
  expect(names.filter((name, i) => names.indexOf(name) !== i)).toEqual([]);
});
