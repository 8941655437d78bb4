import { AsyncResource } from 'node:async_hooks';
import {
  type CallHandler,
  type ExecutionContext,
  Inject,
  Injectable,
  type NestInterceptor,
  Optional,
  UseInterceptors,
} from '@nestjs/common';
import type { Observable } from 'rxjs';
import {
  CacheConfigError,
  checkOptions,
  LIVE_OPTIONS,
  type LiveOptions,
  textOfReason,
} from '../../adapter-api.js';
import { DecoratedMethod, Site } from '../binding/site.js';
import { NEST_REASONS } from '../reasons.js';
import { LiveResults } from './live-results.js';
import { type Subscribe, type Transport, transportOf } from './transports.js';

const LIVE = Symbol('Live');

interface LiveHandler {
  readonly options: LiveOptions;
  readonly where: string;
}

/** Each run goes through the handler's pipes again. The method itself stays as it is, for those who call it. */
@Injectable()
class LiveInterceptor implements NestInterceptor {
  constructor(@Optional() @Inject(LiveResults) private readonly live: LiveResults | undefined) {}

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const [{ live }, handler] = [this, context.getHandler()];
    const { options, where } = Reflect.getMetadata(LIVE, handler) as LiveHandler;
    if (live === undefined)
      throw new CacheConfigError(textOfReason(NEST_REASONS.noModule, `${where} cannot be live`));
    // A transport may subscribe from an event of its socket, which has another request's context.
    const request = new AsyncResource('LiveRequest');
    const subscribe: Subscribe = (observer) =>
      request.runInAsyncScope(() => live.subscribe(() => next.handle(), observer, options, where));
    return requireTransport(handler, where)(subscribe, context);
  }
}

function requireTransport(handler: object, where: string): Transport {
  const transport = transportOf(handler);
  if (transport !== undefined) return transport;
  throw new CacheConfigError(
    `${where}: @Live goes on a handler that has @Sse, @SubscribeMessage or GraphQL's @Subscription. ` +
      'Elsewhere, inject `LiveResults` and return `this.live.observe(() => …)`.',
  );
}

/**
 * Sends a handler's result, and a new one whenever a write changes it. It goes beside `@Sse`,
 * `@SubscribeMessage` or GraphQL's `@Subscription`. Guards run only once.
 */
export function Live(options: LiveOptions = {}): MethodDecorator {
  return (target, name, descriptor) => {
    const place = new DecoratedMethod('Live', target, name, descriptor);
    const { where } = place;
    const handler: LiveHandler = { where, options: checkOptions(where, options, LIVE_OPTIONS) };
    Reflect.defineMetadata(LIVE, handler, place.method);
    UseInterceptors(LiveInterceptor)(target, name, descriptor);
    // The other decorators may come later, so this is checked at the start.
    new Site(place, () => requireTransport(Reflect.get(target, name) as object, where));
  };
}
