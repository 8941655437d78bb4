// Compiles each TypeScript example of the manual, runs its programs and its production set-up, and follows every local link.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';
import { CacheRegistry } from 'nestjs-lru-cache';
import pg from 'pg';
import { startPostgres } from '../servers/postgres.js';
import { examplesOf, outputOf } from './examples.js';

const OUT = '.tmp/docs';
const pages = String(execFileSync('git', ['ls-files', '*.md', ':!api']))
  .trim()
  .split('\n');
const read = (path) => readFileSync(path, 'utf8');

/** quick-start.js builds these, in the app that they belong to. */
const compiled = pages.filter((page) => page !== 'docs/quick-start.md');

/** What the examples may use without showing where it comes from. The programs and the set-up get none of it. */
const IMPORTS = {
  '@jest/globals': ['expect', 'test'],
  '@nestjs/common': ['Controller', 'Injectable', 'Module', 'Param', 'ParseIntPipe', 'Sse'],

  '@nestjs/typeorm': ['InjectRepository', 'TypeOrmModule'],

  typeorm: ['In', 'Repository'],
  'nestjs-lru-cache': [
    'Cached',
    'CachedMany',
    'CachedQueries',
    'CacheEvict',
    'CachePut',
    'CacheRegistry',
    'CacheTransaction',
    'InjectLruCache',
    'listChanges',
    'LruCache',
    'LruCacheModule',
    'OnCacheChange',
    'uncached',
  ],
};
function withImports(code) {
  const own = code.match(/^import .*/gm)?.join() ?? '';
  const lines = Object.entries(IMPORTS).map(([from, names]) => {
    const missing = names.filter((name) => !new RegExp(`\\b${name}\\b`).test(own));
    return `import { ${missing} } from '${from}';`;
  });
  return lines.join('') + code;
}
const GLOBALS = `
  declare class User { id: number; name: string; email: string; teamId: number }
  declare class Product { id: number; price: number }
  declare class PrismaClient { constructor(options: object); $extends(extension: object): object }
  declare class TeamsService { members(teamId: number): Promise<User[]> }
  declare const products: import('typeorm').Repository<Product>, user: User;
  declare class UsersService { findById(id: number): Promise<User>; rename(id: number, name: string): Promise<User> }
  declare const usersService: UsersService, email: string, registry: import('nestjs-lru-cache').CacheRegistry;
  declare const users: import('typeorm').Repository<User>, dataSource: import('typeorm').DataSource;
  declare function fetchInvoices(tenant: string, page: number): Promise<string[]>;`;

rmSync(OUT, { recursive: true, force: true });
mkdirSync(OUT, { recursive: true });
writeFileSync(join(OUT, 'globals.d.ts'), GLOBALS);
const examples = compiled.flatMap((page) =>
  examplesOf(page).map((code, i) => ({ code, name: `${basename(page, '.md')}-${i}` })),
);
const programs = examples.filter(({ code }) => outputOf(code));
const setUp = examples.find(({ code }) => code.includes('class CachingModule'));
for (const example of examples) {
  const { code, name } = example;
  const isWhole = example === setUp || programs.includes(example);
  writeFileSync(join(OUT, `${name}.ts`), isWhole ? code : withImports(code));
}
const compilerOptions = { rootDir: '.', outDir: 'out', declaration: false, noUnusedLocals: false };
writeFileSync(
  join(OUT, 'tsconfig.json'),
  JSON.stringify({ extends: '../../tsconfig.json', compilerOptions, include: ['*.ts'] }),
);
execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', '-p', OUT], {
  stdio: 'inherit',
});

const postgres = await startPostgres();
try {
  const env = { ...process.env, DATABASE_URL: postgres.url };
  assert.equal(programs.length, 2);
  for (const { code, name } of programs) {
    const output = execFileSync(process.execPath, [join(OUT, `out/${name}.js`)], { env });
    assert.equal(String(output), outputOf(code));
  }
  await checkSetUp();
} finally {
  await postgres.stop();
}

/** The production set-up in a real application, with a database that works and then fails. */
async function checkSetUp() {
  const { CachingModule } = await import(`../../${OUT}/out/${setUp.name}.js`);
  const app = await NestFactory.create(CachingModule, { logger: false });
  await app.listen(0, '127.0.0.1');
  const routes = `${await app.getUrl()}/internal/cache`;
  const pool = new pg.Pool({ connectionString: postgres.url }).on('error', () => {});
  await pool.query('SELECT 1');
  await app.get(CacheRegistry).sync();
  assert.equal((await (await fetch(`${routes}/health`)).json()).info.cache.bus.status, 'up');
  assert.match(await (await fetch(`${routes}/report`)).text(), /^Mode: on. .* of 2\d\d\.\d MB/);
  await postgres.stop();
  for (let i = 0; i < 100 && (await fetch(`${routes}/health`)).ok; i++) await sleep(50);
  assert.equal((await (await fetch(`${routes}/health`)).json()).error.cache.bus.status, 'down');
  await Promise.all([app.close(), pool.end()]);
}

const anchorsOf = (page) =>
  [...read(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
for (const page of pages) {
  for (const [link, path, anchor] of read(page).matchAll(/\]\(([^):#]*)(?:#([^)]+))?\)/g)) {
    const target = path === '' ? page : join(dirname(page), path);
    assert.ok(
      existsSync(target) && (!anchor || anchorsOf(target).includes(anchor)),
      `${page}: ${link} leads nowhere`,
    );
  }
}
console.log(
  `${examples.length} examples compile, the programs and the set-up run, and all links hold.`,
);
