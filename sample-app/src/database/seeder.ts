import { Injectable, type OnModuleInit } from '@nestjs/common';
import { DataSource } from 'typeorm';
import { Post } from '../posts/post.entity.js';
import { User } from '../users/user.entity.js';
import { QueryCounter } from './query-counter.js';

const NAMES =
  'Alder Aspen Beech Birch Cedar Elm Fir Hazel Holly Juniper Larch Laurel Linden Maple Oak Olive Pine Rowan Spruce Willow';

/** Gives an empty database twenty users, with a post each. */
@Injectable()
export class Seeder implements OnModuleInit {
  constructor(
    private readonly dataSource: DataSource,
    private readonly queries: QueryCounter,
  ) {}

  async onModuleInit(): Promise<void> {
    await this.dataSource.transaction(async (manager) => {
      if (await manager.exists(User)) return;
      for (const name of NAMES.split(' ')) {
        const title = `Hello from ${name}`;
        const email = `${name.toLowerCase()}@example.com`;
        const user = await manager.save(
          manager.create(User, { name, email, postCount: 1, latestPost: title }),
        );
        await manager.insert(Post, { authorId: user.id, title });
      }
    });
    this.queries.count = 0;
  }
}
