import { Injectable, type MessageEvent, ServiceUnavailableException } from '@nestjs/common';
import {
  type CacheChangeEvent,
  type CacheHealth,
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
import { type ShownEntry, shownEntries } from './shown-entries.js';

export interface Stats {
  reads: number;
  databaseQueries: number;
  savedQueries: number;
  caches: Record<string, CacheStats>;
  health: CacheHealth;
}

@Injectable()
export class DashboardService {
  private readonly events = new Subject<MessageEvent>();

  constructor(
    private readonly registry: CacheRegistry,
    @InjectLruCache('User') private readonly users: LruCache<User>,
    private readonly queries: QueryCounter,
  ) {}

  /** Called once for each request that changed something, and for each change from elsewhere. */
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
    return {
      reads,
      databaseQueries: this.queries.count,
      savedQueries: this.queries.saved,
      caches,
      health: this.registry.getHealth(),
    };
  }

  entries(): ShownEntry[] {
    return shownEntries(this.registry);
  }

  /** Each change as it happens, and the whole state after changes and twice a second. */
  watch(): Observable<MessageEvent> {
    const states = merge(this.events.pipe(auditTime(20)), interval(500)).pipe(
      startWith(0),
      map(() => {
        const users = this.users.getEntries().map(({ value }) => value);
        return { type: 'state', data: { ...this.stats(), users, entries: this.entries() } };
      }),
    );
    return merge(this.events, states);
  }

  emptyCaches(): void {
    this.registry.clearAllCaches();
  }

  sync(): Promise<void> {
    return this.registry.sync().catch((error: Error) => {
      throw new ServiceUnavailableException(error.message);
    });
  }
}
