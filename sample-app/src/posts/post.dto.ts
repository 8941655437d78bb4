import { ApiProperty } from '@nestjs/swagger';
import { User } from '../users/user.entity.js';
import { IsLine } from '../validation.js';
import { Post } from './post.entity.js';

export class PublishDto {
  @ApiProperty({ example: 'Notes on bark' })
  @IsLine(200)
  title!: string;
}

export class PostWithAuthor extends Post {
  @ApiProperty({ type: User })
  author!: User | undefined;
}
