/* What @CachedQueries and @Uncached say of a whole request, when they stand on its handler. */
import type { ExecutionContext } from '@nestjs/common';
import type { Provider } from '../binding/providers.js';

/** Keys of the metadata on a method or a class. */
export const COVERED = Symbol('CachedQueries');
export const UNCACHED = Symbol('Uncached');

/** What Nest puts on the handler of a route, and on a GraphQL resolver. */
const HANDLER_MARKS = ['path', 'graphql:resolver_type'];

/** The handler's, or else its class's. */
export function markOf<T>(key: symbol, context: ExecutionContext): T | undefined {
  const on = (holder: unknown): T | undefined =>
    typeof holder === 'function'
      ? (Reflect.getOwnMetadata(key, holder) as T | undefined)
      : undefined;
  return on(context.getHandler()) ?? on(context.getClass());
}

/** Whether any handler of the application has this mark. */
export function isAnyHandlerMarked(key: symbol, providers: readonly Provider[]): boolean {
  return providers.some(({ prototype, sites }) =>
    sites.some(({ place, traits }) => {
      const method = Reflect.get(prototype, place.name) as object;
      return traits.mark === key && HANDLER_MARKS.some((mark) => Reflect.hasMetadata(mark, method));
    }),
  );
}
