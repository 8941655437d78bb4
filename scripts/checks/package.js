// Packs the library, and installs it outside the checkout into applications of every kind.
import assert from 'node:assert/strict';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { outputOf, programsOf } from './examples.js';
import { openWorkspace, writeJson } from './packed-library.js';

const COMMONJS = { type: 'commonjs', module: 'nodenext' };
const ESM = { type: 'module', module: 'nodenext' };
const SWC = { type: 'commonjs', build: ['swc', '-d', 'out', '--quiet', 'users.ts'] };

/** Each entry is one installation, and the ways in which its application is built. */
const INSTALLATIONS = [
  {
    nest: 10,
    packages: ['typescript@5.1', 'reflect-metadata@0.1'],
    builds: {
      'moduleResolution node': { type: 'commonjs', module: 'commonjs', moduleResolution: 'node' },
      CommonJS: COMMONJS,
      ESM,
    },
  },
  {
    nest: 11,
    packages: [
      'typescript@5.9',
      '@swc/core',
      '@swc/cli',
      'jest@29',
      '@jest/globals@29',
      'ts-jest@29',
      '@nestjs/testing@11',
    ],
    builds: {
      CommonJS: COMMONJS,
      ESM,
      SWC,
      Jest: { type: 'commonjs', module: 'commonjs', isJest: true },
    },
  },
  { nest: 12, packages: ['typescript@6.0'], builds: { CommonJS: COMMONJS, ESM } },
  ...[10, 11, 12].map((nest) => ({
    nest,
    packages: [nest === 12 ? 'typescript@6.0' : 'typescript@5.9'],
    fromGit: true,
    builds: { 'from a git URL': nest === 12 ? ESM : COMMONJS },
  })),
];

const SWCRC = {
  jsc: {
    target: 'es2022',
    parser: { syntax: 'typescript', decorators: true },
    transform: { legacyDecorator: true, decoratorMetadata: true },
  },
  module: { type: 'commonjs' },
};

const { run, install, pack, copyApp, close } = await openWorkspace();
const tool = (cwd, name, ...args) => run(cwd, resolve(cwd, 'node_modules/.bin', name), ...args);

function checkTarball({ tarball, files }) {
  const needed =
    /^(dist\/.*\.(c?js|d\.c?ts)|(dist\/cjs\/)?package\.json|(README|CHANGELOG)\.md|LICENSE)$/;
  assert.deepEqual(
    files.filter(({ path }) => !needed.test(path)),
    [],
  );
  tool('.', 'publint', 'run', tarball, '--strict');
  tool('.', 'attw', tarball);
  console.log(`ok: the tarball's ${files.length} files, publint and attw`);
  return tarball;
}

/** Builds a program in one way, and checks what it prints. */
function checkBuild(folder, { type, build, isJest, ...options }, program, output) {
  writeJson(folder, 'package.json', { type });
  writeJson(folder, '.swcrc', SWCRC);
  const compilerOptions = {
    ...options,
    target: 'es2021',
    strict: true,
    skipLibCheck: true,
    declaration: true,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    esModuleInterop: true,
    types: ['node'],
    outDir: 'out',
  };
  writeJson(folder, 'tsconfig.json', { compilerOptions, files: [`${program}.ts`] });
  if (isJest) return tool(folder, 'jest', '--preset', 'ts-jest');
  rmSync(join(folder, 'out'), { recursive: true, force: true });
  tool(folder, ...(build ? [...build, `${program}.ts`] : ['tsc']));
  // On a busy machine, Nest 10 warns of its own slowness.
  const printed = run(folder, process.execPath, `out/${program}.js`).replace(
    /.*ModuleTokenFactory.*\n/g,
    '',
  );
  assert.equal(printed, output);
}

try {
  const tarball = checkTarball(pack());
  for (const [i, { nest, packages, fromGit, builds }] of INSTALLATIONS.entries()) {
    const folder = copyApp('test/package/app', String(i));
    const library = fromGit ? `git+file://${resolve('.')}` : tarball;
    const peers = [`@nestjs/common@${nest}`, `@nestjs/core@${nest}`, '@types/node@20.11'];
    install(folder, library, ...peers, ...packages);
    for (const optional of ['ioredis', '@opentelemetry/api', 'pg', 'libpg-query'])
      assert.ok(!existsSync(join(folder, 'node_modules', optional)));
    const manifest = readFileSync(join(folder, 'package.json'));
    const [onPostgres, byHand] = programsOf('docs/choosing.md');
    const checkExample = (code) => {
      writeFileSync(join(folder, 'example.ts'), code);
      for (const build of Object.values(builds).filter(({ isJest }) => !isJest))
        checkBuild(folder, build, 'example', outputOf(code));
    };
    for (const build of Object.values(builds)) checkBuild(folder, build, 'main', '1 2 1 1\n');
    checkExample(byHand);
    writeFileSync(join(folder, 'package.json'), manifest);
    install(folder, 'pg', 'libpg-query', '@types/pg');
    checkExample(onPostgres);
    console.log(`ok: Nest ${nest}, ${Object.keys(builds).join(', ')}, with the manual's programs`);
  }
} finally {
  await close();
}
