import { type DynamicModule, Module, ValidationPipe } from '@nestjs/common';
import { APP_PIPE } from '@nestjs/core';
import { LruCacheModule } from 'nestjs-lru-cache';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import { redisBus } from 'nestjs-lru-cache/redis';
import type { Config } from './config.js';
import { DashboardModule } from './dashboard/dashboard.module.js';
import { DatabaseModule } from './database/database.module.js';
import { OutsideModule } from './outside/outside.module.js';
import { PostsModule } from './posts/posts.module.js';
import { ShopModule } from './shop/shop.module.js';
import { UsersModule } from './users/users.module.js';

@Module({})
export class AppModule {
  static register(config: Config): DynamicModule {
    const { databaseUrl, feed, redisUrl } = config;
    // By default PostgreSQL is the bus. PGlite lives in this process, and has no other to tell.
    const ownBus = databaseUrl === undefined ? false : undefined;
    return {
      module: AppModule,
      imports: [
        LruCacheModule.forRoot({
          database: watchPostgres({ feed }),
          // Without the feed, the ttl bounds how long an outside write goes unseen.
          queries: feed === undefined ? { ttl: '1m' } : true,
          maxMemory: '64mb',
          transactions: true,
          defaults: { ttl: '5m', dispatchLruRemoves: true, dispatchClearRemoves: true },
          bus:
            redisUrl === undefined ? ownBus : redisBus({ url: redisUrl, namespace: 'sample-app' }),
        }),
        DatabaseModule.register(config),
        UsersModule,
        PostsModule,
        ShopModule,
        OutsideModule.register(config),
        DashboardModule,
      ],
      providers: [
        {
          provide: APP_PIPE,
          useValue: new ValidationPipe({
            transform: true,
            whitelist: true,
            forbidNonWhitelisted: true,
            stopAtFirstError: true,
          }),
        },
      ],
    };
  }
}
