import {
  type CallHandler,
  type ExecutionContext,
  Injectable,
  type NestInterceptor,
} from '@nestjs/common';
import { finalize, type Observable } from 'rxjs';

/** The feed reports the app's own writes too, and may do so before their results have come. */
@Injectable()
export class OwnWrites implements NestInterceptor {
  private running = 0;

  /** Whether a change that the feed reports now may be this instance's own. */
  get areRunning(): boolean {
    return this.running > 0;
  }

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const { method, url } = context.switchToHttp().getRequest<{ method: string; url: string }>();
    if (method === 'GET' || /^\/(outside|sync)\b/.test(url)) return next.handle();
    this.running++;
    return next.handle().pipe(finalize(() => this.running--));
  }
}
