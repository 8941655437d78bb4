// Loads and puts far more than its heap holds, with no option set.
import 'reflect-metadata';
import { randomBytes } from 'node:crypto';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Cached, CachePut, CacheRegistry, LruCacheModule } from 'nestjs-lru-cache';

const report = (id) => ({
  id,
  parts: Array.from({ length: 1000 }, () => randomBytes(500).toString('hex')),
});

class Reports {
  @Cached('Report') async find(id) {
    return report(id);
  }
  @CachePut('Draft') async save(id) {
    return report(id);
  }
}
@Module({ imports: [LruCacheModule.forRoot()], providers: [Reports] })
class App {}

const app = await NestFactory.createApplicationContext(App, { logger: false });
const counts = { loaded: 0, put: 0 };
for (; counts.loaded < 500; counts.loaded++) await app.get(Reports).find(counts.loaded);
for (; counts.put < 500; counts.put++) await app.get(Reports).save(counts.put);
const { used, limit } = app.get(CacheRegistry).getReport().memory;
console.log(JSON.stringify({ ...counts, isBounded: used > limit / 2 && used <= limit }));
