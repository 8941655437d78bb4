import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { TTL } from './contestants.js';
import { library } from './library.js';

/** Milliseconds on a clock that all processes of the machine share. */
const now = () => Number(process.hrtime.bigint()) / 1e6;

export const REDIS_WORKS = {
  /** An instance on the bus. Each key that it deletes is the time of that write. */
  async replica({ url }) {
    const [{ CacheRegistry }, { redisBus }] = [await library('core'), await library('redis')];
    const registry = new CacheRegistry({
      bus: redisBus({ url, namespace: 'writes' }),
      onError: assert.ifError,
    });
    const cache = registry.getCache('Row');
    const delays = [];
    registry.registerCacheChangedHandler(({ Row }) => {
      for (const { key, remote } of Row.deleteRemoves) if (remote) delays.push(now() - Number(key));
    });
    await registry.start();
    return async ({ perSecond, seconds }) => {
      const start = now();
      for (let written = 0; written < perSecond * seconds; await sleep(1)) {
        const due = Math.min(perSecond * seconds, ((now() - start) * perSecond) / 1000);
        for (; written < due; written++) cache.delete(now());
      }
      await registry.sync();
      return perSecond === 0 ? delays.splice(0) : [];
    };
  },

  /** Gives ns for a miss of memory: without a store, found in the store, or not found there. */
  async store({ name, url, count }) {
    const [{ CacheRegistry }, { redisStore }] = [await library('core'), await library('redis')];
    const store =
      name === 'no store' ? undefined : redisStore({ url, namespace: name, timeout: '5s' });
    const registry = new CacheRegistry({
      defaults: { maxSize: 1, ttl: TTL, store },
      onError: assert.ifError,
    });
    const cache = registry.getCache('Row');
    await registry.start();
    let next = 0;
    const readAll = async (from) => {
      for (let id = from; id < from + count; id++) {
        assert.equal(
          (await cache.getOrLoad(id, async () => ({ id, name: 'Alder', createdAt: new Date() })))
            .id,
          id,
        );
      }
    };
    await readAll(0);
    return async () => {
      await registry.sync();
      cache.resetStats();
      const start = now();
      await readAll(name === 'found in the store' ? 0 : (next += count));
      assert.equal(cache.getStats().loads, name === 'found in the store' ? 0 : count);
      return ((now() - start) * 1e6) / count;
    };
  },
};
