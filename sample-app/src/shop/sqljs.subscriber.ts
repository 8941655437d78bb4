import { Injectable } from '@nestjs/common';
import { CacheRegistry } from 'nestjs-lru-cache';
import { type AfterQueryEvent, DataSource, type EntitySubscriberInterface } from 'typeorm';
import { ShopService } from './shop.service.js';

/**
 * There is no watcher for sql.js, so there every statement but a SELECT empties the shop's caches.
 * That includes a ROLLBACK: all requests share one connection, so it may undo a write of the shop's.
 */
@Injectable()
export class SqljsSubscriber implements EntitySubscriberInterface {
  constructor(
    dataSource: DataSource,
    private readonly registry: CacheRegistry,
  ) {
    dataSource.subscribers.push(this);
  }

  afterQuery({ query }: AfterQueryEvent): void {
    if (query.startsWith('SELECT')) return;
    for (const cache of this.registry.getCaches()) {
      if (cache.getValueType().startsWith(`${ShopService.name}.`)) cache.clear();
    }
  }
}
