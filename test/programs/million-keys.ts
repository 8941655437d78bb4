// Loads a million keys into tracked types with the default `maxMemory`, and prints what the process then holds.
import { setTimeout as sleep } from 'node:timers/promises';
import { CacheRegistry } from 'nestjs-lru-cache/core';
import { bytesHeld } from './heap.js';

const registry = new CacheRegistry({ defaults: { track: true, clone: true, maxSize: null } });
const caches = ['A', 'B', 'C'].map((type) => registry.getCache(type));

function resultOf(id) {
  if (id % 50_000 === 0) return Buffer.alloc(10e6, id).toString('latin1');
  if (id % 2000 === 0)
    return Array.from({ length: 1000 }, (_, i) => ({ id: i, name: `row ${i} of ${id}` }));
  return id % 100 === 0 ? Buffer.alloc(10_000, id).toString('latin1') : { id };
}

const before = await bytesHeld();
let hotLoads = 0;
for (let id = 1; id <= 1_000_000; id++) {
  caches[id % 3].get(`key ${id}`, false, (key) => ({ key, value: resultOf(id) }));
  if (id % 1000 === 0) caches[0].get('hot', false, (key) => ({ key, value: ++hotLoads }));
}
const held = (await bytesHeld()) - before;
const { memory } = registry.getReport();
registry.clearAllCaches();
while (registry.getReport().memory.used > 0) await sleep(10);
console.log(JSON.stringify({ ...memory, held, hotLoads, cleared: (await bytesHeld()) - before }));
