import { inspect } from 'node:util';
import { expect, test } from '@jest/globals';
import { Body, Controller, Get, Param, Put } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import DataLoader from 'dataloader';
import { firstValueFrom, Observable, of } from 'rxjs';
import {
  Cached,
  CachedMany,
  CacheMismatchError,
  CachePut,
  CacheRegistry,
  LruCacheModule,
} from 'nestjs-lru-cache';
import { ambient } from '../core/ambient.js';
import { probes, settle, USER, user } from '../support/harness.js';
import { listen, startApp } from '../support/nest.js';

/** An app with four mistakes that the cache cannot see, and two routes with none. All its data is `secret`. */
async function serve(transactions) {
  const tenant = ambient();
  const rows = { secret1: { id: 'secret1', name: 'secret name', roles: ['secret role'] } };
  const select = async (id) => (await settle(), structuredClone(rows[id]));
  const update = async (id, { name }) => {
    rows[id].name = name;
    await settle();
    return { ...structuredClone(rows[id]), name };
  };
  const authors = new DataLoader((ids) => Promise.all(ids.map(select)), { cache: false });

  @Controller()
  class App {
    @Cached('Plan') async plan(_id) {
      return { plan: { owner: tenant.current() } };
    }
    @Get('plans/:tenant') planOf(@Param('tenant') name) {
      return tenant.as(name, () => this.plan('secret1'));
    }

    @Get('users/:id') @Cached('User') async find(@Param('id') id) {
      return select(id);
    }
    @Put('users/:id') @CachePut('User') async rename(@Param('id') id, @Body() dto) {
      return update(id, dto);
    }
    @Put('merged/:id') @CachePut('User') async merge(@Param('id') id, @Body() dto) {
      return { ...dto, ...(await update(id, dto)) };
    }
    @Get('admins/:id') async asAdmin(@Param('id') id) {
      const found = await this.find(id);
      found.roles.push('secret admin');
      return found;
    }

    @Get('posts/:id') @Cached('Post') async post(@Param('id') id) {
      return { author: await authors.load(id) };
    }
  }
  const { options, errors } = probes();
  const module = await Test.createTestingModule({
    imports: [
      LruCacheModule.forRoot({
        ...options,
        transactions,
        defaults: { verify: 1, track: true, clone: false },
      }),
    ],
    controllers: [App],
  }).compile();
  const registry = module.get(CacheRegistry);
  const send = await listen(module.createNestApplication());
  return { send, registry, verdicts: async () => (await registry.sync(), errors) };
}

test.each([
  ['a key that leaves out the tenant', ['/plans/secretA'], '/plans/secretB', 'Plan', 'plan.owner'],
  [
    'a shared object that a caller changed',
    ['/admins/secret1'],
    '/users/secret1',
    'User',
    'roles[1]',
  ],
  [
    'a put that kept a field that the database never stored',
    ['/users/secret1', ['/merged/secret1', { name: 'secret new', isAdmin: 'secret yes' }]],
    '/users/secret1',
    'User',
    'isAdmin',
  ],
  [
    'a DataLoader',
    ['/posts/secret1', ['/users/secret1', { name: 'secret new' }]],
    '/posts/secret1',
    'Post',
    'author.name',
  ],
])('%s is reported with its type and path, and no data', async (_, before, path, type, place) => {
  for (const transactions of [false, true]) {
    const { send, verdicts, registry } = await serve(transactions);
    for (const step of before)
      await (Array.isArray(step) ? send('PUT', ...step) : send('GET', step));
    const checked = await send('GET', path);
    const errors = await verdicts();
    expect(errors).toEqual([expect.any(CacheMismatchError)]);
    expect(errors[0]).toMatchObject({ type, path: place });
    expect(inspect(errors[0])).not.toContain('secret');
    expect(await send('GET', path)).toEqual(checked);
    expect(registry.getStats()[type]).toMatchObject({ mismatches: 1 });
  }
});

test.each([false, true])(
  'reads that race with decorated writes raise no alarm (transactions: %s)',
  async (transactions) => {
    const { send, verdicts, registry } = await serve(transactions);
    const read = () => send('GET', '/users/secret1');
    for (let round = 0; round < 15; round++) {
      await Promise.all([
        read(),
        send('PUT', '/users/secret1', { name: `${round}` }),
        read(),
        read(),
      ]);
      expect([(await read()).body.name, (await read()).body.name]).toEqual([
        `${round}`,
        `${round}`,
      ]);
    }
    expect(await verdicts()).toEqual([]);
    expect(registry.getStats().User.verified).toBeGreaterThanOrEqual(15);
  },
);

test.each([
  ['sync', (service) => service.sync(1)],
  ['observable', (service) => firstValueFrom(service.observable(1))],
  ['many', async (service) => (await service.many([1]))[0]],
  ['syncMany', (service) => service.syncMany([1])[0]],
])('a %s method is checked in its own form, with its inner methods uncached', async (_, read) => {
  let email = 'old';
  class Users {
    @Cached('Email') email(_id): string {
      return email;
    }
    @Cached('User', { key: Number }) sync(id): object {
      return user(id, this.email(id));
    }
    @Cached('User', { key: Number }) observable(id): Observable<object> {
      return of(user(id, this.email(id)));
    }
    @CachedMany('User') async many(ids) {
      return ids.map((id) => user(id, this.email(id)));
    }
    @CachedMany('User') syncMany(ids): object[] {
      return ids.map((id) => user(id, this.email(id)));
    }
  }
  const { service, registry, errors } = await startApp([Users], {
    caches: { User: { ...USER, verify: 1 } },
  });
  expect([await read(service), await read(service)]).toEqual([user(1, 'old'), user(1, 'old')]);
  email = 'new';
  expect(await read(service)).toEqual(user(1, 'new'));
  await registry.sync();
  expect(errors).toMatchObject([{ type: 'User', key: '1', path: 'email' }]);
});
