import { expect, test } from '@jest/globals';
import { Cached, CachePut } from 'nestjs-lru-cache';
import { fakeDatabase, obstacleOf } from '../core/fake-database.js';
import { keysOf, settle } from '../support/harness.js';
import { startApp } from '../support/nest.js';

test('a put that sent a statement only invalidates, and one that sent none stores', async () => {
  const database = fakeDatabase();
  class Users {
    @CachePut('User') async put(_id, work) {
      await settle();
      await work();
      return 'put';
    }
  }
  const { service, cache, registry, warnings } = await startApp([Users], { database });
  const send = () => database.host.noteStatement();
  for (const id of [1, 2, 3, 4]) cache.set(id, 'old');
  await Promise.all([
    service.put(1, send),
    service.put(2, () => registry.transaction(send)),
    service.put(3, () => {}),
    registry.transaction(() => (send(), service.put(4, () => {}))),
  ]);
  expect([1, 2, 3, 4].map((id) => cache.peek(id))).toEqual([undefined, undefined, 'put', 'put']);
  expect(warnings).toEqual([]);
});

test('a ttl on the decorator is an own ttl, and a `vary` there mends a setting', async () => {
  const database = fakeDatabase();
  const having = (remedy) => (
    database.read('@users'),
    database.host.currentLoad().add(obstacleOf(remedy)),
    1
  );
  class Users {
    @Cached({ ttl: 10 }) async recent() {
      return having('ttl');
    }
    @Cached({ vary: () => 'tenant' }) async own() {
      return having('vary');
    }
    @Cached() async bare() {
      return having('ttl');
    }
  }
  const { service, registry } = await startApp([Users], { database, defaults: { ttl: 10 } });
  await Promise.all([service.recent(), service.own(), service.bare()]);
  expect(registry.getStats()).toMatchObject({
    'Users.recent': { size: 1 },
    'Users.own': { size: 1 },
    'Users.bare': { size: 0, bypasses: 1 },
  });
});

test('an inner call that skips the cache leaves its obstacles with the load around it', async () => {
  const database = fakeDatabase();
  class Users {
    @Cached('User') async page(remedy) {
      return this.find(remedy);
    }
    @Cached({ when: () => false }) async find(remedy) {
      database.read('@users');
      if (remedy !== 'no obstacle') database.host.currentLoad().add(obstacleOf(remedy));
      return 1;
    }
  }
  const { service, cache } = await startApp([Users], { database });
  for (const remedy of ['none', 'vary', 'ttl', 'no obstacle']) await service.page(remedy);
  expect(keysOf(cache)).toEqual(['no obstacle']);
  database.host.write(['@users']);
  expect(keysOf(cache)).toEqual([]);
});

test('a load whose inner call skipped the cache and asked an API has read nothing that it could see', async () => {
  class Rates {
    @Cached('User') async page(id) {
      return this.fromApi(id);
    }
    @Cached({ when: () => false }) async fromApi(_id) {
      return 1;
    }
  }
  const { service, cache } = await startApp([Rates], { database: fakeDatabase() });
  await service.page(1);
  expect(keysOf(cache)).toEqual([]);
});
