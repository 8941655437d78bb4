export type { FeedOptions } from './pg/feed/feed-options.js';
export { prismaExtension } from './pg/libraries/prisma.js';
export { watchPostgres, type WatchPostgresOptions } from './pg/watch-postgres.js';
