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

/** The folders of `src` that each may import, beside itself. */
const LAYERS = {
  core: [],
  bus: ['core'],
  store: ['core'],
  database: ['bus', 'core'],
  registry: ['bus', 'core', 'database', 'store'],
  nest: ['adapter-api.ts'],
  otel: ['adapter-api.ts'],
  pg: ['adapter-api.ts'],
  redis: ['adapter-api.ts'],
};

test.each(Object.entries(LAYERS))('%s imports only %j', (layer, allowed) => {
  const imported = filesIn(`src/${layer}`).flatMap(importsOf);
  const layers = new Set(imported.map((file) => file.split('/')[1]));
  layers.delete(layer);
  expect([...layers].sort()).toEqual(allowed);
});

test('no two types share a name', () => {
  const declaration = /^(?:export )?(?:abstract )?(?:class|interface|type) (\w+)/gm;
  const names = filesIn('src').flatMap((file) =>
    Array.from(readFileSync(file, 'utf8').matchAll(declaration), ([, name]) => name),
  );
  expect(names).toContain('Dependencies');
  expect(names.filter((name, i) => names.indexOf(name) !== i)).toEqual([]);
});
