export { redisBus, type RedisBusOptions } from './redis/redis-bus.js';
export { redisStore, type RedisStoreOptions } from './redis/redis-store.js';
