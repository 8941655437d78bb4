import { describe, expect, test } from '@jest/globals';
import { redisBus, redisStore } from 'nestjs-lru-cache/redis';
import { LOUD, manualSource, openTransaction, until, USER, user } from '../support/harness.js';
import { instance, sync, useRedis } from '../support/instances.js';
import { KEYS } from '../support/keys.js';
import { describeWith } from '../support/servers.js';

const inTransaction = (end) => async (writer) => {
  const open = openTransaction(writer.registry);
  open.run(() => writer.cache.delete(1));
  await open[end]();
};

/** Each write, the users that it leaves, and what the other's listener hears of the type. */
const WRITES = [
  ['set', ({ cache }) => cache.set(1, user(1, 'new')), [2], ['invalidations 1 set']],
  [
    'a claimed email',
    ({ cache }) => cache.set(3, user(3, '1@x')),
    [2],
    ['invalidations 1 conflict', 'invalidations 3 set'],
  ],
  ['delete', ({ cache }) => cache.delete(1), [2], ['deleteRemoves 1 delete']],
  [
    'deleteAll',
    ({ cache }) => cache.deleteAll([1, 2]),
    [],
    ['deleteRemoves 1 delete', 'deleteRemoves 2 delete'],
  ],
  ['deleteBy', ({ cache }) => cache.deleteBy('email', '1@x'), [2], ['deleteRemoves 1 delete']],
  ['a tag', ({ registry }) => registry.invalidateTags('t1'), [2], ['invalidations 1 tag']],
  [
    'invalidatedBy',
    ({ registry }) => registry.getCache('Team').delete(1),
    [],
    ['invalidations 1 dependency', 'invalidations 2 dependency'],
  ],
  ['clear', ({ cache }) => cache.clear(), [], ['clearRemoves 1 clear', 'clearRemoves 2 clear']],
  [
    'clearAllCaches',
    ({ registry }) => registry.clearAllCaches(),
    [],
    ['clearRemoves 1 clear', 'clearRemoves 2 clear'],
  ],
  ['a commit', inTransaction('commit'), [2], ['deleteRemoves 1 delete']],
  ['a rollback', inTransaction('rollback'), [2], ['invalidations 1 rollback']],
];

describeWith('redis-server')('two instances on one bus and one store', () => {
  const redis = useRedis();

  /** Gives a function that starts one more instance on one bus and one store. */
  function fleet(kind, options = {}) {
    const map = new Map();
    return () => {
      const stores = { redisStore: redisStore({ ...redis.target, lease: 1 }), 'a Map': map };
      return instance(
        { ...LOUD, ttl: '1m', store: stores[kind], ...options },
        { bus: redisBus(redis.target) },
      );
    };
  }

  const found = async ({ cache }) => (await cache.getMany([1, 2], () => [])).map(({ id }) => id);
  const users = (kind) => ({
    ...USER,
    invalidatedBy: 'Team',
    tags: kind === 'a Map' ? undefined : (u) => `t${u.id}`,
  });

  describe.each(['no store', 'redisStore', 'a Map'])('with %s', (kind) => {
    const writes = WRITES.filter(([name]) => kind !== 'a Map' || !/tag|claimed/.test(name));

    test.each(writes)('%s reaches every tier', async (name, write, left, heard) => {
      const start = fleet(kind, users(kind));
      const [writer, reader] = [await start(), await start()];
      await reader.cache.getMany([1, 2], () => [user(1), user(2)]);
      await sync(reader);
      reader.events.length = 0;
      await write(writer);
      await sync(writer, reader);
      expect(reader.events.flat().filter((line) => line.startsWith('User'))).toEqual(
        heard.map((line) => `User ${line} remote`),
      );
      expect([await found(reader), writer.errors, reader.errors]).toEqual([left, [], []]);
      expect([writer.warnings, reader.warnings]).toEqual([[], []]);
      const isEmpty = kind === 'no store' || (kind === 'a Map' && name === 'deleteBy');
      expect(await found(await start())).toEqual(isEmpty ? [] : left);
    });

    test('a write of each kind of key removes that key and no other', async () => {
      const start = fleet(kind);
      const [writer, reader] = [await start(), await start()];
      for (const [i, key] of KEYS.entries()) await reader.cache.getOrLoad(key, () => i);
      await sync(reader);
      for (const [i, key] of KEYS.entries()) {
        expect(await reader.cache.getOrLoad(key, () => undefined)).toBe(i);
        writer.cache.delete(key);
        await sync(writer, reader);
        expect([i, await reader.cache.getOrLoad(key, () => undefined)]).toEqual([i, undefined]);
      }
    });

    test('a write wins over a load that began before it', async () => {
      const start = fleet(kind, users(kind));
      const [writer, reader] = [await start(), await start()];
      const source = manualSource();
      const read = reader.cache.getOrLoad(1, source);
      await until(() => source.calls.length === 1);
      writer.cache.delete(1);
      await sync(writer, reader);
      source.calls[0].resolve(user(1));
      await read;
      await sync(reader);
      expect([await found(reader), await found(writer)]).toEqual([[], []]);
    });
  });

  test.each(['redisStore', 'a Map'])(
    'what one has put in %s, the other reads, under each kind of key',
    async (kind) => {
      const start = fleet(kind);
      const writer = await start();
      const valueOf = (i) => ({ i, at: new Date(5), big: 1n, in: new Map([[1, new Set([2])]]) });
      for (const [i, key] of KEYS.entries()) await writer.cache.getOrLoad(key, () => valueOf(i));
      await sync(writer);
      const reader = await start();
      for (const [i, key] of KEYS.entries())
        expect(await reader.cache.getOrLoad(key, () => undefined)).toEqual(valueOf(i));
      expect(reader.errors).toEqual([]);
    },
  );

  test.each([
    ['named', USER.alternateKeys, 'email'],
    ['unnamed', (u) => u.email, undefined],
  ])('redisStore finds an entry by its %s alternate key', async (_name, alternateKeys, by) => {
    const start = fleet('redisStore', { ...USER, alternateKeys });
    const writer = await start();
    await writer.cache.getOrLoad(1, () => user(1));
    await sync(writer);
    const { cache } = await start();
    expect(await cache.getOrLoad('1@x', () => null, { by })).toEqual(user(1));
  });

  test('redisStore refuses an overtaken value with no bus, and one loads while the other waits', async () => {
    const start = () =>
      instance({ ttl: '1m', store: redisStore({ ...redis.target, lease: '1m' }) });
    const [writer, reader] = [await start(), await start()];
    const source = manualSource();
    const overtaken = reader.cache.getOrLoad(1, source);
    await until(() => source.calls.length === 1);
    await sync((writer.cache.delete(1), writer));
    source.calls[0].resolve('old');
    await overtaken.then(() => sync(reader));
    expect(await writer.cache.getOrLoad(1, () => null)).toBeNull();

    const first = reader.cache.getOrLoad(2, source);
    await until(() => source.calls.length === 2);
    const second = writer.cache.getOrLoad(2, () => 'loaded twice');
    await sync(writer);
    source.calls[1].resolve('loaded once');
    expect([await first, await second]).toEqual(['loaded once', 'loaded once']);
  });

  test('a write of an unknown entity reaches what is derived from its type', async () => {
    const start = () =>
      instance(
        { ...USER, missingTtl: '1m' },
        { bus: redisBus(redis.target), caches: { List: { invalidatedBy: 'User' } } },
      );
    const [writer, reader] = [await start(), await start()];
    const list = reader.registry.getCache('List');
    await Promise.all([list.getOrLoad(1, () => []), reader.cache.getOrLoad(9, () => null)]);
    await sync((writer.cache.deleteBy('email', '9@x'), writer), reader);
    expect([list.has(1), await reader.cache.getOrLoad(9, () => user(9))]).toEqual([false, user(9)]);
  });
});
