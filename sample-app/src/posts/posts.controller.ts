import {
  Body,
  Controller,
  Get,
  NotFoundException,
  Param,
  Post as HttpPost,
  Query,
} from '@nestjs/common';
import { ApiCreatedResponse, ApiOkResponse } from '@nestjs/swagger';
import { IdParam, PageQuery } from '../validation.js';
import { PostWithAuthor, PublishDto } from './post.dto.js';
import { Post } from './post.entity.js';
import { PostsService } from './posts.service.js';

@Controller()
export class PostsController {
  constructor(private readonly posts: PostsService) {}

  @Get('posts')
  @ApiOkResponse({ type: [PostWithAuthor] })
  list(@Query() { page }: PageQuery): Promise<PostWithAuthor[]> {
    return this.posts.listWithAuthors(page);
  }

  @Get('posts/:id')
  @ApiOkResponse({ type: Post })
  async getById(@Param() { id }: IdParam): Promise<Post> {
    const post = await this.posts.findById(id);
    if (post === null) throw new NotFoundException('There is no such post.');
    return post;
  }

  @HttpPost('users/:id/posts')
  @ApiCreatedResponse({ type: PostWithAuthor })
  publish(@Param() { id }: IdParam, @Body() { title }: PublishDto): Promise<PostWithAuthor> {
    return this.posts.publish(id, title);
  }
}
