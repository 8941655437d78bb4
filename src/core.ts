import './serializer/install.js';

export * from './core/api/index.js';
export {
  cacheTransaction,
  clearAllCaches,
  getCache,
  registerCacheChangedHandler,
} from './core/api/default-registry.js';
