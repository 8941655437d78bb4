// Loads that read a row and ask another server. Under Jest, Node 20 would lose the channels that earlier test files have dropped.
import { once } from 'node:events';
import { createClient } from '@redis/client';
import { Redis } from 'ioredis';
import { Redis as Redis6 } from 'ioredis6';
import mongoose from 'mongoose';
import mysql from 'mysql2';
import { CacheRegistry } from 'nestjs-lru-cache/core';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import { redisBus, redisStore } from 'nestjs-lru-cache/redis';
import pg from 'pg';

const [url, redisUrl, unusedPort] = process.argv.slice(2);
const [warnings, target] = [[], { url: redisUrl, namespace: 'calls' }];
const registry = new CacheRegistry({
  database: watchPostgres({ driver: pg }),
  bus: redisBus(target),
  defaults: { ttl: '1m' },
  caches: { Stored: { track: false, store: redisStore(target) } },
  onWarning: (message) => warnings.push(message),
});
const pool = new pg.Pool({ connectionString: url });
const [five, six] = [new Redis(redisUrl), new Redis6(redisUrl)];
await Promise.all([
  once(five, 'ready'),
  once(six, 'ready'),
  pool.query('SELECT 1'),
  registry.start(),
]);
await registry.sync();
const nodeRedis = await createClient({ url: redisUrl }).connect();
const Ban = mongoose.model(
  'Ban',
  new mongoose.Schema({}, { bufferCommands: false, autoCreate: false, autoIndex: false }),
);
const bans = mysql.createPool({ host: '127.0.0.1', port: Number(unusedPort) }).promise();

// The last two have no server, and the method goes on without their answer.
const CALLS = {
  'own store and bus': () => registry.getCache('Stored').getOrLoad(1, () => 1),
  'ioredis 5': () => five.get('banned'),
  'ioredis 6': () => six.get('banned'),
  'ioredis multi': () => five.multi().get('banned').exec(),
  'node-redis': () => nodeRedis.get('banned'),
  Mongoose: () =>
    Ban.findOne()
      .lean()
      .catch(() => null),
  mysql2: () => bans.query('SELECT 1').catch(() => null),
};
const outcomes = {};
for (const [name, ask] of Object.entries(CALLS)) {
  const cache = registry.getCache(name);
  const load = async () => (await ask(), (await pool.query('SELECT name FROM users')).rows);
  await cache.getOrLoad(1, load);
  await cache.getOrLoad(2, load, { ttl: '20s' });
  outcomes[name] = { kept: cache.getEntries().map(({ key }) => key), warnings: warnings.splice(0) };
}
process.stdout.write(JSON.stringify(outcomes), () => process.exit());
