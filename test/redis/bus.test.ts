import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { CacheConfigError, CacheTimeoutError } from 'nestjs-lru-cache/core';
import { redisBus, redisStore } from 'nestjs-lru-cache/redis';
import { freePort, startRedis } from '../../scripts/servers/processes.js';
import {
  afterTest,
  keysOf,
  LOUD,
  manualSource,
  openTransaction,
  setup,
  until,
  USER,
  user,
} from '../support/harness.js';
import { instance, sync, useRedis } from '../support/instances.js';
import { describeWith, startProxy } from '../support/servers.js';

const OPTIONS = { ...USER, ...LOUD, tags: (u) => `t${u.id}` };
const load = (cache, ...ids) => cache.getMany(ids, () => ids.map((id) => user(id)));

test.each([
  [{ namespace: 'a' }, /either `url` or `client`/],
  [{ url: 'redis://127.0.0.1' }, /`namespace` must be/],
  [{ url: 'secret@host', namespace: 'a' }, /`url` must be a URL.*not this string/],
  [{ client: {}, namespace: 'a' }, /an ioredis client/],
  [{ url: 'redis://127.0.0.1', namespace: 'a', maxStaleness: 0 }, /maxStaleness/],
  [{ url: 'redis://127.0.0.1', namespace: 'a', maxLength: 0.5 }, /maxLength/],
])('the options %j are refused', (options, message) => {
  expect(() => redisBus(options)).toThrow(message);
  expect(() => redisStore(options)).toThrow(CacheConfigError);
});

describeWith('redis-server')('redisBus', () => {
  const redis = useRedis();
  const join = (more = {}, registryOptions = {}) =>
    instance(OPTIONS, { bus: redisBus({ ...redis.target, ...more }), ...registryOptions });
  const stream = () => `nestjs-lru-cache:{${redis.target.namespace}}:bus`;
  const payloads = async () =>
    (await redis.admin.xrange(stream(), '-', '+')).flatMap(([, [field, value]]) =>
      field === 'payload' ? JSON.parse(value) : [],
    );

  /** `a` writes. `b` holds users 1 and 2, and reaches Redis through a proxy. */
  async function pair(more = {}) {
    const proxy = await startProxy(redis.port);
    const [a, b] = [await join(), await join({ url: proxy.url, ...more })];
    await load(b.cache, 1, 2);
    b.events.length = 0;
    return { a, b, proxy };
  }

  describe('while all is well', () => {
    test.each([
      ['set', ({ cache }) => cache.set(1, user(1, 'new')), ['invalidations 1 set']],
      [
        'a claimed email',
        ({ cache }) => cache.set(3, user(3, '1@x')),
        ['invalidations 1 conflict', 'invalidations 3 set'],
      ],
      ['delete', ({ cache }) => cache.delete(1), ['deleteRemoves 1 delete']],
      ['deleteBy', ({ cache }) => cache.deleteBy('email', '1@x'), ['deleteRemoves 1 delete']],
      ['a tag', ({ registry }) => registry.invalidateTags('t1'), ['invalidations 1 tag']],
      ['clear', ({ cache }) => cache.clear(), ['clearRemoves 1 clear', 'clearRemoves 2 clear']],
      [
        'clearAllCaches',
        ({ registry }) => registry.clearAllCaches(),
        ['clearRemoves 1 clear', 'clearRemoves 2 clear'],
      ],
    ])(
      '%s travels though the sender has no such entry, and overtakes a load there',
      async (_name, write, heard) => {
        const { a, b } = await pair();
        const source = manualSource();
        const loading = b.cache.get(1, true, source);
        write(a);
        await sync(a, b);
        source.calls[0].resolve({ key: 1, value: user(1) });
        await loading;
        expect([b.events, b.cache.has(1), b.errors]).toEqual([
          [heard.map((line) => `User ${line} remote`)],
          false,
          [],
        ]);
      },
    );

    test('loads and values are never sent, and nobody acts on their own message', async () => {
      const { a, b } = await pair();
      await load(a.cache, 1, 2);
      a.cache.set(3, user(3, 'three', { secret: true }));
      await sync(a, b, a);
      expect([keysOf(a.cache), keysOf(b.cache)]).toEqual([
        ['1', '2', '3'],
        ['1', '2'],
      ]);
      const write = {
        kind: 'key',
        cause: 'set',
        type: 'User',
        key: '3',
        aliases: [{ name: 'email', key: 'three' }],
      };
      expect(await payloads()).toEqual([
        { v: 3, from: expect.any(String), n: 1, messages: [[write]] },
      ]);
    });

    test.each([
      ['commit', 'invalidations 1 set', 'deleteRemoves 2 delete'],
      ['rollback', 'invalidations 1 rollback', 'invalidations 2 rollback'],
    ])("a transaction's %s is one message and one event", async (end, ...heard) => {
      const caches = { List: { invalidatedBy: 'User' } };
      const [a, b] = [await join({}, { caches }), await join({}, { caches })];
      await b.registry.getCache('List').getOrLoad(1, () => []);
      const open = openTransaction(a.registry);
      open.run(() => (a.cache.set(1, user(1)), a.cache.delete(2)));
      await sync(a, b);
      expect(await payloads()).toEqual([]);
      await open[end]();
      await sync(a, b);
      expect(b.events.slice(1)).toEqual([
        ['List invalidations 1 dependency remote', ...heard.map((line) => `User ${line} remote`)],
      ]);
    });

    test('a burst of writes is sent in few batches, and the stream is trimmed', async () => {
      const [a, b] = [await join({ maxLength: 10 }), await join()];
      for (let id = 0; id < 5000; id++) a.cache.delete(id);
      await sync(a, b);
      expect([b.events.length, (await payloads()).length]).toEqual([5000, 1]);
      for (let id = 0; id < 300; id++) await a.registry.sync();
      expect(await redis.admin.xlen(stream())).toBeLessThan(150);
    });

    test('any key arrives as it was, and other namespaces hear nothing', async () => {
      const keys = ['a:b', 'a\nb', '😀', '\ud800', '', '\0~x', 7, { a: [1, null] }];
      const [a, b, other] = await Promise.all([
        join(),
        join(),
        join({ namespace: `${redis.target.namespace}}:x` }),
      ]);
      for (const { registry } of [b, other]) {
        for (const key of [...keys, '\ud801'])
          await registry.getCache('Any:😀').getOrLoad(key, () => 1);
      }
      a.registry.getCache('Any:😀').deleteAll(keys);
      await sync(a, b, other);
      expect([b, other].map(({ registry }) => registry.getCache('Any:😀').getSize())).toEqual([
        1, 9,
      ]);
    });

    test('reads every write of format version 1', async () => {
      const b = await join({}, { caches: { Post: LOUD, List: { invalidatedBy: 'Team' } } });
      await load(b.cache, 1, 2, 3, 4, 5);
      for (const type of ['Post', 'List']) await b.registry.getCache(type).getOrLoad(1, () => 1);
      b.events.length = 0;
      const payload = `{"v":3,"from":"x","messages":[[
        {"kind":"key","cause":"set","type":"User","key":"1","aliases":[{"name":"email","key":"2@x"},{"key":"u"}]},
        {"kind":"alias","cause":"delete","type":"User","name":"email","key":"3@x"},{"kind":"names","cause":"tag","names":["?","#t4"]}],
        [{"kind":"names","cause":"dependency","names":["\\"Team\\"+","\\"Team\\"?"]},{"kind":"type","cause":"clear","type":"Post"}],[{"kind":"all","cause":"resync"}]]}`;
      await redis.admin.xadd(stream(), '*', 'payload', payload);
      await sync(b);
      expect(
        b.events.map((event) => event.map((line) => line.replace(/ \w+ (\d \w+) remote/, ' $1'))),
      ).toEqual([
        ['User 2 conflict', 'User 1 set', 'User 3 delete', 'User 4 tag'],
        ['List 1 dependency', 'Post 1 clear'],
        ['User 5 resync'],
      ]);
    });

    test.each([
      ['payload', '{"v":2,"messages":[]}', /format version 2/],
      ['payload', '{"v":4,"messages":[]}', /format version 4/],
      ['payload', '{}', /no format version/],
      ['payload', 'secret{', /malformed/],
      ['payload', '[]', /malformed/],
      ['payload', '{"v":3}', /malformed/],
      ['other', 'field', /malformed/],
      ['payload', '{"v":3,"messages":[[{"kind":"toString"}]]}', /malformed/],
      ['payload', '{"v":3,"messages":[[{"kind":"key","cause":"set","type":"User"}]]}', /malformed/],
    ])(
      'the entry %s %s empties the caches and warns, and the reader goes on',
      async (field, value, warning) => {
        const { a, b } = await pair();
        await redis.admin.xadd(stream(), '*', field, value);
        await sync(b);
        expect([b.cache.getSize(), b.warnings]).toEqual([0, [expect.stringMatching(warning)]]);
        expect(b.warnings[0]).not.toContain('secret');
        a.cache.delete(9);
        await sync(a, b);
        expect(b.events.at(-1)).toEqual(['User deleteRemoves 9 delete remote']);
      },
    );

    test('a registry that nobody started connects at its first load, and can start again after closing', async () => {
      const { registry, cache } = setup({}, { now: undefined, bus: redisBus(redis.target) });
      const serves = async () => (await cache.getOrLoad(1, () => 1), cache.has(1));
      await until(serves);
      await registry.close();
      expect(await serves()).toBe(false);
      await expect(registry.sync()).rejects.toThrow(/closed/);
      await registry.start();
      expect(await serves()).toBe(true);
    });

    test('close sends what is waiting, and leaves no connection', async () => {
      const b = await join();
      await sync(b);
      const clients = async () => (await redis.admin.client('LIST')).trim().split('\n').length;
      await until(async () => (await clients()) === 3);
      const a = await join();
      a.cache.delete(1);
      await a.registry.close();
      await sync(b);
      await until(async () => (await clients()) === 3);
      expect([b.events, a.errors]).toEqual([[['User deleteRemoves 1 delete remote']], []]);
    });
  });

  describe('when things fail', () => {
    test('an instance that was cut off catches up, and keeps what nobody wrote', async () => {
      const { a, b, proxy } = await pair();
      proxy.cut();
      await until(() => b.errors.length > 0);
      b.cache.delete(7);
      for (let id = 1000; id < 1150; id++) await sync((a.cache.delete(id), a));
      await sync((a.cache.delete(1), a));
      proxy.heal();
      await sync(b, a);
      expect([keysOf(b.cache), b.events.length, a.events.at(-1), b.errors.length]).toEqual([
        ['2'],
        152,
        ['User deleteRemoves 7 delete remote'],
        1,
      ]);
    });

    test.each([
      ['the stream is trimmed past it', () => redis.admin.xtrim(stream(), 'MAXLEN', 1)],
      ['FLUSHALL', () => redis.admin.flushall()],
      ['Redis restarts empty', () => redis.restart()],
    ])('it empties its caches after %s', async (_name, loseHistory) => {
      const { a, b, proxy } = await pair();
      proxy.cut();
      await sync((a.cache.delete(1), a));
      await loseHistory();
      proxy.heal();
      await until(() => b.events.length > 0);
      expect(b.events).toEqual([
        ['User invalidations 1 resync remote', 'User invalidations 2 resync remote'],
      ]);
    });

    test('it starts before Redis is up, and drops what it cached meanwhile', async () => {
      const port = await freePort();
      const early = await join({ url: `redis://127.0.0.1:${port}`, whenDisconnected: 'serve' });
      await load(early.cache, 1);
      expect([early.cache.has(1), early.errors[0].message]).toEqual([
        true,
        expect.stringContaining('ECONNREFUSED'),
      ]);
      const synced = sync(early);
      const late = await startRedis({ port });
      afterTest(() => early.registry.close().then(late.stop));
      await synced;
      expect(early.cache.has(1)).toBe(false);
    });

    test('behind a silent link it serves nothing from memory, still shares loads, and recovers', async () => {
      const { a, b, proxy } = await pair({ maxStaleness: 400 });
      await b.cache.getOrLoad(3, () => user(3), { ttl: '1h' });
      proxy.silence();
      await sync((a.cache.delete(1), a));
      await sleep(400);
      const source = manualSource();
      const reads = [b.cache.getOrLoad(1, source), b.cache.getOrLoad(1, source)];
      source.calls[0].resolve(user(1));
      expect([
        b.cache.get(2),
        b.cache.get(3),
        (await Promise.all(reads)).length,
        source.calls.length,
      ]).toEqual([undefined, undefined, 2, 1]);
      expect(b.registry.transaction(() => (b.cache.set(4, user(4)), b.cache.has(4)))).toBe(true);
      await until(() => b.errors.length > 0);
      expect(b.errors[0].message).toContain('no answer');
      proxy.heal();
      await sync(b);
      expect([1, 2, 3].map((id) => b.cache.has(id))).toEqual([false, true, true]);
    });

    test('while Redis is down, unsent writes collapse into clearing their types, and sync rejects', async () => {
      const { a, b, proxy } = await pair();
      await load(a.cache, 1);
      await a.registry.getCache('Other').getOrLoad(1, () => 1);
      proxy.cut();
      for (let id = 1000; id < 120_000; id++) b.cache.delete(id);
      expect(b.registry.wiring.buses.figures.unsent).toBeLessThanOrEqual(50_000);
      await expect(b.registry.sync()).rejects.toThrow(CacheTimeoutError);
      proxy.heal();
      await sync(b, a);
      expect([a.cache.has(1), a.registry.getCache('Other').has(1)]).toEqual([false, true]);

      proxy.cut();
      b.registry.invalidateTags(Array.from({ length: 200 }, (_, i) => `${i}`.padEnd(60_000)));
      proxy.heal();
      await sync(b, a);
      expect(a.registry.getCache('Other').has(1)).toBe(false);
    });

    test('start and close do not wait for a silent Redis', async () => {
      const proxy = await startProxy(redis.port);
      proxy.silence();
      const { cache, registry } = await join({ url: proxy.url });
      cache.set(1, user(1));
      await registry.close();
      expect(cache.has(1)).toBe(false);
    });

    test('a database that cannot be selected is an error, not database 0', async () => {
      const { errors } = await join({ url: `${redis.url}/99` });
      expect([errors[0].message, await redis.admin.exists(stream())]).toEqual([
        expect.stringContaining('out of range'),
        0,
      ]);
    });
  });
});
