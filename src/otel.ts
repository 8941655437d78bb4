export { recordCacheMetrics } from './otel/record-cache-metrics.js';
export { traceCacheLoads } from './otel/trace-cache-loads.js';
