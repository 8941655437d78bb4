import {
  type CallHandler,
  type ExecutionContext,
  Inject,
  Injectable,
  type NestInterceptor,
} from '@nestjs/common';
import { Observable } from 'rxjs';
import { CacheRegistry } from '../../adapter-api.js';
import { isReadRequest } from '../requests/request-kind.js';
import { endOnce } from './transactional-call.js';

/**
 * Runs each request as a cache transaction, which ends before the response leaves: at the first
 * value or at completion, and as a failure at an error or when the subscriber goes.
 */
@Injectable()
export class CacheTransactionInterceptor implements NestInterceptor {
  constructor(@Inject(CacheRegistry) private readonly registry: CacheRegistry) {}

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    return new Observable((subscriber) => {
      const transaction = this.registry.calls.begin();
      const end = endOnce(transaction);
      // A read that has written nothing cannot have loaded anything uncommitted.
      const isHarmless = (): boolean => !transaction.hasWritten?.() && isReadRequest(context);
      let answered = false;
      subscriber.add(() => answered || end(isHarmless()));
      return transaction.run(() =>
        next.handle().subscribe({
          next: (value) => {
            answered = true;
            end(true, undefined, () => subscriber.next(value));
          },
          error: (error: unknown) => end(isHarmless(), undefined, () => subscriber.error(error)),
          complete: () => end(true, undefined, () => subscriber.complete()),
        }),
      );
    });
  }
}
