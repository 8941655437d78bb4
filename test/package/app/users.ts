import { Injectable } from '@nestjs/common';
import {
  Cached,
  type CacheChangeEvent,
  CacheEvict,
  InjectLruCache,
  LruCache,
  LruCacheModule,
  OnCacheChange,
} from 'nestjs-lru-cache';

export interface User {
  id: number;
}

declare module 'nestjs-lru-cache' {
  interface CacheTypes {
    User: User;
  }
}

export const cacheModule = LruCacheModule.forRoot({
  caches: { User: { primaryKey: (user) => user.id, ttl: '1m', store: new Map() } },
});

@Injectable()
export class Users {
  queries = 0;
  deleted: string[] = [];

  constructor(@InjectLruCache('User') readonly cache: LruCache<User>) {}

  @Cached('User', { key: (id) => id.toFixed() })
  find(id: number): Promise<User> {
    this.queries++;
    return Promise.resolve({ id });
  }

  @CacheEvict('User')
  async remove(_id: number): Promise<void> {}

  @OnCacheChange('User')
  changed(event: CacheChangeEvent): void {
    this.deleted.push(...(event.User?.deleteRemoves ?? []).map(({ key }) => key));
  }

  /** Gives the number of queries after each step, and what the listener heard. */
  async exercise(): Promise<string> {
    await Promise.all([this.find(1), this.find(1)]);
    await this.find(1);
    const cached = this.queries;
    await this.remove(1);
    await this.find(1);
    return `${cached} ${this.queries} ${this.deleted} ${this.cache.get(1)?.id}`;
  }
}
