// For the scripts: the differential test and the source as one module, with a condition taken out or not.
import { readFileSync, rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { build } from 'esbuild';
import { FOR_NODE } from '../../support/bundling.js';

export function readRules() {
  const text = readFileSync('test/pg/differential/rules.txt', 'utf8').replace(/^#.*\n/gm, '');
  return text
    .trim()
    .split('\n\n')
    .map((lines) => {
      const [name, place, text, replacement] = lines.split('\n');
      const [file, seed, read] = place.split(' ');
      return { name, file, seed: Number(seed), read: Number(read), text, replacement };
    });
}

/** Throws unless the file has the rule's text exactly once. */
export function takeOut({ file, text, replacement }) {
  const source = readFileSync(`src/pg/${file}.ts`, 'utf8');
  const characters = [...text.replace(/\s/g, '')].map((it) => it.replace(/\W/, '\\$&'));
  const pattern = new RegExp(characters.join('\\s*'), 'g');
  const count = source.match(pattern)?.length ?? 0;
  if (count !== 1) throw new Error(`${file}.ts has this ${count} times: ${text}`);
  return source.replace(pattern, () => replacement);
}

let bundles = 0;

export async function loadDifferential(rule) {
  // A name of its own, since a module is loaded only once.
  const outfile = resolve(`.tmp/differential/${process.pid}-${++bundles}.js`);
  const changed = rule && { contents: takeOut(rule), loader: 'ts' };
  const load = ({ path }) => (path === resolve(`src/pg/${rule?.file}.ts`) ? changed : undefined);
  await build({
    ...FOR_NODE,
    entryPoints: ['test/pg/differential/run.ts'],
    plugins: [{ name: 'take-out', setup: (it) => it.onLoad({ filter: /\.ts$/ }, load) }],
    outfile,
  });
  return import(pathToFileURL(outfile).href).finally(() => rmSync(outfile));
}
