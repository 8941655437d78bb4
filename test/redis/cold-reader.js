// One process with 250 callers of one key. It uses the built package, and must exit by itself.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { CacheRegistry } from 'nestjs-lru-cache/core';
import { redisBus, redisStore } from 'nestjs-lru-cache/redis';

const target = JSON.parse(process.argv[2]);
const store = redisStore({ ...target, timeout: '5s' });
const registry = new CacheRegistry({ bus: redisBus(target), defaults: { ttl: '1m', store } });
await registry.start();
await registry.sync();
process.send('ready');
await once(process, 'message');

let loads = 0;
const loader = () => (loads++, sleep(200, 'value'));
const reads = Array.from({ length: 250 }, () => registry.getCache('Cold').getOrLoad(1, loader));
const values = [...new Set(await Promise.all(reads))];
await registry.close();
process.send({ loads, values }, () => process.disconnect());
