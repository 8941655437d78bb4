// A method that reads the database and also asks another server.
import { once } from 'node:events';
import { expect, test } from '@jest/globals';
import { createClient } from '@redis/client';
import { Redis } from 'ioredis';
import { Redis as Redis6 } from 'ioredis6';
import mongoose from 'mongoose';
import mysql from 'mysql2';
import { redisBus, redisStore } from 'nestjs-lru-cache/redis';
import { freePort } from '../../../scripts/servers/processes.js';
import { afterTest } from '../../support/harness.js';
import { useRedis } from '../../support/instances.js';
import { describeWith } from '../../support/servers.js';
import { setUp, useServer } from '../support.js';

const server = useServer();

/** Expects that a load which reads a row and calls `ask` is cached only with a ttl of its own. */
async function expectToNeedTtl(ask, name) {
  const { cache, pool, warnings } = await setUp(server, { defaults: { ttl: '1m' } });
  const load = async () => (
    await ask(),
    (await pool.query('SELECT name FROM users WHERE id = 1')).rows
  );
  await cache.getOrLoad(1, load);
  await cache.getOrLoad(2, load, { ttl: '5s' });
  expect([cache.has(1), cache.has(2), warnings]).toEqual([
    false,
    true,
    [expect.stringMatching(new RegExp(`a call to ${name}.*ttl`))],
  ]);
}

describeWith('redis-server')('Redis', () => {
  const redis = useRedis();

  test.each([
    ['ioredis 5', Redis],
    ['ioredis 6', Redis6],
  ])('through %s needs a ttl', async (_, Client) => {
    const client = new Client(redis.target.url);
    afterTest(() => client.disconnect());
    await once(client, 'ready');
    await expectToNeedTtl(() => client.get('banned'), 'Redis');
    await expectToNeedTtl(() => client.multi().get('banned').exec(), 'Redis');
  });

  test('through node-redis needs a ttl', async () => {
    const client = await createClient({ url: redis.target.url }).connect();
    afterTest(() => client.destroy());
    await expectToNeedTtl(() => client.get('banned'), 'Redis');
  });

  test("the cache's own bus and store do not count", async () => {
    const caches = { Stored: { ttl: '1m', track: false, store: redisStore(redis.target) } };
    const { registry, cache, pool, warnings } = await setUp(server, {
      caches,
      bus: redisBus(redis.target),
      consistency: 'strong',
    });
    await registry.start();
    await registry.sync();
    await cache.getOrLoad(1, async () => [
      await registry.getCache('Stored').getOrLoad(1, () => 1),
      (await pool.query('SELECT name FROM users')).rows,
    ]);
    expect([cache.has(1), warnings]).toEqual([true, []]);
  });
});

test('a query of Mongoose needs a ttl, even if it fails', async () => {
  const Ban = new mongoose.Mongoose().model(
    'Ban',
    new mongoose.Schema({}, { bufferCommands: false, autoCreate: false, autoIndex: false }),
  );
  await expectToNeedTtl(
    () =>
      Ban.findOne()
        .lean()
        .catch(() => null),
    'MongoDB',
  );
});

test('a query of mysql2 needs a ttl, even if it fails', async () => {
  const pool = mysql.createPool({ host: '127.0.0.1', port: await freePort() }).promise();
  afterTest(() => pool.end());
  await expectToNeedTtl(() => pool.query('SELECT 1').catch(() => null), 'MySQL');
});
