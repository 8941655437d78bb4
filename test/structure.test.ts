import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from '@jest/globals';

const importsOf = (file) =>
  [...readFileSync(file, 'utf8').matchAll(/from '(\..*)\.js'/g)].map(([, path]) =>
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
