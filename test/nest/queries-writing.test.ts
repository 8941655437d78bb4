// A covered request that writes what it has read.
import { expect, test } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { DataSource, EntitySchema } from 'typeorm';
import { CachedQueries, CacheRegistry, LruCacheModule } from 'nestjs-lru-cache';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import { setUpQueries } from '../pg/queries/support.js';
import { asStranger, RENAME, useServer } from '../pg/support.js';
import { afterTest, probes } from '../support/harness.js';
import { listen } from '../support/nest.js';

const server = useServer();
const User = new EntitySchema({
  name: 'users',
  columns: { id: { type: 'int', primary: true }, role: { type: 'text' }, visits: { type: 'int' } },
});

async function start() {
  const url = await server.createDatabase(
    `CREATE TABLE users (id int PRIMARY KEY, role text, visits int); INSERT INTO users VALUES (1, 'admin', 0)`,
  );
  const source = new DataSource({ type: 'postgres', url, entities: [User] });
  const users = source.getRepository(User);
  const saves = [];
  const visit = async () => {
    const user = await users.findOneBy({ id: 1 });
    user.visits++;
    return user;
  };
  @Controller()
  class Routes {
    @Get('show') show() {
      return users.findOneBy({ id: 1 });
    }
    @Get('visit') async visit() {
      return users.save(await visit());
    }
    @Get('later') async later() {
      const user = await visit();
      saves.push(new Promise((resolve) => setTimeout(resolve, 20)).then(() => users.save(user)));
    }
    @CachedQueries() async job() {
      return users.save(await visit());
    }
  }
  const root = LruCacheModule.forRoot({
    ...probes().options,
    database: watchPostgres(),
    bus: false,
    queries: true,
  });
  const module = await Test.createTestingModule({
    imports: [root],
    controllers: [Routes],
  }).compile();
  await source.initialize();
  afterTest(() => source.destroy());
  const send = await listen(module.createNestApplication());
  const registry = module.get(CacheRegistry);
  await registry.sync();
  const get = async (path) => {
    const { body } = await send('GET', path);
    await Promise.all(saves);
    return body;
  };
  return { url, get, registry, routes: module.get(Routes) };
}

test.each([
  ['a GET', ({ get }) => get('/visit')],
  ['a GET that does not await its write', ({ get }) => get('/later')],
  ['a decorated method', ({ routes }) => routes.job()],
])('%s does not write back a role that another process has taken away', async (_, visit) => {
  const app = await start();
  await visit(app);
  await app.get('/show');
  await asStranger(app.url, "UPDATE users SET role = 'guest'");
  // A route that only reads still has its hit.
  expect(await app.get('/show')).toMatchObject({ role: 'admin' });
  await visit(app);
  expect((await asStranger(app.url, 'SELECT role, visits FROM users')).rows).toEqual([
    { role: 'guest', visits: 2 },
  ]);
  expect(String(app.registry.getReport())).toContain('goes on to write the rows that it reads');
});

test.each([
  ['the row that it has read', 1, 0],
  ['another row', 2, 2],
])('a function that writes %s', async (_, written, hits) => {
  const { registry, client, name } = await setUpQueries(server);
  for (let i = 0; i < 3; i++) {
    await name();
    await registry.cachedQueries(
      async () => (await name(), client.query(RENAME, [written, `name ${i}`])),
    );
  }
  const [line] = registry.getReport().queries;
  expect(line.notStored.reduce((sum, { count }) => sum + count, 0)).toBe(2 - hits);
});
