// Compiled under `strict` with `CacheTypes`. Each @ts-expect-error is a line that must not compile.
import type { Observable } from 'rxjs';
import {
  type CacheChangeEvent,
  Cached,
  CachedMany,
  CachePut,
  CacheRegistry,
  LruCacheModule,
} from 'nestjs-lru-cache';
import { getCache } from 'nestjs-lru-cache/core';

interface User {
  id: number;
  email: string;
}
interface Post {
  title: string;
}
declare function todo<T>(): T;

declare module 'nestjs-lru-cache' {
  interface CacheTypes {
    User: User;
    UserList: User[];
  }
}

LruCacheModule.forRoot({
  caches: {
    User: { primaryKey: (u) => u.id, alternateKeys: { email: (u) => u.email } },
    Other: { primaryKey: (p: Post) => p.title },
  },
});
// @ts-expect-error: a User has no title
LruCacheModule.forFeature({ User: { primaryKey: (u) => u.title } });

export class Service {
  @Cached('User', { unless: (user) => user.id < 0 }) find(_id: number): Promise<User | null> {
    return todo();
  }
  @Cached('UserList') list(): Observable<User[]> {
    return todo();
  }
  @CachedMany('User') many(_ids: number[]): Promise<User[]> {
    return todo();
  }
  @CachePut('User') async touch(_id: number): Promise<void> {}
  @Cached('Undeclared') other(): Promise<Post> {
    return todo();
  }

  // @ts-expect-error: the wrong entity
  @Cached('User') wrong(_id: number): Promise<Post> {
    return todo();
  }
  // @ts-expect-error: a list, not one
  @CachePut('User') wrongPut(_id: number): Promise<User[]> {
    return todo();
  }
  // @ts-expect-error: one, not a list
  @CachedMany('User') wrongMany(_ids: number[]): Promise<User> {
    return todo();
  }
  // @ts-expect-error: a User has no title
  @Cached('User', { tags: (user) => user.title }) wrongTags(): User {
    return todo();
  }
}

const registry = new CacheRegistry();
export const user: User | undefined = registry.getCache('User').get(1);
export const email = (event: CacheChangeEvent): string | undefined =>
  event.User?.inserts[0].value.email;
// @ts-expect-error: a User has no title
export const title = (event: CacheChangeEvent): unknown => event.User?.inserts[0].value.title;
// @ts-expect-error: the wrong entity
registry.getCache('User').set(1, todo<Post>());
// @ts-expect-error: the declaration reaches /core too
getCache('User').set(1, todo<Post>());
// @ts-expect-error: a User has no title
registry.define('User', { primaryKey: (u) => u.title });
