import { Body, Controller, HttpCode, Param, Patch } from '@nestjs/common';
import { PriceDto } from '../shop/shop.dto.js';
import { IdParam } from '../validation.js';
import { OutsideWriter } from './outside-writer.js';

@Controller('outside')
export class OutsideController {
  constructor(private readonly writer: OutsideWriter) {}

  @Patch('products/:id')
  @HttpCode(204)
  setPrice(@Param() { id }: IdParam, @Body() { price }: PriceDto): Promise<void> {
    return this.writer.setPrice(id, price);
  }
}
