import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, jest, test } from '@jest/globals';
import { redisBus, redisStore } from 'nestjs-lru-cache/redis';
import { runSchedule } from '../properties/schedule.js';
import { testStoreContract } from '../store/store-contract.js';
import { afterTest, manualSource, openTransaction, until, USER, user } from '../support/harness.js';
import { instance, sync, useRedis } from '../support/instances.js';
import { describeWith, startProxy } from '../support/servers.js';

const OPTIONS = { ...USER, ttl: '1m', tags: (u) => `t${u.id}`, invalidatedBy: 'Team' };

describeWith('redis-server')('redisStore', () => {
  const redis = useRedis();
  const newStore = (more = {}) => redisStore({ ...redis.target, timeout: '5s', ...more });
  const start = (more?, registryOptions?) =>
    instance({ ...OPTIONS, store: newStore(more) }, registryOptions);
  const stored = async (key, by?) =>
    (await start({ lease: 1 })).cache.getOrLoad(key, () => undefined, { by });
  const keys = (pattern = '*') => redis.admin.keys(`*{${redis.target.namespace}}:store${pattern}`);

  async function fill(context, ...ids) {
    await context.cache.getMany(ids, () => ids.map((id) => user(id)));
    await sync(context);
    return context;
  }

  /** Starts a load of user 1, and gives a function that ends it with the old row. */
  async function slowLoad(context, key = 1, by?) {
    const source = manualSource();
    const read = context.cache.getOrLoad(key, source, { by });
    await until(() => source.calls.length === 1);
    return async () => (source.calls[0].resolve(user(1)), await read, sync(context));
  }

  describe('the contract of every store', () => testStoreContract(newStore));

  test('serves many types, and finds entries by any key, with their tags', async () => {
    const store = newStore();
    const caches = {
      Post: { ttl: '1m', store, primaryKey: (p) => p.id, alternateKeys: (p) => p.slugs },
    };
    const join = () => instance({ ...OPTIONS, store }, { caches });
    const [a, b] = [await fill(await join(), 1), await join()];
    await a.registry
      .getCache('Post')
      .getOrLoad(1, () => ({ id: 1, slugs: ['\ud800 %'] }), { tags: 'own' });
    await sync(a);
    const posts = b.registry.getCache('Post');
    expect([await stored('1@x', 'email'), await posts.getOrLoad('\ud801 %', () => null)]).toEqual([
      user(1),
      null,
    ]);
    expect((await posts.getOrLoad('\ud800 %', () => null)).id).toBe(1);
    b.registry.invalidateTags('own');
    await sync(b);
    expect([await posts.getOrLoad(1, () => null), await stored(1)]).toEqual([null, user(1)]);
  });

  const writes = {
    key: ({ cache }) => cache.delete(1),
    'alternate key': ({ cache }) => cache.deleteBy('email', '1@x'),
    tag: ({ registry }) => registry.invalidateTags('t1'),
    invalidatedBy: ({ registry }) => registry.getCache('Team').set(1, 1),
    clear: ({ cache }) => cache.clear(),
  };

  test.each(
    Object.keys(writes).flatMap((name) => [
      [name, 1, undefined],
      [name, '1@x', 'email'],
    ]),
  )(
    'a load cannot put back what another instance invalidated by %s, when it asked for %s',
    async (name, key, by) => {
      const [a, b] = [await start(), await start()];
      const end = await slowLoad(a, key, by);
      await sync((writes[name](b), b));
      await end();
      expect(await stored(1)).toBeUndefined();
      await fill(b, 1);
      expect(await stored(1)).toEqual(user(1));
      await sync((writes[name](a), a));
      expect(await stored(1)).toBeUndefined();
    },
  );

  test('writes of other keys cost a load nothing, until they push its start out of the log', async () => {
    const [a, b] = [await start({ lease: 1 }), await start()];
    for (const [count, expected] of [
      [10_000, user(1)],
      [110_000, undefined],
    ]) {
      await sync((a.cache.delete(1), a));
      const end = await slowLoad(a);
      for (let from = 2; from < count; from += 10_000)
        await sync((b.cache.deleteAll(Array.from({ length: 10_000 }, (_, i) => from + i)), b));
      await end();
      expect(await stored(1)).toEqual(expected);
    }
    expect(await redis.admin.zcard((await keys(''))[0])).toBeLessThanOrEqual(100_002);
  });

  test("a transaction's load began when the transaction did", async () => {
    const [a, b] = [await start(), await start()];
    // A load's start is reckoned early by a reply's way back, and must fall within the store's log.
    await sleep(200);
    const open = openTransaction(a.registry);
    await sync((b.cache.delete(1), b));
    await open.run(() => a.cache.getMany([1, 2], () => [user(1), user(2)]));
    await open.commit();
    await sync(a);
    expect([await stored(1), await stored(2)]).toEqual([undefined, user(2)]);
  });

  test('a value made from memory that had not yet heard of a write is taken back everywhere', async () => {
    const proxy = await startProxy(redis.port);
    const caches = { List: { ttl: '1m', invalidatedBy: 'User', store: newStore() } };
    const join = (url) =>
      instance({}, { caches, bus: redisBus({ ...redis.target, url, whenDisconnected: 'serve' }) });
    const [a, b] = [await join(redis.url), await join(proxy.url)];
    let row = 'old';
    const list = ({ registry, cache }) =>
      registry.getCache('List').getOrLoad(1, async () => [await cache.getOrLoad(1, () => row)]);
    await b.cache.getOrLoad(1, () => row);
    proxy.cut();
    row = 'new';
    await sync((a.cache.delete(1), a));
    expect([await list(b), await list(a)]).toEqual([['old'], ['old']]);
    proxy.heal();
    await sync(b, a);
    expect([await list(a), await list(b)]).toEqual([['new'], ['new']]);
  });

  test('whichever key Redis evicts, nothing old comes back', async () => {
    const [a, b] = [await start({ lease: 1 }), await start()];
    await fill(a, 1);
    for (const victim of await keys()) {
      await sync((a.cache.clear(), a));
      const end = await slowLoad(a);
      await sync((b.registry.invalidateTags('t1'), b));
      await redis.admin.del(victim);
      await end();
      expect(await stored(1)).toBeUndefined();
      await fill(b, 1);
      await sync((b.registry.invalidateTags('t1'), b));
      await redis.admin.del(victim);
      expect(await stored('1@x', 'email')).toBeUndefined();
    }
    expect.assertions(2 * 9);
  });

  test.each(['allkeys-random', 'noeviction'])(
    'stays right under maxmemory with %s',
    async (policy) => {
      const used = Number(
        /used_memory:(\d+)/.exec(
          await redis.admin.flushall().then(() => redis.admin.info('memory')),
        )[1],
      );
      await redis.admin.config('SET', 'maxmemory', used + 700_000, 'maxmemory-policy', policy);
      afterTest(() => redis.admin.config('SET', 'maxmemory', 0));
      const [a, b] = [await start(), await start()];
      for (let version = 0; version < 3; version++) {
        for (let id = 0; id < 150; id++) {
          await sync((b.registry.invalidateTags(`t${id}`), b));
          a.cache.setMaxSize(1);
          const { email } = await a.cache.getOrLoad(id, () =>
            user(id, `${id}.${version}`, { padding: 'x'.repeat(10_000) }),
          );
          expect(email).toBe(`${id}.${version}`);
        }
      }
      expect((await keys(':v:*')).length).toBeLessThan(150);
    },
  );

  test('everything that it writes expires, a bulk load is one call each way, and nothing scans or flushes', async () => {
    const a = await start();
    await redis.admin.config('RESETSTAT');
    const monitor = await redis.admin.monitor();
    afterTest(() => monitor.disconnect());
    const calls = [];
    // The check that an instance makes several times a second has no items.
    monitor.on(
      'monitor',
      (_time, args) => args[0] === 'evalsha' && !args.includes('[]') && calls.push(args[4]),
    );
    await fill(a, ...Array.from({ length: 50 }, (_, id) => id));
    await until(() => calls.includes('write'));
    expect(calls).toEqual(['read', 'write']);
    await sync((a.cache.delete(1), a.registry.invalidateTags('t2'), a.cache.clear(), a));
    await slowLoad(a);
    expect(await redis.admin.info('commandstats')).not.toMatch(/cmdstat_(keys|scan|flush)/);
    const lifetimes = await Promise.all((await keys()).map((key) => redis.admin.pttl(key)));
    expect([lifetimes.length > 50, lifetimes.filter((ms) => ms === -1)]).toEqual([true, []]);
  });

  test('corrupt data is a miss, and is overwritten', async () => {
    await fill(await start(), 1, 2, 3);
    const [first, second, third] = (await keys(':v:*')).sort();
    await redis.admin.hset(first, 'payload', '{');
    await redis.admin.hset(second, 'tokens', '{');
    await redis.admin.set(third, 'wrong type');
    const b = await fill(await start(), 1, 2, 3);
    expect([b.errors.length, await stored(1), await stored(2), await stored(3)]).toEqual([
      2,
      user(1),
      user(2),
      user(3),
    ]);
  });

  test.each(['cut', 'silence'])(
    'after a %s callers get their values from the source, and no key is logged',
    async (fault) => {
      const proxy = await startProxy(redis.port);
      const a = await start({ url: proxy.url, timeout: 300 });
      proxy[fault]();
      for (const id of ['secret', 2])
        expect(await a.cache.getOrLoad(id, () => user(id))).toEqual(user(id));
      expect(a.errors).toHaveLength(1);
      expect(JSON.stringify([a.errors, String(a.errors)])).not.toContain('secret');
    },
  );

  test('its health follows Redis, with no call of the app', async () => {
    const proxy = await startProxy(redis.port);
    const { registry } = await start({ url: proxy.url });
    const health = () => registry.getHealth().store;
    expect(health()).toEqual({ status: 'up' });
    proxy.cut();
    await until(() => health().status === 'down');
    expect(health().reason).toMatch(/^redisStore is not working: ./);
    proxy.heal();
    await until(() => health().status === 'up');
  });

  test('if the holder of a lease dies or fails, the others go on', async () => {
    const [dead, failing, b] = [
      await start({ lease: 300 }),
      await start({ lease: '1m' }),
      await start({ lease: '1m' }),
    ];
    await slowLoad(dead);
    await failing.cache.getOrLoad(2, () => Promise.reject(new Error())).catch(() => {});
    const loader = jest.fn((ids) => ids.map((id) => user(id)));
    expect([await b.cache.getMany([1, 2], loader), loader.mock.calls]).toEqual([
      [user(1), user(2)],
      [[[2]], [[1]]],
    ]);
  });

  test('4 processes with 250 callers each make one load, a fifth makes none, and all exit', async () => {
    const run = async (count) => {
      const script = new URL('cold-reader.js', import.meta.url).pathname;
      const children = Array.from({ length: count }, () =>
        fork(script, [JSON.stringify(redis.target)], { execArgv: [] }),
      );
      afterTest(() => children.forEach((child) => child.kill()));
      const exits = children.map((child) => once(child, 'exit'));
      await Promise.all(children.map((child) => once(child, 'message')));
      const reports = await Promise.all(
        children.map(async (child) => (child.send('go'), (await once(child, 'message'))[0])),
      );
      expect((await Promise.all(exits)).map(([code]) => code)).toEqual(Array(count).fill(0));
      expect(reports.flatMap(({ values }) => values)).toEqual(Array(count).fill('value'));
      return reports.reduce((sum, { loads }) => sum + loads, 0);
    };
    expect([await run(4), await run(1)]).toEqual([1, 0]);
  });

  const schedules = Number(process.env.SHARED_SCHEDULES ?? 150);
  test(
    `in ${schedules} schedules across registries, every tier ends equal to the database`,
    async () => {
      for (let seed = 1; seed <= schedules; seed++) {
        const target = { ...redis.target, namespace: `${redis.target.namespace} ${seed}` };
        const sharing = [0, 1, 2].map(() => ({ store: newStore(target), bus: redisBus(target) }));
        await expect(runSchedule(seed, sharing)).resolves.toBeUndefined();
      }
    },
    60_000 + 1000 * schedules,
  );
});
