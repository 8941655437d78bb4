export * from './registry/exports.js';
export {
  cacheTransaction,
  clearAllCaches,
  getCache,
  registerCacheChangedHandler,
} from './registry/default-registry.js';
