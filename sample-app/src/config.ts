const ISOLATION_LEVELS = ['READ COMMITTED', 'REPEATABLE READ'] as const;

export interface Config {
  port: number;
  /** PostgreSQL. Without it, the data lives in memory. */
  databaseUrl?: string;
  isolation?: (typeof ISOLATION_LEVELS)[number];
  /** Switches the bus on. */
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
    redisUrl: env.REDIS_URL || undefined,
  };
}
