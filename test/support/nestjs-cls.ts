// nestjs-cls is CommonJS that requires Nest, which Jest can do only from Node 24. So this bundles it as ESM.
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { build } from 'esbuild';

const importsForRequires = {
  name: 'imports for requires',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^(@nestjs\/|rxjs|async_hooks)/ }, ({ path, kind }) =>
      kind === 'require-call' ? { path, namespace: 'imported' } : { path, external: true },
    );
    onLoad({ filter: /./, namespace: 'imported' }, ({ path }) => ({
      contents: `export * from '${path}'`,
    }));
  },
};

mkdirSync('.tmp', { recursive: true });
const folder = mkdtempSync('.tmp/cls-');
const outfile = resolve(join(folder, 'cls.mjs'));
const contents =
  "export default { ...require('nestjs-cls'), ...require('@nestjs-cls/transactional') }";
await build({
  stdin: { contents, resolveDir: '.' },
  bundle: true,
  format: 'esm',
  platform: 'node',
  keepNames: true,
  plugins: [importsForRequires],
  outfile,
});
const { default: nestjsCls } = await import(outfile);
rmSync(folder, { recursive: true });

export default nestjsCls;
