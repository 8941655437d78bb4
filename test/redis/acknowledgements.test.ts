/* The default consistency on Redis, between two registries of one process. */
import { expect, test } from '@jest/globals';
import { redisBus } from 'nestjs-lru-cache/redis';
import { afterTest, deferred, until } from '../support/harness.js';
import { instance, useRedis } from '../support/instances.js';
import { describeWith, startProxy } from '../support/servers.js';

describeWith('redis-server')('acknowledged writes', () => {
  const redis = useRedis();

  async function join(options = {}, busOptions = {}) {
    const app = await instance(options, {
      bus: redisBus({ ...redis.target, ...busOptions }),
      consistency: 'strong',
    });
    const read = (value) => app.cache.getOrLoad(1, async () => value);
    return {
      ...app,
      read,
      warm: (value) => until(async () => (await read(value), (await read(undefined)) === value)),
      evict: () => app.registry.transaction(async () => app.cache.delete(1)),
    };
  }

  test('no read after a write is old', async () => {
    const [a, b] = [await join(), await join()];
    for (let version = 0; version < 20; version++) {
      await b.warm(version);
      await a.evict();
      expect(await b.read(version + 1)).toBe(version + 1);
    }
  });

  test('a reader behind a silent link serves no async read, and shares no load', async () => {
    const proxy = await startProxy(redis.port);
    const [a, b] = [await join(), await join({}, { url: proxy.url, maxStaleness: '1m' })];
    await b.warm('old');
    proxy.silence();
    await a.evict();
    const slow = deferred();
    const first = b.cache.getOrLoad(1, () => slow.promise);
    expect(await b.read('new')).toBe('new');
    slow.resolve('slow');
    expect(await first).toBe('slow');
  });

  test('a store that is slow to remove a value does not keep the others from hearing', async () => {
    const removal = deferred();
    const store = { get() {}, set() {}, clear() {}, delete: () => removal.promise };
    const [a, b] = [await join({ ttl: '1m', store }), await join()];
    afterTest(removal.resolve);
    await b.warm('old');
    await a.evict();
    expect(await b.read('new')).toBe('new');
  });

  test.each(['"n":"1"', '"ended":1', '"begun":[{"id":1,"names":[1]}]'])(
    'a payload with %s empties the caches',
    async (field) => {
      const b = await join();
      await b.warm('old');
      const stream = `nestjs-lru-cache:{${redis.target.namespace}}:bus`;
      await redis.admin.xadd(stream, '*', 'payload', `{"v":3,"from":"x","messages":[],${field}}`);
      await b.registry.sync();
      expect([b.cache.has(1), b.warnings]).toEqual([false, [expect.stringContaining('malformed')]]);
    },
  );
});
