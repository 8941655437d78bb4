import {
  CONNECT,
  type DrivenStore,
  type Duration,
  POSITIVE_DURATION,
  type SharedStore,
  STORE_TIMEOUT_MS,
  toMilliseconds,
} from '../adapter-api.js';
import { RedisDriver } from './redis-driver.js';
import { checkTarget, type RedisTarget } from './target.js';

export interface RedisStoreOptions extends RedisTarget {
  /** How long a caller waits for Redis before it asks the source. 500 ms by default. */
  timeout?: Duration;
  /** How long an instance waits for another's load of the same key. 3 s by default. */
  lease?: Duration;
}

const DEFAULT_LEASE_MS = 3000;

/** A second tier in Redis, for any number of types and instances. */
export function redisStore(options: RedisStoreOptions): SharedStore {
  const checked = checkTarget('redisStore', options, {
    timeout: POSITIVE_DURATION,
    lease: POSITIVE_DURATION,
  });
  const timeoutMs = Math.min(toMilliseconds(checked.timeout ?? STORE_TIMEOUT_MS), 60_000);
  const leaseMs = Math.ceil(Math.min(toMilliseconds(checked.lease ?? DEFAULT_LEASE_MS), 600_000));
  const store: DrivenStore = {
    [Symbol.toStringTag]: 'SharedStore',
    [CONNECT]: (onLoss) => new RedisDriver(checked, timeoutMs, leaseMs, onLoss),
  };
  return store;
}
