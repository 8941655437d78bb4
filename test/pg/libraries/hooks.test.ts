// The libraries themselves run in other processes. These are the edges of what is built for them.
import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from '@jest/globals';
import { prismaExtension } from 'nestjs-lru-cache/pg';
import pg from 'pg';
import { afterTest } from '../../support/harness.js';
import { NAME, setUp, useServer } from '../support.js';

const server = useServer();
const FROM = 'SELECT "public"."users"."id" FROM "public"."users" WHERE';

test('only what Prisma may have merged keeps other loads from being cached', async () => {
  const { pool, cache } = await setUp(server);
  const send = (text) => pool.query({ text, rowMode: 'array', types: pg.types });
  const extended = (text) => prismaExtension.query.$allOperations({ args: text, query: send });
  const inLoad = (call) => (text) => cache.getOrLoad(text, () => call(text).then(String));
  const unique = `${FROM} ("public"."users"."id" = 1 AND 1=1)`;
  const pair = (id) => `("public"."users"."id" = ${id} AND "public"."users"."name" = 'a')`;
  const cases = [
    [send, unique, false],
    [send, `${FROM} "public"."users"."id" IN (1,2)`, false],
    [inLoad(send), `${FROM} (${pair(1)} OR ${pair(2)})`, false],
    [send, `${FROM} "public"."users"."id" = 1`, true],
    [send, unique.toLowerCase(), true],
    [(text) => pool.query(text), unique, true],
    [extended, unique, true],
    [inLoad(extended), unique, true],
  ] as const;
  for (const [key, [call, text, isKept]] of cases.entries()) {
    const other = call(text);
    await cache.getOrLoad(key, () => Promise.all([other, pool.query(NAME, [1])]).then(String));
    expect([key, cache.has(key)]).toEqual([key, isKept]);
  }
});

test.each(['esm', 'cjs'])(
  'a missing peer is named, with the command for it (%s)',
  async (build) => {
    const cwd = mkdtempSync(join(tmpdir(), 'lru-peers-'));
    afterTest(() => rmSync(cwd, { recursive: true }));
    for (const path of ['package.json', `dist/${build}`])
      cpSync(path, join(cwd, path), { recursive: true });
    const script = `
    const { CacheRegistry } = await import('./dist/${build}/core.js');
    const { watchPostgres } = await import('./dist/${build}/pg.js');
    new CacheRegistry({ database: watchPostgres() });`;
    const run = () =>
      promisify(execFile)(process.execPath, ['--input-type=module', '-e', script], { cwd });
    await expect(run()).rejects.toThrow(/CacheConfigError: .* npm install pg libpg-query\n/);
    mkdirSync(join(cwd, 'node_modules'));
    symlinkSync(resolve('node_modules/pg'), join(cwd, 'node_modules/pg'));
    await expect(run()).rejects.toThrow(/CacheConfigError: .* npm install libpg-query\n/);
  },
);
