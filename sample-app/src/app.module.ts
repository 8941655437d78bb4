import { type DynamicModule, Module, ValidationPipe } from '@nestjs/common';
import { APP_PIPE } from '@nestjs/core';
import { LruCacheModule } from 'nestjs-lru-cache';
import { redisBus } from 'nestjs-lru-cache/redis';
import type { Config } from './config.js';
import { DashboardModule } from './dashboard/dashboard.module.js';
import { DatabaseModule } from './database/database.module.js';
import { PostsModule } from './posts/posts.module.js';
import { UsersModule } from './users/users.module.js';

@Module({})
export class AppModule {
  static register(config: Config): DynamicModule {
    const { redisUrl } = config;
    return {
      module: AppModule,
      imports: [
        LruCacheModule.forRoot({
          transactions: true,
          defaults: { ttl: '5m', dispatchLruRemoves: true, dispatchClearRemoves: true },
          bus:
            redisUrl === undefined
              ? undefined
              : redisBus({ url: redisUrl, namespace: 'sample-app' }),
        }),
        DatabaseModule.register(config),
        UsersModule,
        PostsModule,
        DashboardModule,
      ],
      providers: [
        {
          provide: APP_PIPE,
          useValue: new ValidationPipe({
            transform: true,
            whitelist: true,
            forbidNonWhitelisted: true,
          }),
        },
      ],
    };
  }
}
