import { ClsPluginTransactional } from '@nestjs-cls/transactional';
import { TransactionalAdapterTypeOrm } from '@nestjs-cls/transactional-adapter-typeorm';
import { type DynamicModule, Module } from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import { TypeOrmModule } from '@nestjs/typeorm';
import { ClsModule } from 'nestjs-cls';
import { DataSource } from 'typeorm';
import type { Config } from '../config.js';
import { Post } from '../posts/post.entity.js';
import { Category, Product, Review } from '../shop/shop.entities.js';
import { User } from '../users/user.entity.js';
import { ConflictFilter } from './conflict.filter.js';

import { Seeder } from './seeder.js';

@Module({})
export class DatabaseModule {
  static register({ databaseUrl, isolation }: Config): DynamicModule {
    const adapter = new TransactionalAdapterTypeOrm({
      dataSourceToken: DataSource,
      defaultTxOptions: { isolationLevel: isolation },
    });
    return {
      module: DatabaseModule,
      global: true,
      imports: [
        TypeOrmModule.forRootAsync({
          useFactory: async () => ({
            type: 'postgres',
            ...(databaseUrl === undefined ? await inProcess() : { url: databaseUrl }),
            entities: [User, Post, Category, Product, Review],
            // A real application uses migrations.
            synchronize: true,
          }),
        }),
        ClsModule.forRoot({ plugins: [new ClsPluginTransactional({ adapter })] }),
      ],
      providers: [Seeder, { provide: APP_FILTER, useClass: ConflictFilter }],
    };
  }
}

/** PGlite has one session for all connections, and hangs if several of them write at once. */
async function inProcess(): Promise<{ url: string; poolSize: number }> {
  const { startPglite } = await import('./pglite.js');
  return { url: await startPglite(), poolSize: 1 };
}
