// Prints the warnings of a cluster's primary, and those of a worker without and with a bus.
import cluster from 'node:cluster';
import { once } from 'node:events';
import { CacheRegistry } from 'nestjs-lru-cache/core';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import { memoryBus } from '../core/memory-bus.js';

async function warningsWith(options) {
  const warnings = [];
  const onWarning = (message) => warnings.push(message);
  await new CacheRegistry({ database: watchPostgres(), onWarning, ...options }).close();
  return warnings;
}

if (cluster.isPrimary) {
  const [ofWorker] = await once(cluster.fork(), 'message');
  console.log(JSON.stringify({ primary: await warningsWith({}), ...ofWorker }));
  cluster.disconnect();
} else {
  const bus = memoryBus();
  process.send({ alone: await warningsWith({}), withBus: await warningsWith({ bus }) });
}
