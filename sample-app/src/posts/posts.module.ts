import { Module } from '@nestjs/common';
import { UsersModule } from '../users/users.module.js';
import { PostsController } from './posts.controller.js';
import { PostsService } from './posts.service.js';

@Module({ imports: [UsersModule], controllers: [PostsController], providers: [PostsService] })
export class PostsModule {}
