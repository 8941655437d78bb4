import { Injectable, type MessageEvent } from '@nestjs/common';
import {
  type CacheChangeEvent,
  CacheRegistry,
  type CacheStats,
  InjectLruCache,
  listChanges,
  LruCache,
  OnCacheChange,
} from 'nestjs-lru-cache';
import { auditTime, interval, map, merge, type Observable, startWith, Subject } from 'rxjs';
import { QueryCounter } from '../database/query-counter.js';
import type { User } from '../users/user.entity.js';

export interface Stats {
  reads: number;
  databaseQueries: number;
  caches: Record<string, CacheStats>;
}

@Injectable()
export class DashboardService {
  private readonly events = new Subject<MessageEvent>();

  constructor(
    private readonly registry: CacheRegistry,
    @InjectLruCache('User') private readonly users: LruCache<User>,
    private readonly queries: QueryCounter,
  ) {}

  /** Called once for each request that changed something, and for each message from another instance. */
  @OnCacheChange()
  changed(event: CacheChangeEvent): void {
    const data = listChanges(event).map(({ type, list, key, cause, remote }) => ({
      type,
      list,
      key,
      cause,
      remote,
    }));
    this.events.next({ type: 'change', data });
  }

  stats(): Stats {
    const caches = this.registry.getStats();
    const reads = Object.values(caches).reduce((sum, { hits, misses }) => sum + hits + misses, 0);
    return { reads, databaseQueries: this.queries.count, caches };
  }

  /** Each change as it happens, and the whole state after changes and twice a second. */
  watch(): Observable<MessageEvent> {
    const states = merge(this.events.pipe(auditTime(20)), interval(500)).pipe(
      startWith(0),
      map(() => {
        const users = this.users.getEntries().map(({ value }) => value);
        return { type: 'state', data: { ...this.stats(), users } };
      }),
    );
    return merge(this.events, states);
  }

  emptyCaches(): void {
    this.registry.clearAllCaches();
  }
}
