import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { Cached, CachedMany, CacheRegistry, LruCacheModule, uncached } from 'nestjs-lru-cache';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import { afterTest, probes } from '../../support/harness.js';
import { NAME, openPool, USERS, useServer } from '../support.js';

const server = useServer();
const VISIT = 'INSERT INTO visits VALUES (1)';

async function appWith(leaveBehind) {
  const url = await server.createDatabase(`${USERS}; CREATE TABLE visits (n int)`);
  const pool = openPool({ connectionString: url });
  const left = [];

  @Injectable()
  class Users {
    @Cached()
    async find(id: number): Promise<string> {
      const { rows } = await pool.query(NAME, [id]);
      left.push(leaveBehind(pool));
      return rows[0].name;
    }

    @Cached()
    async greet(id: number): Promise<string> {
      return `Hello, ${await this.find(id)}`;
    }

    @CachedMany('User', { primaryKey: (user) => user.id })
    async findMany(ids: number[]): Promise<{ id: number }[]> {
      const { rows } = await pool.query('SELECT id FROM users WHERE id = ANY ($1)', [ids]);
      left.push(leaveBehind(pool));
      return rows;
    }
  }

  const { options, warnings } = probes();
  const app = await Test.createTestingModule({
    imports: [LruCacheModule.forRoot({ ...options, database: watchPostgres(), bus: false })],
    providers: [Users],
  }).compile();
  afterTest(() => app.close());
  await app.init();
  await pool.query('SELECT 1');
  await app.get(CacheRegistry).sync();
  /** Calls a method three times, and gives how often it ran. */
  async function runsOf(call) {
    for (let i = 0; i < 3; i++) await call(app.get(Users)).then(() => Promise.all(left));
    return left.length;
  }
  return { runsOf, warnings, pool };
}

const LATE_WRITES = {
  'not awaited': (pool) => pool.query(VISIT),
  'a notification': (pool) => pool.query("SELECT pg_notify('visits', '')"),
  'in a timer': (pool) => sleep(1).then(() => pool.query(VISIT)),
  'in a frame of its own': (pool) => sleep(1).then(() => uncached(() => pool.query(VISIT))),
};

test.each(Object.keys(LATE_WRITES))('a method whose write is %s goes on writing', async (how) => {
  const { runsOf, warnings } = await appWith(LATE_WRITES[how]);
  expect(await runsOf((users) => users.find(1))).toBe(3);
  expect(warnings).toEqual([
    expect.stringMatching(/^Users.find runs uncached.*after it has returned/),
  ]);
});

test('the method around one that writes late, and a bulk read, go on writing', async () => {
  const { runsOf } = await appWith(LATE_WRITES['in a timer']);
  expect(await runsOf((users) => users.greet(1))).toBe(3);
  expect(await runsOf((users) => users.findMany([1, 2]))).toBe(6);
});

test("a read that is left behind, or the caller's own write, costs a method nothing", async () => {
  const { runsOf, warnings, pool } = await appWith((pool) =>
    sleep(1).then(() => pool.query('TABLE visits')),
  );
  expect([await runsOf((users) => users.find(1).then(() => pool.query(VISIT))), warnings]).toEqual([
    1,
    [],
  ]);
});
