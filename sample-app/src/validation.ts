import { applyDecorators } from '@nestjs/common';
import { ApiProperty, ApiPropertyOptional } from '@nestjs/swagger';
import { Transform, Type } from 'class-transformer';
import { IsEmail, IsInt, Length, Matches, Max, Min } from 'class-validator';

const LARGEST_ID = 2 ** 31 - 1;

/** One line of text. PostgreSQL cannot hold every control character. */
export function IsLine(maxLength: number): PropertyDecorator {
  return applyDecorators(
    Transform(({ value }) => (typeof value === 'string' ? value.trim() : value)),
    Length(1, maxLength, { message: `$property must be a text of 1 to ${maxLength} characters` }),
    Matches(/^\P{Cc}*$/u, { message: '$property must be one line of text' }),
  );
}

/** Lower case, so that one address is one cache key. */
export function IsAddress(): PropertyDecorator {
  return applyDecorators(
    Transform(({ value }) => (typeof value === 'string' ? value.toLowerCase() : value)),
    IsLine(254),
    IsEmail(),
  );
}

export function IsCount(max: number): PropertyDecorator {
  const message = `$property must be a whole number from 1 to ${max}`;
  return applyDecorators(
    Type(() => Number),
    IsInt({ message }),
    Min(1, { message }),
    Max(max, { message }),
  );
}

export class IdParam {
  @ApiProperty({ example: 1 })
  @IsCount(LARGEST_ID)
  id!: number;
}

export class PageQuery {
  @ApiPropertyOptional({ default: 1 })
  @IsCount(100_000)
  page: number = 1;
}
