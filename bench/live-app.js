// An instance with so many subscribers, each of one row. It answers a message by running the command that this names.
import { once } from 'node:events';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import pg from 'pg';
import { Cached, CacheRegistry, LiveResults, LruCacheModule } from '../dist/esm/index.js';
import { watchPostgres } from '../dist/esm/pg.js';
import { addMethod } from './nest.js';

const { url, subscribers } = JSON.parse(process.argv[2]);
/** Milliseconds on a clock that all processes of the machine share. */
const now = () => Number(process.hrtime.bigint()) / 1e6;
const heapUsed = () => (globalThis.gc(), process.memoryUsage().heapUsed);
const pool = new pg.Pool({ connectionString: url });
const read = async (id) =>
  (await pool.query('SELECT id, n FROM counters WHERE id = $1', [id])).rows[0];

class Counters {}
addMethod(Counters, 'shared', async () => read(0), Cached());
class Root {}
Module({ imports: [LruCacheModule.forRoot({ database: watchPostgres() })], providers: [Counters] })(
  Root,
);
const app = await NestFactory.createApplicationContext(Root, { logger: ['error'] });
await read(0);
await app.get(CacheRegistry).sync();

let awaited = { left: 0 };
const expect = (left) => new Promise((resolve) => (awaited = { left, resolve }));
const heard = () => --awaited.left === 0 && awaited.resolve(now());
let arrival;
let subscriptions = [];

async function subscribe(workOf) {
  for (const subscription of subscriptions) subscription.unsubscribe();
  const [before, ready] = [heapUsed(), subscribers && expect(subscribers)];
  subscriptions = Array.from({ length: subscribers }, (_, i) =>
    app
      .get(LiveResults)
      .observe(workOf(i + 1), { ttl: '1h' })
      .subscribe(heard),
  );
  await ready;
  return (heapUsed() - before) / Math.max(1, subscribers);
}

const COMMANDS = {
  /** These two give the bytes for each subscriber. */
  subscribeEach: () => subscribe((id) => () => read(id)),
  subscribeAll: () => subscribe(() => () => app.get(Counters).shared()),
  expect: (count) => ((arrival = expect(count)), 0),
  arrival: () => arrival,
  /** Gives when its result came. */
  write: (id) => pool.query('UPDATE counters SET n = n + 1 WHERE id = $1', [id]).then(now),
  /** Gives the µs of CPU for a write that concerns nobody. */
  async writeApart(count) {
    const before = process.cpuUsage();
    for (let i = 0; i < count; i++) await COMMANDS.write(-1);
    const { user, system } = process.cpuUsage(before);
    return (user + system) / count;
  },
};

process.on('message', async ([command, value]) => process.send(await COMMANDS[command](value)));
process.send('ready');
await once(process, 'disconnect');
process.exit();
