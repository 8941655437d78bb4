import { ApiProperty, ApiPropertyOptional } from '@nestjs/swagger';
import { User } from '../users/user.entity.js';
import { IsCount, IsLine } from '../validation.js';
import { Post } from './post.entity.js';

export class PublishDto {
  @ApiProperty({ example: 'Notes on bark' })
  @IsLine(200)
  title!: string;
}

export class PageQuery {
  @ApiPropertyOptional({ default: 1 })
  @IsCount(100_000)
  page: number = 1;
}

export class PostWithAuthor extends Post {
  @ApiProperty({ type: User })
  author!: User | undefined;
}
