import { Injectable, NotFoundException } from '@nestjs/common';
import { InjectRepository } from '@nestjs/typeorm';
import { Cached } from 'nestjs-lru-cache';
import { Repository } from 'typeorm';
import type { ProductPage } from './shop.dto.js';
import { Product, Review } from './shop.entities.js';

const PAGE_SIZE = 3;

/** No keys, no tags and nothing on the writes: the cache learns all that from the SQL. */
@Injectable()
export class ShopService {
  constructor(
    @InjectRepository(Product) private readonly products: Repository<Product>,
    @InjectRepository(Review) private readonly reviews: Repository<Review>,
  ) {}

  @Cached()
  async product(id: number): Promise<Product> {
    const [product] = await this.products.find({
      where: { id },
      relations: { category: true, reviews: true },
      order: { reviews: { id: 'ASC' } },
    });
    return product ?? noSuchProduct();
  }

  @Cached()
  async page(categoryId: number, page: number): Promise<ProductPage> {
    const [products, total] = await this.products.findAndCount({
      where: { categoryId },
      relations: { category: true },
      order: { id: 'ASC' },
      skip: (page - 1) * PAGE_SIZE,
      take: PAGE_SIZE,
    });
    return { categoryId, page, total, products };
  }

  prices(categoryId: number): Promise<Pick<Product, 'id' | 'name' | 'price'>[]> {
    return this.products.find({
      select: { id: true, name: true, price: true },
      where: { categoryId },
      order: { id: 'ASC' },
    });
  }

  async setPrice(id: number, price: number): Promise<void> {
    const { affected } = await this.products.update(id, { price });
    if (!affected) noSuchProduct();
  }

  async review(productId: number, stars: number): Promise<Review> {
    if (!(await this.products.existsBy({ id: productId }))) noSuchProduct();
    return this.reviews.save({ productId, stars });
  }
}

export function noSuchProduct(): never {
  throw new NotFoundException('There is no such product.');
}
