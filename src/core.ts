import './serializer/install.js';

export * from './core/api.js';
export {
  cacheTransaction,
  clearAllCaches,
  getCache,
  registerCacheChangedHandler,
} from './core/registry/default-registry.js';
