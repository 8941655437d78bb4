export * from './common.js';
export {
  cacheTransaction,
  clearAllCaches,
  getCache,
  registerCacheChangedHandler,
} from './core/registry/default-registry.js';
