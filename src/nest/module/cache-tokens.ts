import { type FactoryProvider, Inject } from '@nestjs/common';
import { CacheRegistry } from '../../core/api.js';
import type { TypeName } from '../../core/calls/calls.js';
import { checkTypeName } from '../../core/options/checks.js';

/** Every type for which a token has been asked. The root module provides them all. */
export const injectedTypes = new Set<string>();

/** The injection token of a type's `LruCache`. */
export function getLruCacheToken(type: TypeName): string {
  const token = tokenOf(type);
  injectedTypes.add(type);
  return token;
}

export function tokenOf(type: string): string {
  checkTypeName('LruCacheModule', type);
  return `LruCache(${type})`;
}

/** Injects a type's `LruCache`. */
export function InjectLruCache(type: TypeName): ParameterDecorator & PropertyDecorator {
  return (target: object, name: string | symbol | undefined, index?: number) => {
    checkTypeName(
      `${typeof target === 'function' ? target.name : target.constructor.name} (@InjectLruCache)`,
      type,
    );
    Inject(getLruCacheToken(type))(target, name, index as number);
  };
}

/** @param after - Providers that must have run first, because they define the type. */
export function cacheProvider(type: string, ...after: string[]): FactoryProvider {
  return {
    provide: tokenOf(type),
    useFactory: (registry: CacheRegistry) => registry.getCache(type),
    inject: [CacheRegistry, ...after],
  };
}
