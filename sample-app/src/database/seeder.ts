import { Injectable, type OnModuleInit } from '@nestjs/common';
import { DataSource, type EntityManager } from 'typeorm';
import { Post } from '../posts/post.entity.js';
import { Category, Product, Review } from '../shop/shop.entities.js';
import { User } from '../users/user.entity.js';

const NAMES =
  'Alder Aspen Beech Birch Cedar Elm Fir Hazel Holly Juniper Larch Laurel Linden Maple Oak Olive Pine Rowan Spruce Willow';
const PRICES = {
  Tools: { Spade: 32, Rake: 24, Trowel: 9, Shears: 28, Hoe: 21, Saw: 35 },
  Seeds: { Basil: 3, Dill: 2, Kale: 3, Leek: 2, Poppy: 4, Radish: 2 },
  Pots: { Bowl: 14, Urn: 48, Trough: 39, Basket: 17, Tray: 6, Barrel: 55 },
};

/** Fills tables that are empty: twenty users with a post each, and a shop. */
@Injectable()
export class Seeder implements OnModuleInit {
  constructor(private readonly dataSource: DataSource) {}

  async onModuleInit(): Promise<void> {
    await this.dataSource.transaction(async (manager) => {
      if (!(await manager.exists(User))) await this.seedUsers(manager);
      if (!(await manager.exists(Category))) await this.seedShop(manager);
    });
  }

  private async seedUsers(manager: EntityManager): Promise<void> {
    for (const name of NAMES.split(' ')) {
      const title = `Hello from ${name}`;
      const email = `${name.toLowerCase()}@example.com`;
      const user = await manager.save(
        manager.create(User, { name, email, postCount: 1, latestPost: title }),
      );
      await manager.insert(Post, { authorId: user.id, title });
    }
  }

  private async seedShop(manager: EntityManager): Promise<void> {
    for (const [categoryName, prices] of Object.entries(PRICES)) {
      const category = await manager.save(Category, { name: categoryName });
      for (const [name, price] of Object.entries(prices)) {
        const product = await manager.save(Product, { categoryId: category.id, name, price });
        await manager.insert(Review, { productId: product.id, stars: 3 + (product.id % 3) });
      }
    }
    // With the old row in the log, the feed can tell that a new price moves no product to another page.
    await manager.query('ALTER TABLE products REPLICA IDENTITY FULL');
  }
}
