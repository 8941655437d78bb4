import type { Duration } from 'nestjs-lru-cache';
import type { FeedOptions } from 'nestjs-lru-cache/pg';

const ISOLATION_LEVELS = ['READ COMMITTED', 'REPEATABLE READ'] as const;

export interface Config {
  port: number;
  /** PostgreSQL. Without it, the data lives in PGlite, in this process. */
  databaseUrl?: string;
  isolation?: (typeof ISOLATION_LEVELS)[number];
  /** Lets the cache see other processes' writes too. */
  feed?: FeedOptions;
  /** Makes Redis the bus, in place of PostgreSQL. */
  redisUrl?: string;
}

export function readConfig(env: NodeJS.ProcessEnv): Config {
  const port = Number(env.PORT || 3000);
  if (!Number.isInteger(port) || port < 0 || port > 65_535) {
    throw new Error('PORT must be a whole number from 0 to 65535.');
  }
  const isolation = ISOLATION_LEVELS.find((level) => level === env.DATABASE_ISOLATION);
  if (env.DATABASE_ISOLATION && !(isolation && env.DATABASE_URL)) {
    throw new Error(
      `DATABASE_ISOLATION needs DATABASE_URL, and must be ${ISOLATION_LEVELS.join(' or ')}.`,
    );
  }
  return {
    port,
    isolation,
    databaseUrl: env.DATABASE_URL || undefined,
    feed: readFeed(env),
    redisUrl: env.REDIS_URL || undefined,
  };
}

/** `watchPostgres` checks the values. */
function readFeed(env: NodeJS.ProcessEnv): FeedOptions | undefined {
  if (!env.FEED_URL) {
    const stray = ['FEED_PUBLICATION', 'FEED_MAX_STALENESS'].find((name) => env[name]);
    if (stray !== undefined) throw new Error(`${stray} needs FEED_URL.`);
    return undefined;
  }
  if (!env.DATABASE_URL) throw new Error('FEED_URL needs DATABASE_URL.');
  const staleness = env.FEED_MAX_STALENESS || '2s';
  return {
    url: env.FEED_URL,
    publication: env.FEED_PUBLICATION || 'cache',
    maxStaleness: /^\d+$/.test(staleness) ? Number(staleness) : (staleness as Duration),
  };
}
