// Once the cache has noticed a mistake, it serves nothing that the mistake could make wrong.
import { describe, expect, test } from '@jest/globals';
import { Inject, Injectable, Module, Scope } from '@nestjs/common';
import { ContextIdFactory, LazyModuleLoader, REQUEST } from '@nestjs/core';
import { Cached, CachedMany, CacheEvict, CachePut } from 'nestjs-lru-cache';
import { keysOf, USER, user } from '../support/harness.js';
import { startApp } from '../support/nest.js';

const WITH_USER = { caches: { User: USER } };

test('a typed method of a request-scoped class runs uncached', async () => {
  @Injectable({ scope: Scope.REQUEST })
  class Users {
    constructor(@Inject(REQUEST) readonly request) {}
    @Cached('User') async find(id) {
      return user(id, this.request.tenant);
    }
  }
  const { app, warnings } = await startApp([Users]);
  for (const tenant of ['a', 'b']) {
    const context = ContextIdFactory.create();
    app.registerRequestByContextId({ tenant }, context);
    expect(await (await app.resolve(Users, context)).find(1)).toEqual(user(1, tenant));
  }
  expect(warnings).toEqual([expect.stringMatching(/^Users\.find runs uncached.*request-scoped/)]);
});

describe.each([
  ['a primary key', WITH_USER],
  ['none', {}],
])('two methods of one type with %s', (_, options) => {
  class Users {
    @Cached('User') async find(id) {
      return user(id);
    }
  }
  class Teams {
    @Cached('User') async leadOf(team) {
      return user(team + 10);
    }
  }

  test("do not get each other's values", async () => {
    const { app, service, warnings } = await startApp([Users, Teams], options);
    const teams = app.get(Teams);
    expect([
      await service.find(2),
      await teams.leadOf(2),
      await teams.leadOf(3),
      await service.find(3),
    ]).toEqual([2, 12, 13, 3].map((id) => user(id)));
    expect(warnings).toEqual([
      expect.stringMatching(/^Users\.find and Teams\.leadOf run uncached/),
    ]);
  });

  test('are in the report with that reason', async () => {
    const { service, registry } = await startApp([Users, Teams], options);
    await service.find(1);
    expect(String(registry.getReport())).toContain(
      "not stored 1×, because they cache the type 'User'",
    );
  });

  test('nor if one is loaded lazily', async () => {
    @Module({ providers: [Teams] })
    class Late {}
    const { app, service } = await startApp([Users], options);
    await service.find(2);
    const late = await app.get(LazyModuleLoader).load(() => Late);
    expect(await late.get(Teams).leadOf(2)).toEqual(user(12));
  });
});

describe('a method whose result has none of the keys that were asked for', () => {
  class Teams {
    @Cached('User') async leadOf(team) {
      return user(team + 10);
    }
    @CachedMany('User') async leadsOf(teams) {
      return teams.map((team) => user(team + 10));
    }
    @Cached('User', { by: 'email' }) async findByEmail(email) {
      return user(1, email.toLowerCase());
    }
  }

  test('is served no other entity afterwards', async () => {
    const { service, cache, warnings } = await startApp([Teams], WITH_USER);
    cache.set(2, user(2));
    expect([await service.leadOf(1), await service.leadOf(2)]).toEqual([user(11), user(12)]);
    expect([await service.leadsOf([1]), await service.leadsOf([2])]).toEqual([
      [user(11)],
      [user(12)],
    ]);
    expect(warnings).toEqual(
      Array(2).fill(expect.stringMatching(/runs uncached, because a result has none of the keys/)),
    );
  });

  test('gives no hit in the very call that shows it', async () => {
    const { service, cache } = await startApp([Teams], WITH_USER);
    cache.set(2, user(2));
    expect(await service.leadsOf([2, 3])).toEqual([user(12), user(13)]);
  });

  test('loses no entity if two have one named key', async () => {
    class Users {
      @CachedMany('User', { by: 'email' }) async find(_emails) {
        return [user(1, 'a'), user(2, 'a')];
      }
    }
    const { service } = await startApp([Users], WITH_USER);
    for (let i = 0; i < 2; i++)
      expect(await service.find(['a'])).toEqual([user(1, 'a'), user(2, 'a')]);
  });

  test('stays cached if only the case differed', async () => {
    const { service, cache } = await startApp([Teams], WITH_USER);
    for (const email of ['ANN@x', 'ann@x', 'ann@x'])
      expect(await service.findByEmail(email)).toEqual(user(1, 'ann@x'));
    expect(cache.getStats().hits).toBe(1);
  });
});

describe('a misspelt type', () => {
  test.each([
    ['an eviction', CacheEvict('Usr'), {}],
    ['an eviction with no likely name', CacheEvict('Account'), {}],
    ['a put', CachePut('Users'), {}],
    ['`invalidatedBy`', CacheEvict('Team'), { Team: {}, User: { invalidatedBy: ['Taem'] } }],
  ])('in %s still removes what it was meant for', async (_, Write, caches) => {
    let name = 'old';
    class Users {
      @Cached('User') async find(_id) {
        return name;
      }
      @Write async rename(_id) {
        return (name = 'new');
      }
    }
    const { service, cache, warnings } = await startApp([Users], { caches });
    await service.find(1);
    expect(keysOf(cache)).toEqual(['1']);
    await service.rename(1);
    expect([await service.find(1), warnings.length]).toEqual(['new', 1]);
  });
});

test('options for a misspelt method leave that method uncached', async () => {
  let runs = 0;
  class Prices {
    @Cached() async current() {
      return ++runs;
    }
  }
  const { service } = await startApp([Prices], {
    defaults: { ttl: '1h' },
    caches: { 'Prices.curent': { ttl: '1s' } },
  });
  expect([await service.current(), await service.current()]).toEqual([1, 2]);
});

test('a write method of an instance that Nest did not make still invalidates', async () => {
  class Users {
    @CacheEvict('User') async remove(_id) {}
    @CachePut('User') async save(entity) {
      return entity;
    }
  }
  const { cache, warnings } = await startApp([Users], WITH_USER);
  for (const id of [1, 2, 3]) cache.set(id, user(id));
  await new Users().remove(1);
  await new Users().save(user(2, 'from a mock'));
  expect([keysOf(cache), warnings]).toEqual([
    ['3'],
    Array(2).fill(expect.stringContaining('only invalidates')),
  ]);
});

test('a Mongoose document is not shared, even by a loader', async () => {
  const { default: mongoose } = await import('mongoose');
  const Note = new mongoose.Mongoose().model('Note', new mongoose.Schema({ text: String }));
  const { cache, warnings } = await startApp([]);
  await cache.getOrLoad(1, () => new Note({ text: 'a' }));
  expect([cache.has(1), warnings]).toEqual([
    false,
    [expect.stringContaining('Mongoose document (Note)')],
  ]);
});
