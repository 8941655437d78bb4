import { Injectable, type MessageEvent, ServiceUnavailableException } from '@nestjs/common';
import {
  type CacheChangeEvent,
  type CacheHealth,
  type CacheMode,
  CacheRegistry,
  type CacheReport,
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
  /** Calls of cached methods, and cached queries. */
  reads: number;
  hits: number;
  databaseQueries: number;
  savedQueries: number;
  caches: Record<string, CacheStats>;
  health: CacheHealth;
}

@Injectable()
export class DashboardService {
  private readonly events = new Subject<MessageEvent>();
  /** In shadow mode a hit saves no statement, so the hits of queries are settled at each change of mode. */
  private settled = { hits: 0, served: 0 };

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
    const report = this.report();
    const types = Object.values(caches);
    const served = this.servedQueries(report);
    return {
      reads: sum(types, 'hits') + sum(types, 'misses') + sum(report.queries, 'calls'),
      hits: sum(types, 'hits') + sum(report.queries, 'hits'),
      databaseQueries: this.queries.count - served,
      savedQueries: this.queries.saved + served,
      caches,
      health: this.registry.getHealth(),
    };
  }

  report(): CacheReport {
    return this.registry.getReport();
  }

  setMode(mode: CacheMode): void {
    const report = this.report();
    this.settled = { hits: sum(report.queries, 'hits'), served: this.servedQueries(report) };
    this.registry.setMode(mode);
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
        const data = { ...this.stats(), users, entries: this.entries(), report: this.report() };
        return { type: 'state', data };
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

  /** How many of TypeORM's statements were answered from memory. */
  private servedQueries({ mode, queries }: CacheReport): number {
    const { hits, served } = this.settled;
    return mode === 'on' ? served + sum(queries, 'hits') - hits : served;
  }
}

function sum<K extends string>(items: Record<K, number>[], field: K): number {
  return items.reduce((total, item) => total + item[field], 0);
}
