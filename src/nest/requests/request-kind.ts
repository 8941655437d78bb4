import type { ExecutionContext } from '@nestjs/common';

export function isReadMethod(method: string | undefined): boolean {
  return method === 'GET' || method === 'HEAD';
}

/** Whether a handler serves a GET, a HEAD or a GraphQL query. */
export function isReadRequest(context: ExecutionContext): boolean {
  switch (context.getType<string>()) {
    case 'http':
      return isReadMethod(context.getArgByIndex<{ method?: string } | null | undefined>(0)?.method);
    case 'graphql': {
      // A federation's reference resolver has no arguments, so its `info` comes one place earlier.
      const info = (context.getArgByIndex(3) ?? context.getArgByIndex(2)) as
        { operation?: { operation: string } } | undefined;
      return info?.operation?.operation === 'query';
    }
    default:
      return false;
  }
}
