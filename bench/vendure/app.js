// One Vendure process. It runs from a copy in the installation, where these imports resolve.
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import vendure from '@vendure/core';
import cli from '@vendure/core/cli/index.js';
import { InMemoryJobQueueStrategy } from '@vendure/core/dist/job-queue/in-memory-job-queue-strategy.js';

const { url, isCached, populates, admin } = JSON.parse(process.argv[2]);
const SAMPLES = join(import.meta.dirname, 'node_modules/@vendure/create/assets');
/** Vendure waits 50 ms after a change before it adds some of its jobs. */
const QUIET_MS = 70;
const ignore = () => {};
const log = (message, context = 'Vendure') =>
  console.error(`${isCached ? 'cached' : 'uncached'} [${context}] ${message}`);

class CachePlugin {}
if (isCached) {
  const { LruCacheModule } = await import('nestjs-lru-cache');
  const { watchPostgres } = await import('nestjs-lru-cache/pg');
  vendure.VendurePlugin({
    imports: [LruCacheModule.forRoot({ database: watchPostgres(), queries: true })],
    compatibility: '^3',
  })(CachePlugin);
}

// Jobs run in this process: with no feed, the cache would not see the writes of a separate worker.
const jobs = new InMemoryJobQueueStrategy({ pollInterval: 10 });

/** The catalogue needs its images' rows, but no call fetches an image. */
function assetsInMemory() {
  const files = new Map();
  const write = async (name, data) => (files.set(name, data), name);
  return {
    assetPreviewStrategy: { generatePreviewImage: async (_context, _type, data) => data },
    assetStorageStrategy: {
      writeFileFromBuffer: write,
      writeFileFromStream: async (name, stream) => write(name, await buffer(stream)),
      readFileToBuffer: async (name) => files.get(name),
      fileExists: async (name) => files.has(name),
      toAbsoluteUrl: (_request, name) => `/assets/${name}`,
    },
  };
}

async function start() {
  const app = await vendure.bootstrap({
    apiOptions: { hostname: '127.0.0.1', port: 0, cors: false, csrfPrevention: true },
    authOptions: { tokenMethod: 'bearer', superadminCredentials: admin },
    dbConnectionOptions: { type: 'postgres', url, synchronize: populates },
    paymentOptions: { paymentMethodHandlers: [vendure.dummyPaymentHandler] },
    jobQueueOptions: { jobQueueStrategy: jobs },
    assetOptions: assetsInMemory(),
    importExportOptions: { importAssetsDir: join(SAMPLES, 'images') },
    logger: { error: log, warn: log, info: ignore, verbose: ignore, debug: ignore },
    plugins: [
      vendure.DefaultSchedulerPlugin.init(),
      vendure.DefaultSearchPlugin.init({ indexStockStatus: true }),
      ...(isCached ? [CachePlugin] : []),
    ],
  });
  await app.get(vendure.JobQueueService).start();
  return app;
}

/** Waits for the jobs that writes have caused, and gives the time at which the last one ended. */
async function finishJobs() {
  let ended = 0;
  for (;;) {
    await sleep(QUIET_MS);
    const { items } = await jobs.findMany();
    if (items.length === 0) return ended;
    for (const job of items.filter(({ isSettled }) => isSettled)) {
      if (job.error) throw new Error(`A job of ${job.queueName} failed: ${job.error}`);
      ended = Math.max(ended, job.settledAt);
    }
    await jobs.removeSettledJobs([], new Date(ended + 1));
  }
}

process.on('disconnect', () => process.exit());
const app = populates
  ? await cli.populate(start, join(SAMPLES, 'initial-data.json'), join(SAMPLES, 'products.csv'))
  : await start();
await finishJobs();
process.on('message', async () => process.send(await finishJobs()));
process.send(app.getHttpServer().address().port);
