import { isObservable } from 'rxjs';
import { hasMethods, isAsyncFunction, isThenable } from '../../adapter-api.js';
import type { DecoratedMethod } from './site.js';

/** How a method gives its result. A decorated method must give it the same way. */
export type MethodKind = 'sync' | 'promise' | 'observable';

/** What the method's declaration says. An interface, a union or a missing return type says nothing. */
export function declaredKind({
  method,
  prototype,
  name,
}: Pick<DecoratedMethod, 'method' | 'prototype' | 'name'>): MethodKind | undefined {
  const type = Reflect.getMetadata('design:returntype', prototype, name) as
    { name: string; prototype: unknown } | undefined;
  if (isAsyncFunction(method) || hasMethods(type?.prototype, 'then')) return 'promise';
  if (hasMethods(type?.prototype, 'subscribe', 'pipe')) return 'observable';
  return type === undefined || type.name === 'Object' || type.name === 'Function'
    ? undefined
    : 'sync';
}

export function kindOf(result: unknown): MethodKind {
  if (isObservable(result)) return 'observable';
  return isThenable(result) ? 'promise' : 'sync';
}
