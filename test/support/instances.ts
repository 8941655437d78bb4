import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, beforeEach } from '@jest/globals';
import { Redis } from 'ioredis';
import { startRedis } from '../../scripts/servers/processes.js';
import { setup } from './harness.js';

/** One Redis for the enclosing `describe`, an `admin` client of it, and a new namespace for each test. */
export function useRedis(options?) {
  const redis: Record<string, unknown> = {};
  beforeAll(async () => {
    Object.assign(redis, await startRedis(options));
    redis.admin = new Redis(redis.url).on('error', () => {});
  });
  beforeEach(() => {
    redis.target = { url: redis.url, namespace: randomUUID() };
  });
  afterAll(() => (redis.admin.disconnect(), redis.stop()));
  return redis;
}

/** A started registry on the real clock. */
export async function instance(userOptions, registryOptions?) {
  const context = setup(userOptions, { now: undefined, ...registryOptions });
  await context.registry.start();
  return context;
}

/** In order, so that each has the writes of those before it. */
export async function sync(...instances) {
  for (const { registry } of instances) await registry.sync();
}
