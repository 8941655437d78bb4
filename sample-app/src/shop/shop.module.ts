import { Module } from '@nestjs/common';
import { TypeOrmModule } from '@nestjs/typeorm';
import { ShopController } from './shop.controller.js';
import { Product, Review } from './shop.entities.js';
import { ShopService } from './shop.service.js';

@Module({
  imports: [TypeOrmModule.forFeature([Product, Review])],
  controllers: [ShopController],
  providers: [ShopService],
})
export class ShopModule {}
