import { Injectable, type MessageEvent, ServiceUnavailableException } from '@nestjs/common';
import {
  type CacheChangeEvent,
  type CacheHealth,
  type CacheMode,
  CacheRegistry,
  type CacheReport,
  type CacheStats,
  listChanges,
  OnCacheChange,
} from 'nestjs-lru-cache';
import { auditTime, interval, map, merge, type Observable, startWith, Subject } from 'rxjs';
import { OwnWrites } from './own-writes.js';
import { type ShownEntry, shownEntries } from './shown-entries.js';

/** The first three are sums of the report's figures. */
export interface Stats {
  /** Calls of cached methods, and cached queries. */
  reads: number;
  hits: number;
  /** The statements that have gone to the database since the start. */
  databaseQueries: number;
  caches: Record<string, CacheStats>;
  health: CacheHealth;
}

@Injectable()
export class DashboardService {
  private readonly events = new Subject<MessageEvent>();
  private sentAtStart = 0;

  constructor(
    private readonly registry: CacheRegistry,
    private readonly ownWrites: OwnWrites,
  ) {}

  /** By now the tables are made and filled. */
  onApplicationBootstrap(): void {
    this.sentAtStart = this.stats().databaseQueries;
  }

  /** Called once for each request that changed something, and for each change from elsewhere. */
  @OnCacheChange()
  changed(event: CacheChangeEvent): void {
    const data = listChanges(event).map(({ type, list, key, cause, remote }) => ({
      type,
      list,
      key,
      cause,
      isOutside: remote && !this.ownWrites.areRunning,
    }));
    this.events.next({ type: 'change', data });
  }

  stats({ methods, queries, statements } = this.report()): Stats {
    const { seen = 0, hits = 0 } = statements ?? {};
    return {
      reads: sum([...methods, ...queries], 'calls'),
      hits: sum([...methods, ...queries], 'hits'),
      databaseQueries: seen - hits - this.sentAtStart,
      caches: this.registry.getStats(),
      health: this.registry.getHealth(),
    };
  }

  report(): CacheReport {
    return this.registry.getReport();
  }

  setMode(mode: CacheMode): void {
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
        const report = this.report();
        const data = { ...this.stats(report), entries: this.entries(), report };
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
}

function sum<K extends string>(items: Record<K, number>[], field: K): number {
  return items.reduce((total, item) => total + item[field], 0);
}
