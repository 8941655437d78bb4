import { Body, Controller, Get, HttpCode, Param, Patch, Post, Query, Sse } from '@nestjs/common';
import { ApiCreatedResponse, ApiOkResponse } from '@nestjs/swagger';
import { Live } from 'nestjs-lru-cache';
import { IdParam, PageQuery } from '../validation.js';
import { PriceDto, ProductPage, ReviewDto } from './shop.dto.js';
import { Product, Review } from './shop.entities.js';
import { ShopService } from './shop.service.js';

@Controller()
export class ShopController {
  constructor(private readonly shop: ShopService) {}

  @Get('categories/:id/products')
  @ApiOkResponse({ type: ProductPage })
  page(@Param() { id }: IdParam, @Query() { page }: PageQuery): Promise<ProductPage> {
    return this.shop.page(id, page);
  }

  /** Sends the list, and a new one whenever any process changes it. */
  @Sse('categories/:id/prices')
  @Live()
  prices(@Param() { id }: IdParam): Promise<Pick<Product, 'id' | 'name' | 'price'>[]> {
    return this.shop.prices(id);
  }

  @Get('products/:id')
  @ApiOkResponse({ type: Product })
  product(@Param() { id }: IdParam): Promise<Product> {
    return this.shop.product(id);
  }

  @Patch('products/:id')
  @HttpCode(204)
  setPrice(@Param() { id }: IdParam, @Body() { price }: PriceDto): Promise<void> {
    return this.shop.setPrice(id, price);
  }

  @Post('products/:id/reviews')
  @ApiCreatedResponse({ type: Review })
  review(@Param() { id }: IdParam, @Body() { stars }: ReviewDto): Promise<Review> {
    return this.shop.review(id, stars);
  }
}
