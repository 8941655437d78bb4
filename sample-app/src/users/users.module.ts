import { Module } from '@nestjs/common';
import { LruCacheModule } from 'nestjs-lru-cache';
import { UsersController } from './users.controller.js';
import { UsersService } from './users.service.js';

@Module({
  imports: [
    LruCacheModule.forFeature({
      User: {
        primaryKey: (user) => user.id,
        alternateKeys: { email: (user) => user.email },
        missingTtl: '10s',
      },
      UserSearch: { maxSize: 100, invalidatedBy: ['User'] },
    }),
  ],
  controllers: [UsersController],
  providers: [UsersService],
  exports: [UsersService],
})
export class UsersModule {}
