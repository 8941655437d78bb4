import type { CacheEntry, CacheRegistry } from 'nestjs-lru-cache';
import type { Post } from '../posts/post.entity.js';
import type { ProductPage } from '../shop/shop.dto.js';
import type { Product } from '../shop/shop.entities.js';
import type { User } from '../users/user.entity.js';

export interface ShownEntry {
  type: string;
  key: string;
  /** The key in words, as that of several arguments is opaque. */
  label: string;
  summary: string;
  dependsOn: string[];
}

type Describe = (entry: CacheEntry) => { summary: string; args?: unknown[] };

const priced = ({ name, price }: Product): string => `${name} $${price}`;
const counted = (count: number, noun: string): string =>
  `${count} ${noun}${count === 1 ? '' : 's'}`;

const DESCRIBE: Record<string, Describe> = {
  'ShopService.page': ({ value }: CacheEntry<ProductPage>) => ({
    summary: value.products.map(priced).join(', '),
    args: [value.categoryId, value.page],
  }),
  'ShopService.product': ({ value }: CacheEntry<Product>) => ({
    summary: `${priced(value)}, ${value.category.name}, ${counted(value.reviews.length, 'review')}`,
  }),
  User: ({ value }: CacheEntry<User>) => ({
    summary: `${value.name}, ${value.email}, ${counted(value.postCount, 'post')}`,
  }),
  UserSearch: ({ value }: CacheEntry<User[]>) => ({ summary: counted(value.length, 'user') }),
  Post: ({ value }: CacheEntry<Post>) => ({ summary: value.title }),
  PostPage: ({ value }: CacheEntry<Post[]>) => ({ summary: counted(value.length, 'post') }),
};

/** All that is cached. Looking counts as no read, and leaves the order alone. */
export function shownEntries(registry: CacheRegistry): ShownEntry[] {
  return registry.getCaches().flatMap((cache) => {
    const type = cache.getValueType();
    return cache.getEntries().map((entry) => {
      const { key } = entry;
      const { summary = '', args } = DESCRIBE[type]?.(entry) ?? {};
      const dependsOn = cache
        .explain(args ?? key)
        .dependsOn.filter((text) => !text.startsWith(`${type} key`));
      return { type, key, label: args?.join(', ') ?? key, summary, dependsOn };
    });
  });
}
