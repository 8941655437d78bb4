import {
  type CallHandler,
  type ExecutionContext,
  Injectable,
  type NestInterceptor,
} from '@nestjs/common';
import { LruMap } from 'nestjs-lru-cache';
import { finalize, type Observable } from 'rxjs';
import { QueryCounter } from './query-counter.js';

/**
 * Credits each GET with the statements that its URL has needed before, less those that it needed
 * now. Hits would say too much: ten hits of a `@CachedMany` save one statement.
 */
@Injectable()
export class SavingsInterceptor implements NestInterceptor {
  private readonly costs = new LruMap<string, number>(1000);

  constructor(private readonly queries: QueryCounter) {}

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const { method, url } = context.switchToHttp().getRequest<{ method: string; url: string }>();
    if (method !== 'GET') return next.handle();
    const sent = { count: 0 };
    const credit = (): void => {
      const cost = Math.max(sent.count, this.costs.get(url) ?? 0);
      this.costs.set(url, cost);
      this.queries.saved += cost - sent.count;
    };
    return this.queries.ofRequest.run(sent, () => next.handle()).pipe(finalize(credit));
  }
}
