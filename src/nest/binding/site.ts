import { Inject, Optional } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import {
  CacheConfigError,
  type Calls,
  type Check,
  checkOptions,
  checkTypeName,
  type Untyped,
} from '../../adapter-api.js';

/** The property under which a decorated instance keeps its application, and that one's token. */
export const APP: unique symbol = Symbol('LruCacheApp');

export type Class = { readonly name: string };

export type Method = (...args: Untyped[]) => Untyped;

/** What decorated methods need of the application that their instance belongs to. */
export interface App {
  /** @param instanceClass - The class of the instance. */
  stateOf<State>(site: Site<State>, instanceClass: Class): State;
  /** Called when Nest injects the application into an instance. */
  adopt(instance: object): void;
}

/** What the checks at start need to know of a site. */
export interface Traits {
  /** For a cached method: its type, unless it is to get its own, and whether its options tell its keys from others'. */
  readonly reads?: { type: string | undefined; hasKey: boolean; hasBy: boolean; isBulk: boolean };
  /** For a write method: the types that its decorators put, and those whose keys they evict. */
  readonly writes?: { readonly puts: readonly string[]; readonly evicts: readonly string[] };
  /** For a decorator that also concerns a handler's guards: the key of its metadata. */
  readonly mark?: symbol;
  /** For a listener: its types. */
  readonly listensTo?: readonly string[];
}

/** The application that made each instance, which Nest tells also where the module is missing. */
export const containers = new WeakMap<object, ModulesContainer>();
const CONTAINER = Symbol('LruCacheContainer');

export const realApps = new WeakSet<App>();
const sitesByPrototype = new WeakMap<object, Site<unknown>[]>();
let siteCount = 0;

/** Where a decorator stands: the method, checked to be one. */
export class DecoratedMethod {
  /** How errors name it: `UsersService.findById`. */
  readonly where: string;
  readonly method: Method;

  constructor(
    decorator: string,
    readonly prototype: object,
    readonly name: string | symbol,
    readonly descriptor: PropertyDescriptor,
  ) {
    const isStatic = typeof prototype === 'function';
    if (isStatic && (name as unknown) === undefined)
      throw new CacheConfigError(
        `${prototype.name}: @${decorator} goes on a method, not on a class. Put it on each method that it is meant for.`,
      );
    this.where = `${isStatic ? prototype.name : prototype.constructor.name}.${String(name)}`;
    this.method = (descriptor as PropertyDescriptor | undefined)?.value as Method;
    if (isStatic || typeof this.method !== 'function') {
      throw new CacheConfigError(
        `${this.where}: @${decorator} goes on an instance method, not on a property, an accessor or a static method.`,
      );
    }
  }

  /** Checks a decorator's type and options, and gives the words by which errors name it, and the options to use. */
  check<T>(type: string, options: T, rules: Record<string, Check>): [where: string, options: T] {
    checkTypeName(this.where, type);
    const where = `${this.where} (cache '${type}')`;
    return [where, checkOptions(where, options, rules)];
  }

  /** Puts `wrapper` in the method's place, with the method's name, length and metadata. */
  replaceWith(wrapper: Method): void {
    const { method } = this;
    Object.defineProperties(wrapper, {
      name: { value: method.name },
      length: { value: method.length },
    });
    for (const key of Reflect.getOwnMetadataKeys(method) as unknown[]) {
      Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, method), wrapper);
    }
    this.descriptor.value = wrapper;
  }
}

/** One use of a decorator. It only records: each application prepares its own state for it. */
export class Site<State> {
  readonly id = siteCount++;

  /** @param prepare - Gets the name of a type if the site needs one of its own. Throws if the decorator's options do not fit the application's types. */
  constructor(
    readonly place: DecoratedMethod,
    readonly prepare: (calls: Calls, ownType: string) => State,
    readonly traits: Traits = {},
  ) {
    const { prototype } = place;
    const sites = sitesByPrototype.get(prototype);
    if (sites === undefined) askForApp(prototype);
    sitesByPrototype.set(prototype, [...(sites ?? []), this]);
  }
}

/** The sites of a class and its ancestors, the class's own first. */
export function sitesOf(prototype: object | null): Site<unknown>[] {
  if (prototype === null) return [];
  const inherited = sitesOf(Object.getPrototypeOf(prototype) as object | null);
  return [...(sitesByPrototype.get(prototype) ?? []), ...inherited];
}

export function appOf(instance: unknown): App | undefined {
  return (instance as { [APP]?: App } | undefined)?.[APP];
}

/** Hidden from `Object.keys`, spreads and `toEqual`. A frozen instance stays unbound. */
export function setApp(instance: object, app: App | undefined): boolean {
  return Reflect.defineProperty(instance, APP, { value: app, writable: true, configurable: true });
}

/** Property injection reaches every instance that Nest makes, in any scope, before any hook. */
function askForApp(prototype: object): void {
  Object.defineProperty(prototype, APP, {
    set(this: object, app: App): void {
      // A testing module without the cache may inject a mock.
      if (realApps.has(app)) app.adopt(this);
    },
  });
  Inject(APP)(prototype, APP);
  Optional()(prototype, APP);
  Object.defineProperty(prototype, CONTAINER, {
    set(this: object, container: ModulesContainer): void {
      containers.set(this, container);
    },
  });
  Inject(ModulesContainer)(prototype, CONTAINER);
  Optional()(prototype, CONTAINER);
}
