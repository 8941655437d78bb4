// Compiles each TypeScript example of the manual, runs its programs and the health indicator, and follows every local link.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { startPostgres } from '../servers/postgres.js';
import { examplesOf, outputOf } from './examples.js';

const OUT = '.tmp/docs';
const pages = [
  'README.md',
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const read = (path) => readFileSync(path, 'utf8');

const PROGRAMS = 'docs/examples.md';
/** check-quick-start.js builds these, in the app that they belong to. */
const compiled = pages.filter((page) => page !== 'docs/quick-start.md');

/** What the examples may use without showing where it comes from. The programs get none of it. */
const IMPORTS = {
  '@jest/globals': ['expect', 'test'],
  '@nestjs/common': ['Injectable', 'Module'],
  '@nestjs-cls/transactional': ['Transactional'],
  '@nestjs/typeorm': ['InjectRepository', 'TypeOrmModule'],
  mongoose: ['Model'],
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

    'type EvictionPolicy',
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
  declare function InjectModel(name: string): ParameterDecorator;
  declare function withRedisLock(name: string, work: () => Promise<void>): Promise<void>;
  declare const products: import('typeorm').Repository<Product>, user: User;
  declare class UsersService { findById(id: number): Promise<User>; rename(id: number, name: string): Promise<User> }
  declare const usersService: UsersService, email: string, registry: import('nestjs-lru-cache').CacheRegistry;
  declare const users: import('typeorm').Repository<User>, dataSource: import('typeorm').DataSource;
  declare function fetchInvoices(tenant: string, page: number): Promise<string[]>;`;

rmSync(OUT, { recursive: true, force: true });
mkdirSync(OUT, { recursive: true });
writeFileSync(join(OUT, 'globals.d.ts'), GLOBALS);
for (const page of compiled) {
  examplesOf(page).forEach((code, i) => {
    writeFileSync(
      join(OUT, `${basename(page, '.md')}-${i}.ts`),
      page === PROGRAMS ? code : withImports(code),
    );
  });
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
  examplesOf(PROGRAMS).forEach((code, i) => {
    const output = execFileSync(process.execPath, [join(OUT, `out/examples-${i}.js`)], { env });
    assert.equal(String(output), outputOf(code));
  });
} finally {
  await postgres.stop();
}
await checkHealthIndicator();

/** The manual's indicator, in a real application, with a bus that works and then fails. */
async function checkHealthIndicator() {
  const i = examplesOf('docs/production.md').findIndex((code) => code.includes('@nestjs/terminus'));
  const { CacheHealthIndicator } = await import(`../../${OUT}/out/production-${i}.js`);
  const { HealthCheckService, TerminusModule } = await import('@nestjs/terminus');
  const { Test } = await import('@nestjs/testing');
  const { LruCacheModule } = await import('nestjs-lru-cache');
  let receiver;
  const connect = (given) => {
    (receiver = given).confirm(0);
    return { async publish() {}, async catchUp() {}, close() {} };
  };
  const cache = LruCacheModule.forRoot({ bus: { maxStaleness: 60_000, connect }, onError() {} });
  const app = await Test.createTestingModule({
    imports: [cache, TerminusModule.forRoot({ logger: false })],
    providers: [CacheHealthIndicator],
  }).compile();
  await app.init();
  const check = () =>
    app.get(HealthCheckService).check([() => app.get(CacheHealthIndicator).check()]);
  assert.deepEqual((await check()).info, { cache: { status: 'up', bus: { status: 'up' } } });
  receiver.fail(new Error('down'));
  await assert.rejects(check(), ({ response }) => response.error.cache.bus.status === 'down');
  await app.close();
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
  `${compiled.flatMap(examplesOf).length} examples compile, the programs and the health indicator run, and all links hold.`,
);
