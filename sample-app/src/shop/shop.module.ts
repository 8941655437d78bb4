import { type DynamicModule, Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import type { Config } from '../config.js';
import { ShopController } from './shop.controller.js';
import { Product, Review } from './shop.entities.js';
import { ShopService } from './shop.service.js';
import { SqljsSubscriber } from './sqljs.subscriber.js';

@Module({
  imports: [TypeOrmModule.forFeature([Product, Review])],
  controllers: [ShopController],
  providers: [ShopService],
})
export class ShopModule {
  static register({ databaseUrl }: Config): DynamicModule {
    return { module: ShopModule, providers: databaseUrl === undefined ? [SqljsSubscriber] : [] };
  }
}
