import type { ModulesContainer } from '@nestjs/core';
import { type Site, sitesOf } from './site.js';

/** A provider, controller, guard or the like that has decorated methods. */
export interface Provider {
  readonly name: string;
  readonly token: unknown;
  readonly prototype: object;
  /** Only a singleton has one. */
  readonly instance: object | undefined;
  readonly sites: readonly Site<unknown>[];
}

/** The decorated providers of an application, those of lazily loaded modules included. */
export function decoratedProviders(modules: ModulesContainer): Provider[] {
  const found: Provider[] = [];
  for (const module of modules.values()) {
    const wrappers = [module.providers, module.controllers, module.injectables];
    for (const wrapper of wrappers.flatMap((byToken) => [...byToken.values()])) {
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
        sites,
      });
    }
  }
  return found;
}
