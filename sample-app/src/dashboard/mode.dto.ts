import { ApiProperty } from '@nestjs/swagger';
import { IsIn } from 'class-validator';
import type { CacheMode } from 'nestjs-lru-cache';

const MODES = ['on', 'shadow', 'off'];

export class ModeDto {
  @ApiProperty({ enum: MODES })
  @IsIn(MODES)
  mode!: CacheMode;
}
