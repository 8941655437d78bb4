import { Logger } from '@nestjs/common';
import {
  CacheConfigError,
  type CacheDefinitions,
  CacheRegistry,
  type CacheRegistryOptions,
  check,
  checkOptions,
  definitionsIn,
  isRecord,
  REGISTRY_OPTIONS,
} from '../../adapter-api.js';

/** What a factory of `forRootAsync` returns. */
export interface LruCacheOptions extends CacheRegistryOptions {
  /** Uses this registry, such as `defaultRegistry`, in place of a new one. Only `caches` may go with it. */
  registry?: CacheRegistry;
}

const WHERE = 'LruCacheModule';
const BESIDE_FACTORY = check(
  'given beside `useFactory`, where it is known before any provider runs',
  () => false,
);
const MODULE_OPTIONS = {
  ...REGISTRY_OPTIONS,
  registry: check('a CacheRegistry', (value) => value instanceof CacheRegistry),
  transactions: BESIDE_FACTORY,
  queries: BESIDE_FACTORY,
};

export function createRegistry(
  options: LruCacheOptions,
  features: readonly CacheDefinitions[],
): CacheRegistry {
  checkOptions(WHERE, options, MODULE_OPTIONS);
  const { registry: shared, caches = {}, ...own } = options;
  const clash = Object.entries(own).find(([, value]) => value !== undefined);
  if (shared !== undefined && clash !== undefined) {
    throw new CacheConfigError(
      `${WHERE}: \`${clash[0]}\` cannot go with \`registry\`. Give it to that registry.`,
    );
  }
  const registry = shared ?? new CacheRegistry(withLogger(own));
  for (const definitions of [caches, ...features]) defineAll(registry, definitions);
  return registry;
}

/**
 * Empty options only name a type, as a lazy module must. And the very same options may come twice:
 * from a feature, or from the next application on a shared registry.
 */
export function defineAll(registry: CacheRegistry, caches: CacheDefinitions): void {
  for (const [type, options] of definitionsIn(WHERE, caches)) {
    if (isRecord(options) && Object.keys(options).length === 0) registry.getCache(type);
    else if (!registry.calls.isDefined(type, options)) registry.define(type, options);
  }
}

function withLogger(options: CacheRegistryOptions): CacheRegistryOptions {
  const logger = new Logger('LruCache');
  const {
    onError = (error: Error | undefined): void =>
      logger.error(error?.message ?? String(error), error?.stack),
    onWarning = (message: string): void => logger.warn(message),
  } = options;
  return { ...options, onError, onWarning };
}
