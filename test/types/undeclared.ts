// Compiled under `strict` without `CacheTypes`. Each @ts-expect-error is a line that must not compile.
import { applyDecorators } from '@nestjs/common';
import type { Observable } from 'rxjs';
import {
  type CacheChangeEvent,
  Cached,
  CachedMany,
  CacheEvict,
  CachePut,
  CacheRegistry,
  CacheTransaction,
  InjectLruCache,
  LruCache,
  LruCacheModule,
  LruMap,
  OnCacheChange,
} from 'nestjs-lru-cache';

interface User {
  id: number;
  email: string;
}
declare function todo<T>(): T;

LruCacheModule.forRoot({
  defaults: { ttl: '5m', clone: structuredClone },
  caches: {
    User: {
      primaryKey: (u: User) => u.id,
      alternateKeys: { email: (u) => u.email },
      store: new Map(),
    },
  },
});
// @ts-expect-error: no such option
LruCacheModule.forFeature({ User: { tll: 1 } });

export const composed: MethodDecorator[] = [
  applyDecorators(Cached('User', { key: (id: number) => id }), CacheEvict('User')),
  CachePut('User'),
  CachedMany('User'),
];

export class Service<T> {
  constructor(@InjectLruCache('User') readonly cache: LruCache<User>) {}

  @Cached('User', {
    key: (id, locale) => [id.toFixed(), locale?.length],
    tags: (user: User, id) => `${user.id + id}`,
  })
  inferred(_id: number, _locale?: string): Promise<User> {
    return todo();
  }
  @Cached('User', { key: (id: number | string) => id, when: () => true }) fewer(
    _id: number,
    _other: Date,
  ): Observable<User> {
    return todo();
  }
  @Cached('User') generic<K extends keyof T>(_key: K): T[K] {
    return todo();
  }
  @Cached('User') inferredResult(id: number) {
    return { id };
  }
  @CachedMany('User') protected many(_ids: number[]): Promise<User[]> {
    return todo();
  }
  @CacheTransaction() @CacheEvict('User', { keys: (users) => users.map(({ id }) => id) }) remove(
    _users: User[],
  ): void {}
  @OnCacheChange(['User']) changed(event: CacheChangeEvent): unknown {
    return [event.User.inserts[0].value.id, event.valueTypes.has('User')];
  }

  // @ts-expect-error: the parameter's type does not fit
  @Cached('User', { key: (id: string) => id }) wrongType(_id: number): void {}
  // @ts-expect-error: the method has no second parameter
  @CachePut('User', { key: (id: number, more: string) => [id, more] }) tooMany(_id: number): void {}
  // @ts-expect-error: a number has no such member
  @CacheEvict('User', { key: (id) => id.email }) wrongUse(_id: number): void {}
  // @ts-expect-error: not a method
  @Cached('User') property = 1;
}

const registry = new CacheRegistry();
const cache = registry.getCache<User>('User');
export const plain: User | undefined = cache.get(1);
export const loaded: Promise<User> = cache.getOrLoad(1, async (id) => ({ id, email: '' }));
export const maybe: Promise<User | null> = cache.getOrLoad(1, () => todo<Promise<User | null>>());
export const many: Promise<User[]> = cache.getMany([1], (ids) =>
  ids.map((id) => ({ id, email: '' })),
);
export const result: Promise<number> = registry.transaction(async () => 1);
export const entries: [string, number][] = [...new LruMap<string, number>(1)];
// @ts-expect-error: the loader may give null
export const certain: Promise<User> = cache.getOrLoad(1, () => todo<Promise<User | null>>());
// @ts-expect-error: an async getter may give a promise
export const notPlain: User | undefined = cache.get(1, false, async (key) => ({
  key,
  value: todo<User>(),
}));
// @ts-expect-error: and so may a cache that is declared to have one
export const neither: User | undefined = registry.getCache<User, 'async'>('User').get(1);
// @ts-expect-error: not a User
cache.set(1, 'text');
