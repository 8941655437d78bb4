// The registry is made, and nothing ever closes it.
import 'reflect-metadata';
import { setTimeout as sleep } from 'node:timers/promises';
import { Test } from '@nestjs/testing';
import { CacheRegistry, LruCacheModule } from 'nestjs-lru-cache';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import { redisBus, redisStore } from 'nestjs-lru-cache/redis';

const [url, redisUrl] = process.argv.slice(2);
const redis = redisUrl && { url: redisUrl, namespace: 'never-closed' };
const more = redis && {
  bus: redisBus(redis),
  caches: { Stored: { ttl: '1m', track: false, store: redisStore(redis) } },
};

async function useFactory(registry) {
  await sleep(300);
  while (!redis && registry.getHealth().feed.status !== 'up') await sleep(20);
  throw new Error('A provider is missing.');
}
await Test.createTestingModule({
  imports: [
    LruCacheModule.forRoot({
      database: watchPostgres({ feed: { url, publication: 'cache' } }),
      ...more,
    }),
  ],
  providers: [{ provide: 'broken', useFactory, inject: [CacheRegistry] }],
})
  .compile()
  .catch(({ message }) => console.log(JSON.stringify(message)));
