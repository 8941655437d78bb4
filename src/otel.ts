export { recordCacheMetrics } from './otel/record-cache-metrics.js';
