import {
  type ConfigurableModuleAsyncOptions,
  ConfigurableModuleBuilder,
  type DynamicModule,
  Module,
  type Provider,
} from '@nestjs/common';
import { APP_INTERCEPTOR, LazyModuleLoader, ModulesContainer } from '@nestjs/core';
import {
  BOOLEAN,
  CacheConfigError,
  type CacheDefinitions,
  CacheRegistry,
  checkOptions,
  checkValue,
  definitionsIn,
  either,
  hasTag,
  isRecord,
  parseValue,
  RECORD,
  REGISTRY_OPTIONS,
} from '../../adapter-api.js';
import { AppBinding } from '../binding/app-binding.js';
import { APP } from '../binding/site.js';
import { LiveResults } from '../live/live-results.js';
import {
  type CachedRequestsOptions,
  REQUESTS_OPTIONS,
  RequestsModule,
} from '../requests/requests.module.js';
import { CacheTransactionInterceptor } from '../transactions/cache-transaction.interceptor.js';
import { cacheProvider, injectedTypes, rootCacheProvider, tokenOf } from './cache-tokens.js';
import { createRegistry, defineAll, type LruCacheOptions } from './create-registry.js';

export interface LruCacheModuleOptions extends LruCacheOptions {
  /** Runs every route as a cache transaction. */
  transactions?: boolean;
  /** Answers the `SELECT`s of GET and HEAD requests, and of GraphQL queries, from memory. Needs `database`. */
  queries?: boolean | CachedRequestsOptions;
}

/** A class given as `useClass` or `useExisting` has a method `createLruCacheOptions`. */
export interface LruCacheModuleAsyncOptions extends ConfigurableModuleAsyncOptions<
  LruCacheOptions,
  'createLruCacheOptions'
> {
  /** Runs every route as a cache transaction. */
  transactions?: boolean;
  /** As in `forRoot`. The factory gives the `database`. */
  queries?: boolean | CachedRequestsOptions;
}

const { ConfigurableModuleClass, MODULE_OPTIONS_TOKEN } =
  new ConfigurableModuleBuilder<LruCacheOptions>()
    .setFactoryMethodName('createLruCacheOptions')
    .build();

const BARE_DATABASE =
  'LruCacheModule.forRoot was given a database in place of its options. Write `forRoot({ database: watchPostgres() })`.';
const NO_ROOT =
  "LruCacheModule.forFeature needs the root module. Add `LruCacheModule.forRoot()` to the imports of the app's module.";

const FEATURE = Symbol('LruCacheFeature');
let featureCount = 0;

@Module({})
export class LruCacheModule {
  /** Gives the application one `CacheRegistry`, and makes the decorators work in every module. */
  static forRoot(options: LruCacheModuleOptions = {}): DynamicModule {
    checkValue('LruCacheModule', 'the options', options, RECORD);
    const { transactions, queries, ...rest } = options;
    const defined = isRecord(rest.caches) ? Object.keys(rest.caches) : [];
    if (hasTag(options, 'CacheDatabase')) throw new CacheConfigError(BARE_DATABASE);
    return rootModule({ useFactory: () => rest, transactions, queries }, defined);
  }

  /** `forRoot` with options that come from other providers. */
  static forRootAsync(options: LruCacheModuleAsyncOptions = {}): DynamicModule {
    const misplaced = Object.keys(options).find(
      (name) => name === 'registry' || name in REGISTRY_OPTIONS,
    );
    if (misplaced !== undefined) {
      throw new CacheConfigError(
        `LruCacheModule.forRootAsync does not take \`${misplaced}\` beside \`useFactory\`. Return it from the factory: \`useFactory: () => ({ ${misplaced}: … })\`.`,
      );
    }
    return rootModule(options, []);
  }

  /** Defines types beside the module that owns them. A lazily loaded module names its types here. */
  static forFeature(caches: CacheDefinitions): DynamicModule {
    // Nest 10 tells dynamic modules apart by their text, so each feature has a token of its own.
    const defined = `LruCacheFeature(${featureCount++})`;
    const providers = definitionsIn('LruCacheModule.forFeature', caches).map(([type]) =>
      cacheProvider(type, defined),
    );
    return {
      module: LruCacheModule,
      providers: [
        { provide: FEATURE, useValue: (): CacheDefinitions => caches },
        {
          provide: defined,
          useFactory: (registry: CacheRegistry | undefined): void => {
            if (registry === undefined) throw new CacheConfigError(NO_ROOT);
            defineAll(registry, caches);
          },
          inject: [{ token: CacheRegistry, optional: true }],
        },
        ...providers,
      ],
      exports: providers.map(({ provide }) => provide),
    };
  }
}

/** @param defined - Types that get a token even if nothing injects them. */
function rootModule(
  { transactions: wraps = false, queries: covers = false, ...options }: LruCacheModuleAsyncOptions,
  defined: readonly string[],
): DynamicModule {
  const transactions = parseValue('LruCacheModule', '`transactions`', wraps, BOOLEAN);
  const queries = parseValue('LruCacheModule', '`queries`', covers, either(BOOLEAN, RECORD));
  const queryOptions =
    queries &&
    checkOptions('LruCacheModule (`queries`)', queries === true ? {} : queries, REQUESTS_OPTIONS);
  const isBare = !options.useFactory && !options.useClass && !options.useExisting;
  const { imports = [], providers } = ConfigurableModuleClass.registerAsync(
    isBare ? { ...options, useFactory: (): LruCacheOptions => ({}) } : options,
  );
  const own: Provider[] = [
    ...(providers as Provider[]),
    {
      provide: CacheRegistry,
      useFactory: (resolved: LruCacheOptions, modules: ModulesContainer): CacheRegistry =>
        createRegistry(resolved, featuresIn(modules)),
      inject: [MODULE_OPTIONS_TOKEN, ModulesContainer],
    },
    {
      provide: APP,
      useFactory: (registry: CacheRegistry, modules: ModulesContainer, lazy: LazyModuleLoader) =>
        new AppBinding(registry, modules, lazy),
      inject: [CacheRegistry, ModulesContainer, LazyModuleLoader],
    },
    {
      provide: LiveResults,
      useFactory: ({ calls }: CacheRegistry, app: AppBinding) =>
        new LiveResults(calls, (work) => app.withoutTransaction(work)),
      inject: [CacheRegistry, APP],
    },
    ...(transactions ? [{ provide: APP_INTERCEPTOR, useClass: CacheTransactionInterceptor }] : []),
  ];
  const types = (): string[] => [...new Set([...defined, ...injectedTypes])];
  // Nest reads the getters after every import has run, so each @InjectLruCache is known by then.
  return {
    module: LruCacheModule,
    global: true,
    imports: [...imports, RequestsModule.with(queryOptions)],
    get providers(): Provider[] {
      return [...own, ...types().map(rootCacheProvider)];
    },
    get exports(): DynamicModule['exports'] {
      return [CacheRegistry, APP, LiveResults, ...types().map(tokenOf)];
    },
  };
}

/** The features are defined with the registry, so that no provider ever sees a type before its options. */
function featuresIn(modules: ModulesContainer): CacheDefinitions[] {
  return [...modules.values()].flatMap((module) => {
    const feature = module.providers.get(FEATURE)?.instance as (() => CacheDefinitions) | undefined;
    return feature === undefined ? [] : [feature()];
  });
}
