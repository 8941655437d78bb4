import type { CacheEntry, CacheRegistry } from 'nestjs-lru-cache';
import type { ProductPage } from '../shop/shop.dto.js';
import type { Product } from '../shop/shop.entities.js';
import type { User } from '../users/user.entity.js';

export interface ShownEntry {
  type: string;
  key: string;
  /** The key in words, as that of an object or of several arguments is opaque. */
  label: string;
  summary: string;
  dependsOn: string[];
}

type Describe = (entry: CacheEntry) => { summary: string; label?: string };

const priced = ({ name, price }: Product): string => `${name} $${price}`;
const counted = (count: number, noun: string): string =>
  `${count} ${noun}${count === 1 ? '' : 's'}`;

const DESCRIBE: Record<string, Describe> = {
  'ShopService.page': ({ value }: CacheEntry<ProductPage>) => ({
    summary: value.products.map(priced).join(', '),
    label: `${value.categoryId}, ${value.page}`,
  }),
  'ShopService.product': ({ value }: CacheEntry<Product>) => ({
    summary: `${priced(value)}, ${value.category.name}, ${counted(value.reviews.length, 'review')}`,
  }),
  User: ({ value }: CacheEntry<User>) => ({
    summary: `${value.name}, ${value.email}, ${counted(value.postCount, 'post')}`,
  }),
  UserSearch: ({ value }: CacheEntry<User[]>) => ({
    summary: value.map(({ name }) => name).join(', ') || 'Nobody',
    label: '…',
  }),
};

/** All that is cached. Looking counts as no read, and leaves the order alone. */
export function shownEntries(registry: CacheRegistry): ShownEntry[] {
  const ofMethods = registry.getCaches().flatMap((cache) => {
    const type = cache.getValueType();
    return cache.getEntries().map((entry) => {
      const { key } = entry;
      const { summary = '', label = key } = DESCRIBE[type]?.(entry) ?? {};
      return { type, key, label, summary, dependsOn: cache.explain(key).dependsOn };
    });
  });
  const held = registry.getReport().queries.filter(({ bytes }) => bytes > 0);
  return [...ofMethods, ...held.map(({ name }) => shownQuery(name))];
}

/** The report has one line for all answers of a statement. */
function shownQuery(text: string): ShownEntry {
  const [, table = '', rest = ''] = / FROM "(\w+)" "\w+"(.*)/.exec(text) ?? [];
  return {
    type: 'Query',
    key: text,
    label: table,
    summary: `SELECT … FROM ${table}${rest.replace(/"\w+"\.|"/g, '')}`,
    dependsOn: ['the rows that it read'],
  };
}
