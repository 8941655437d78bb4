import type { ModulesContainer } from '@nestjs/core';
import { type Site, sitesOf } from './site.js';

export type Module = NonNullable<ReturnType<ModulesContainer['get']>>;
type Wrapper = NonNullable<ReturnType<Module['providers']['get']>>;

/** A provider, controller, guard or the like that has decorated methods. */
export interface Provider {
  readonly name: string;
  readonly token: unknown;
  readonly prototype: object;
  /** Only a singleton has one. */
  readonly instance: object | undefined;
  /** Whether each request gets an instance of its own, by its scope or through a dependency. */
  readonly isPerRequest: boolean;
  readonly sites: readonly Site<unknown>[];
}

export function wrappersIn(modules: Iterable<Module>): Wrapper[] {
  return [...modules].flatMap(({ providers, controllers, injectables }) =>
    [providers, controllers, injectables].flatMap((byToken) => [...byToken.values()]),
  );
}

/** The decorated providers of an application, those of lazily loaded modules included. */
export function decoratedProviders(modules: Iterable<Module>): Provider[] {
  const found: Provider[] = [];
  for (const wrapper of wrappersIn(modules)) {
    const instance: unknown = wrapper.instance;
    const isObject = typeof instance === 'object' && instance !== null;
    const prototype: unknown = isObject
      ? Object.getPrototypeOf(instance)
      : wrapper.metatype?.prototype;
    const sites = wrapper.isAlias ? [] : sitesOf(prototype ?? null);
    if (sites.length === 0) continue;
    const isSingleton = isObject && wrapper.isDependencyTreeStatic() && !wrapper.isTransient;
    found.push({
      name: String(wrapper.name),
      token: wrapper.token,
      prototype: prototype as object,
      instance: isSingleton ? instance : undefined,
      isPerRequest: !wrapper.isDependencyTreeStatic(),
      sites,
    });
  }
  return found;
}
