import type { Cluster, Redis } from 'ioredis';
import {
  CacheConfigError,
  type Check,
  check,
  checkOptions,
  checkValue,
  hasMethods,
  TEXT,
} from '../adapter-api.js';

/** Where Redis is. Give `url` or `client`. */
export interface RedisTarget {
  /** Such as `redis://localhost:6379/0`, or `rediss://…` for TLS. */
  url?: string;
  /** An ioredis client whose settings are copied. It is itself neither used nor closed. */
  client?: Redis | Cluster;
  /** Keeps applications and environments apart on one Redis. */
  namespace: string;
}

const URL_TEXT = check("a URL such as 'redis://localhost:6379'", (value) => {
  return typeof value === 'string' && /^rediss?:\/\//.test(value) && URL.canParse(value);
});
const CLIENT = check('an ioredis client', (value) => hasMethods(value, 'duplicate', 'xread'));

export function checkTarget<T extends RedisTarget>(
  where: string,
  unchecked: T,
  more: Record<string, Check>,
): T {
  const options = checkOptions(where, unchecked, {
    url: URL_TEXT,
    client: CLIENT,
    namespace: TEXT,
    ...more,
  });
  checkValue(where, '`namespace`', options.namespace, TEXT);
  if ((options.url === undefined) === (options.client === undefined)) {
    throw new CacheConfigError(`${where}: give either \`url\` or \`client\`.`);
  }
  return options;
}

/** A namespace's key. The braces keep all its keys in one slot of a cluster, which scripts need. */
export function keyOf({ namespace }: RedisTarget, name: string): string {
  return `nestjs-lru-cache:{${JSON.stringify(namespace).slice(1, -1).replace(/[%{}]/g, encodeURIComponent)}}:${name}`;
}
