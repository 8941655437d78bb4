import { ApiProperty } from '@nestjs/swagger';
import { IsCount } from '../validation.js';
import { Product } from './shop.entities.js';

export class PriceDto {
  @ApiProperty({ example: 30 })
  @IsCount(1_000_000)
  price!: number;
}

export class ReviewDto {
  @ApiProperty({ example: 5 })
  @IsCount(5)
  stars!: number;
}

export class ProductPage {
  @ApiProperty()
  categoryId!: number;

  @ApiProperty()
  page!: number;

  @ApiProperty({ description: 'How many products the category has' })
  total!: number;

  @ApiProperty({ type: [Product] })
  products!: Product[];
}
