import { setImmediate } from 'node:timers/promises';
import type { OnApplicationShutdown, OnModuleInit } from '@nestjs/common';
import type { LazyModuleLoader, ModulesContainer } from '@nestjs/core';
import {
  type CacheChangeHandler,
  CacheConfigError,
  type CachedMethod,
  type CacheHandlerHandle,
  type CacheRegistry,
  unlessThrown,
} from '../../adapter-api.js';
import { NEST_REASONS } from '../reasons.js';
import {
  isTransactionHost,
  joinTransactions,
  type TransactionHost,
} from '../transactions/transaction-host.js';
import { decoratedProviders, type Module, type Provider, wrappersIn } from './providers.js';
import { watchIfContext } from './request-context.js';
import {
  APP,
  type App,
  appOf,
  type Class,
  containers,
  realApps,
  setApp,
  type Site,
  sitesOf,
} from './site.js';
import { boundLifetimes, guardAgainstRenaming, warnOfMissingModule, warnOfSlips } from './slips.js';
import { checkCachedMethods, guardAgainstSharing, type ProvidedMethod } from './start-checks.js';

/** The applications that are not closed. Only calls on unbound instances look here. */
const openApps = new Set<WeakRef<AppBinding>>();

/** A site's state in the application of `instance`, or nothing if no application has bound that. */
export function stateFor<State>(site: Site<State>, instance: unknown): State | undefined {
  return (appOf(instance) ?? AppBinding.bindLate(instance, site))?.stateOf(
    site,
    (instance as object).constructor,
  );
}

/** A site's state in the application that is running, for an instance that none has made. Its write still changes the source. */
export function stateForStray<State>(site: Site<State>, instance: unknown): State | undefined {
  if (containers.has(instance as object)) return undefined;
  return unlessThrown(() => AppBinding.latest()?.stateOf(site, site.place.prototype.constructor));
}

/** Ties one application's decorated instances to its registry, and runs that with the application. */
export class AppBinding implements App, OnModuleInit, OnApplicationShutdown {
  /** By site id. */
  private readonly states: unknown[] = [];
  /** For the sites that have a type of their own in each class. */
  private readonly statesByClass: Map<Class, unknown>[] = [];
  private readonly ownTypes: string[] = [];
  private readonly handles = new Map<object, CacheHandlerHandle[]>();
  /** The instances that Nest did not make, which may outlive this application. */
  private readonly borrowed: object[] = [];
  private readonly ref = new WeakRef<AppBinding>(this);
  private readonly transactionHosts = new Set<TransactionHost>();
  private reads: ProvidedMethod[] = [];
  private running = false;

  constructor(
    private readonly registry: CacheRegistry,
    private readonly modules: ModulesContainer,
    lazy?: LazyModuleLoader,
  ) {
    const hosts = [...modules.values()].filter((module) => module.providers.has(APP));
    if (hosts.length > 1) {
      throw new CacheConfigError(
        'LruCacheModule: import forRoot once, and use forFeature in other modules.',
      );
    }
    // Hooks run by falling distance. Ours must start first and close last, in every version of Nest.
    for (const host of hosts) host.distance = Infinity;
    openApps.add(this.ref);
    realApps.add(this);
    if (lazy !== undefined) this.bindAfterEachLoad(lazy);
  }

  /** For a `useValue` or `useFactory` provider that is called before the start, or is loaded lazily. */
  static bindLate(instance: unknown, site: Site<unknown>): App | undefined {
    const apps = [...openApps].flatMap((ref) => ref.deref() ?? (openApps.delete(ref), []));
    for (const app of apps) {
      const provider =
        instance && decoratedProviders(app.modules.values()).find((p) => p.instance === instance);
      if (provider) app.bind(provider as Provider);
      if (appOf(instance) !== undefined) return appOf(instance);
    }
    if (warnOfMissingModule(instance, site.place.where)) return undefined;
    const outcome = site.traits.writes ? 'only invalidates' : 'runs without the cache';
    AppBinding.latest()?.registry.calls.warn(
      NEST_REASONS.notProvided,
      `${site.place.where} ${outcome}`,
    );
    return undefined;
  }

  static latest(): AppBinding | undefined {
    return [...openApps].map((ref) => ref.deref()).findLast((app) => app?.running);
  }

  stateOf<State>(site: Site<State>, instanceClass: Class): State {
    return (this.states[site.id] ??
      this.statesByClass[site.id]?.get(instanceClass) ??
      this.prepare(site, instanceClass)) as State;
  }

  adopt(instance: object): void {
    setApp(instance, this);
    const prototype = Object.getPrototypeOf(instance) as object;
    if (!sitesOf(prototype).some(isListener)) return;
    const providers = decoratedProviders(this.modules.values()).filter(
      (provider) => provider.prototype === prototype,
    );
    // Nest has not always put the instance in its provider by now, so only the scope is taken from there.
    for (const provider of providers)
      this.listen({ ...provider, instance: provider.instance && instance });
  }

  /** Runs `work` outside the caller's transactions of `@nestjs-cls/transactional`. */
  withoutTransaction(work: () => unknown): unknown {
    let wrapped = work;
    for (const host of this.transactionHosts)
      if (host.isTransactionActive()) wrapped = host.withoutTransaction.bind(host, wrapped);
    return wrapped();
  }

  async onModuleInit(): Promise<void> {
    const providers = decoratedProviders(this.modules.values());
    this.watchContexts(this.modules.values());
    const reads = this.prepareAll(providers);
    checkCachedMethods(this.registry.calls, reads);
    this.reads = reads;
    warnOfSlips(
      this.registry.calls,
      providers.flatMap(({ sites }) => sites),
      reads,
    );
    for (const provider of providers) this.bind(provider);
    this.running = true;
    await this.registry.start();
  }

  /** Before the server closes, since it waits for the open streams. */
  async beforeApplicationShutdown(): Promise<void> {
    // A response that ends later would leave its connection open until the keep-alive ends.
    if (this.registry.calls.completeLiveResults()) await setImmediate();
  }

  async onApplicationShutdown(): Promise<void> {
    openApps.delete(this.ref);
    for (const handle of [...this.handles.values()].flat()) handle.unregister();
    for (const instance of this.borrowed.splice(0)) setApp(instance, undefined);
    for (const type of this.ownTypes.splice(0)) this.registry.calls.releaseOwnType(type);
    await this.registry.close();
  }

  private prepare(site: Site<unknown>, instanceClass: Class): unknown {
    const { calls } = this.registry;
    const { reads } = site.traits;
    if (reads === undefined || reads.type !== undefined)
      return (this.states[site.id] = site.prepare(calls, ''));
    const type = calls.ownType(`${instanceClass.name}.${String(site.place.name)}`);
    this.ownTypes.push(type);
    const state = site.prepare(calls, type);
    (this.statesByClass[site.id] ??= new Map()).set(instanceClass, state);
    if (this.running) guardAgainstRenaming(calls, site, (state as { cached: CachedMethod }).cached);
    return state;
  }

  /** Throws if a decorator's options do not fit. */
  private prepareAll(providers: readonly Provider[]): ProvidedMethod[] {
    // Cached methods come first, because other methods may name the alternate keys that they add.
    const reads = this.readsOf(providers);
    for (const { sites, prototype } of providers)
      for (const site of sites) this.stateOf(site, prototype.constructor);
    return reads;
  }

  private watchContexts(modules: Iterable<Module>): void {
    for (const { instance } of wrappersIn(modules)) {
      if (watchIfContext(instance)) this.registry.calls.followAllLoads();
      if (!isTransactionHost(instance)) continue;
      joinTransactions(instance, this.registry.calls);
      this.transactionHosts.add(instance);
    }
  }

  private readsOf(providers: readonly Provider[]): ProvidedMethod[] {
    return providers.flatMap((provider) =>
      provider.sites
        .filter(({ traits }) => traits.reads !== undefined)
        .map((site) => {
          const { cached } = this.stateOf(site, provider.prototype.constructor) as {
            cached: CachedMethod;
          };
          return { provider, site, method: cached };
        }),
    );
  }

  /** Nest tells nobody of a lazily loaded module, and injects nothing into what its factories make. */
  private bindAfterEachLoad(lazy: LazyModuleLoader): void {
    const load = lazy.load.bind(lazy);
    const loadAndBind: typeof load = async (...args): ReturnType<typeof load> => {
      const known = new Set(this.modules.values());
      const loaded = await load(...args);
      const added = [...this.modules.values()].filter((module) => !known.has(module));
      if (!openApps.has(this.ref)) return loaded;
      const providers = decoratedProviders(added);
      this.watchContexts(added);
      this.reads.push(...this.prepareAll(providers));
      guardAgainstSharing(this.registry.calls, this.reads);
      boundLifetimes(
        this.registry.calls,
        decoratedProviders(this.modules.values()).flatMap(({ sites }) => sites),
        this.reads,
      );
      for (const provider of providers) this.bind(provider);
      return loaded;
    };
    lazy.load = loadAndBind;
  }

  private bind(provider: Provider): void {
    const { instance } = provider;
    if (instance !== undefined && appOf(instance) === undefined && setApp(instance, this)) {
      this.borrowed.push(instance);
    }
    if (instance !== undefined) this.registry.calls.noteSingleton(instance);
    this.listen(provider);
  }

  private listen({ name, instance, sites }: Provider): void {
    const listeners = sites.filter(isListener);
    const [first] = listeners;
    if (first === undefined) return;
    if (instance === undefined) {
      throw new CacheConfigError(
        `${first.place.where}: @OnCacheChange needs a singleton, and ${name} is request-scoped or ` +
          'transient, by itself or through a dependency. Move the listener to a singleton.',
      );
    }
    if (this.handles.has(instance)) return;
    const handles = [...new Set(listeners.map(({ place }) => place.name))].map((method) => {
      // Where a subclass decorates a method again, its decorators replace the inherited ones.
      const own = listeners.filter(({ place }) => place.name === method);
      const lists = own
        .filter(({ place }) => place.prototype === own[0]?.place.prototype)
        .map(({ traits }) => traits.listensTo as readonly string[]);
      return this.registry.registerCacheChangedHandler(
        (event) => (Reflect.get(instance, method) as CacheChangeHandler).call(instance, event),
        lists.some((types) => types.length === 0) ? null : lists.flat(),
      );
    });
    this.handles.set(instance, handles);
  }
}

function isListener({ traits }: Site<unknown>): boolean {
  return traits.listensTo !== undefined;
}
