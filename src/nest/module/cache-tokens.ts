import { type FactoryProvider, Inject } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { CacheRegistry, checkTypeName, type TypeName } from '../../adapter-api.js';
import { wrappersIn } from '../binding/providers.js';

// Where Nest's `@Inject` notes a parameter and a property.
const SELF_DECLARED_DEPS_METADATA = 'self:paramtypes';
const PROPERTY_DEPS_METADATA = 'self:properties_metadata';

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

/** @param defined - The provider that must have run first, because it defines the type. */
export function cacheProvider(type: string, defined: string): FactoryProvider {
  return {
    provide: tokenOf(type),
    useFactory: (registry: CacheRegistry) => registry.getCache(type),
    inject: [{ token: CacheRegistry, optional: true }, defined],
  };
}

/** The root module provides the tokens of all applications in the process, and only some are its own. */
export function rootCacheProvider(type: string): FactoryProvider {
  const token = tokenOf(type);
  return {
    provide: token,
    useFactory: (registry: CacheRegistry, modules: ModulesContainer) =>
      isInjected(token, modules) ? registry.getCache(type) : registry.reserveCache(type),
    inject: [CacheRegistry, ModulesContainer],
  };
}

function isInjected(token: string, modules: ModulesContainer): boolean {
  return wrappersIn(modules.values()).some(({ metatype, inject }) => {
    if (inject) return inject.includes(token);
    const declared = (key: string): Record<string, unknown>[] =>
      (typeof metatype === 'function' && Reflect.getMetadata(key, metatype)) || [];
    return (
      declared(SELF_DECLARED_DEPS_METADATA).some(({ param }) => param === token) ||
      declared(PROPERTY_DEPS_METADATA).some(({ type }) => type === token)
    );
  });
}
