import { strictEqual } from 'node:assert';
import { Inject, Injectable, Module, Scope } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Cached, CacheRegistry, OnCacheChange } from 'nestjs-lru-cache';
import * as core from 'nestjs-lru-cache/core';
import type { recordCacheMetrics } from 'nestjs-lru-cache/otel';
import type { watchPostgres } from 'nestjs-lru-cache/pg';
import type { redisBus } from 'nestjs-lru-cache/redis';
import { cacheModule, Users } from './users.js';

// The optional peers are not installed, so these subpaths are only resolved.
export type Subpaths = [typeof redisBus, typeof recordCacheMetrics, typeof watchPostgres];

@Injectable({ scope: Scope.REQUEST })
class Scoped {
  @Inject(Users) users!: Users;

  @Cached('Random', { vary: () => 'all' })
  random(): number {
    return Math.random();
  }
}

class Made {
  heard = 0;

  @OnCacheChange('Early')
  changed(): void {
    this.heard++;
  }
}

@Module({})
class Deep {
  constructor(private readonly registry: CacheRegistry) {}

  onModuleInit(): void {
    this.registry.getCache('Early').delete(1);
  }
}

@Module({ imports: [Deep] })
class Middle {}

@Module({
  imports: [Middle, cacheModule],
  providers: [Users, Scoped, { provide: Made, useFactory: () => new Made() }],
})
class AppModule {}

async function main(): Promise<void> {
  const app = await NestFactory.createApplicationContext(AppModule, { logger: ['error', 'warn'] });
  strictEqual(core.CacheRegistry, CacheRegistry);
  strictEqual(app.get(Made).heard, 1);
  const random = async (): Promise<number> => (await app.resolve(Scoped)).random();
  strictEqual(new Set([await random(), await random(), await random()]).size, 1);
  console.log(await app.get(Users).exercise());
  await app.close();
}
void main();
