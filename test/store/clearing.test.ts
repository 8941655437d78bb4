import { describe, expect, test } from '@jest/globals';
import KeyvRedis, { createKeyv } from '@keyv/redis';
import Keyv from 'keyv';
import { afterTest, USER, user } from '../support/harness.js';
import { instance, sync, useRedis } from '../support/instances.js';
import { describeWith } from '../support/servers.js';
import { testStoreContract } from './store-contract.js';

const start = (store) => instance({ ...USER, ttl: '1m', store });
const stored = async (store, key) => (await start(store)).cache.getOrLoad(key, () => undefined);

/** Stores user 1 for longer than the type's ttl, and then makes another instance empty the type. */
async function fillAndEmpty(store) {
  const [a, b] = [await start(store), await start(store)];
  await a.cache.getOrLoad(1, () => user(1), { ttl: '1h' });
  await sync(a);
  expect(await stored(store, 1)).toEqual(user(1));
  for (let i = 0; i < 2; i++) await sync((b.cache.deleteBy('email', 'nobody'), b));
  expect([await stored(store, 1), a.errors, b.errors]).toEqual([undefined, [], []]);
  await a.cache.getOrLoad(2, () => user(2));
  await sync(a);
  expect(await stored(store, 2)).toEqual(user(2));
  return b.warnings;
}

const WARNING = [expect.stringMatching(/Cache 'User': its `store` is not cleared.*`namespace`/)];

/** A Keyv whose adapter we know nothing of. */
function keyvOnUnknown(map = new Map()) {
  const methods = ['get', 'set', 'delete', 'clear'].map((name) => [name, map[name].bind(map)]);
  return new Keyv(Object.fromEntries(methods), { namespace: 'users' });
}

describe('a Keyv that is never cleared', () => testStoreContract(() => keyvOnUnknown()));

test('a Keyv on a shared Map loses only the keys of its namespace', async () => {
  const map = new Map([['posts:1', 'foreign']]);
  expect(await fillAndEmpty(new Keyv(map, { namespace: 'users' }))).toEqual([]);
  expect([...map.keys()]).toEqual(['posts:1', 'users:2']);
});

test('an unknown adapter is not cleared, whatever its namespace', async () => {
  const map = new Map([['posts:1', 'foreign']]);
  expect(await fillAndEmpty(keyvOnUnknown(map))).toEqual(WARNING);
  expect(map.get('posts:1')).toBe('foreign');
});

test("a user's key of the era's name can neither read, replace nor delete it", async () => {
  const store = keyvOnUnknown();
  await fillAndEmpty(store);
  const key = 'nestjs-lru-cache:era';
  const [a, era] = [await start(store), await store.get(key)];
  await a.cache.getOrLoad(key, () => user(key));
  await sync(a);
  await sync((a.cache.delete(key), a));
  expect([await store.get(key), a.errors]).toEqual([expect.stringContaining(era), []]);
});

describeWith('redis-server')('@keyv/redis', () => {
  const redis = useRedis();
  const FOREIGN = ['session', 'keyv::keyv:session', 'posts::1', 'user-list::1'];

  function sharedAdapter(url) {
    const adapter = new KeyvRedis(url);
    return ['users', 'posts'].map((namespace) => new Keyv(adapter, { namespace }))[0];
  }

  test.each([
    ['no namespace', (url) => createKeyv(url), WARNING],
    ['leave to flush', (url) => createKeyv(url, { noNamespaceAffectsAll: true }), WARNING],
    ['no Keyv around it', (url) => new KeyvRedis(url), WARNING],
    ['the default namespace', (url) => new Keyv(new KeyvRedis(url)), WARNING],
    ['a pattern for a namespace', (url) => createKeyv(url, { namespace: 'user*' }), WARNING],
    ['an adapter that it shares', sharedAdapter, WARNING],
    ['a namespace of its own', (url) => createKeyv(url, { namespace: 'users' }), []],
  ])(
    'with %s loses our values for every instance, and no key of others',
    async (_name, make, warnings) => {
      await redis.admin.flushall();
      await redis.admin.mset(FOREIGN.flatMap((key) => [key, 'foreign']));
      const store = make(redis.url);
      afterTest(() => store.disconnect());
      await store.get('connect');
      expect(await fillAndEmpty(store)).toEqual(warnings);
      expect(await redis.admin.mget(FOREIGN)).toEqual(FOREIGN.map(() => 'foreign'));
      const eras = await redis.admin.keys('*:era');
      expect(await Promise.all(eras.map((key) => redis.admin.pttl(key)))).toEqual(
        warnings.map(() => -1),
      );
    },
  );
});
