import { Module } from '@nestjs/common';
import { LruCacheModule } from 'nestjs-lru-cache';
import { UsersModule } from '../users/users.module.js';
import { PostsController } from './posts.controller.js';
import { PostsService } from './posts.service.js';

@Module({
  imports: [
    UsersModule,
    LruCacheModule.forFeature({
      Post: { primaryKey: (post) => post.id, tags: (post) => `author:${post.authorId}` },
      PostPage: { maxSize: 20, invalidatedBy: ['Post'] },
    }),
  ],
  controllers: [PostsController],
  providers: [PostsService],
})
export class PostsModule {}
