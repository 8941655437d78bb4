import { describe, expect, test } from '@jest/globals';
import {
  Controller,
  Get,
  HttpException,
  Param,
  Post,
  Query,
  Sse,
  UseInterceptors,
} from '@nestjs/common';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Test } from '@nestjs/testing';
import { EMPTY, NEVER, startWith, Subject, takeUntil } from 'rxjs';
import {
  Cached,
  CachePut,
  CacheRegistry,
  CacheTransactionInterceptor,
  LruCacheModule,
} from 'nestjs-lru-cache';
import { collectGarbage, deferred, keysOf, settle, until, watch } from '../support/harness.js';
import { listen } from '../support/nest.js';

const PLATFORMS = [
  ['Express', () => new ExpressAdapter()],
  ['Fastify', () => new FastifyAdapter({ forceCloseConnections: true })],
];

describe.each(PLATFORMS)('transactions on %s', (_name, adapter) => {
  /** Each route runs the handler that the test gives. */
  async function serve(handler, { transactions = true, interceptors = [] } = {}) {
    @Controller()
    class Routes {
      @Get(':id') read(@Param('id') id, @Query() query) {
        return handler(id, query, this);
      }
      @Post(':id') write(@Param('id') id) {
        return handler(id);
      }
      @Post('some/:id') @UseInterceptors(...interceptors, CacheTransactionInterceptor) some(
        @Param('id') id,
      ) {
        return handler(id, {}, this);
      }
      @Sse('stream/:id') stream(@Param('id') id) {
        return handler(id);
      }
      @Cached('User', { key: (id) => id }) async find(id, _request) {
        return id;
      }
      @CachePut('User') async put(_id, value) {
        return value;
      }
    }
    const module = await Test.createTestingModule({
      imports: [LruCacheModule.forRootAsync({ useFactory: () => ({}), transactions })],
      controllers: [Routes],
    }).compile();
    const registry = module.get(CacheRegistry);
    const send = await listen(
      module.createNestApplication(adapter(), { forceCloseConnections: true }),
    );
    return { send, registry, cache: registry.getCache('User'), events: watch(registry) };
  }

  test('with 200 requests in flight, the changes of each are one event, before its response', async () => {
    const allInFlight = deferred();
    let inFlight = 0;
    const { send, cache, registry, events } = await serve(async (id) => {
      cache.set(id, id);
      if (++inFlight === 200) allInFlight.resolve();
      await allInFlight.promise;
      registry.getCache('Post').delete(id);
    });
    const expected = (id) => [`User inserts ${id} set`, `Post deleteRemoves ${id} delete`];
    const request = async (id) => (
      await send('POST', `/${id}`),
      expect(events).toContainEqual(expected(id))
    );
    await Promise.all(Array.from({ length: 200 }, (_, id) => request(id)));
    expect(events).toHaveLength(200);
  });

  test('@UseInterceptors covers its own routes only', async () => {
    const { send, cache, events } = await serve(() => void [1, 2].map((key) => cache.delete(key)), {
      transactions: false,
    });
    await send('POST', '/some/1');
    await send('POST', '/1');
    expect(events.map((event) => event.length)).toEqual([2, 1, 1]);
  });

  test.each([
    ['GET', 'read', ['read']],
    ['HEAD', 'read', ['read']],
    ['GET', 'write', []],
    ['POST', 'read', []],
  ])('a failed %s that did a %s keeps %j', async (method, id, kept) => {
    const { send, cache } = await serve(async () => {
      await cache.getOrLoad(id, () => 'loaded');
      if (id === 'write') cache.set('own', 1);
      throw new HttpException('refused', 404);
    });
    expect([(await send(method, `/${id}`)).status, keysOf(cache)]).toEqual([404, kept]);
  });

  test('a handler that completes without a value has succeeded', async () => {
    const { send, cache } = await serve(() => (cache.set(1, 1), EMPTY));
    await send('GET', '/stream/1');
    expect(cache.has(1)).toBe(true);
  });

  test('a promise that nobody awaited writes after the response', async () => {
    const later = deferred();
    const { send, cache, events } = await serve(
      () => void later.promise.then(() => cache.set(1, 'late')),
    );
    await send('POST', '/1');
    later.resolve();
    await settle();
    expect([cache.get(1), events]).toEqual(['late', [['User inserts 1 set']]]);
  });

  test('a put that goes on after a timeout loses to a write that ends first', async () => {
    const [timeUp, slowRow] = [new Subject(), deferred()];
    const timeout = {
      intercept: (_context, next) => next.handle().pipe(takeUntil(timeUp), startWith('timed out')),
    };
    const handler = (id, _query, routes) => {
      cache.set(2, 'own');
      queueMicrotask(() => timeUp.next());
      return routes.put(id, slowRow.promise);
    };
    const { send, cache, events } = await serve(handler, {
      transactions: false,
      interceptors: [timeout],
    });
    await send('POST', '/some/1');
    cache.set(1, 'newer');
    slowRow.resolve('older');
    await settle();
    expect(events).toEqual([
      ['User invalidations 2 rollback'],
      ['User inserts 1 set'],
      ['User invalidations 1 conflict'],
    ]);
  });

  test('an SSE route that stays open ends its transaction at the first value', async () => {
    const { send, cache, registry, events } = await serve(
      () => (cache.set(1, 1), NEVER.pipe(startWith({ data: 'hello' }))),
    );
    const response = await fetch(`${send.url}/stream/1`);
    await until(() => events.length > 0);
    expect([events, registry.engine.log.isHeld]).toEqual([[['User inserts 1 set']], false]);
    await response.body.cancel();
    await settle();
    expect(cache.has(1)).toBe(true);
  });

  test("a finished request's objects are collected while its entry stays cached", async () => {
    const requests = [];
    const { send, cache } = await serve(
      (id, query, routes) => (requests.push(new WeakRef(query)), routes.find(id, query)),
    );
    // The server itself holds on to the latest request of each connection.
    for (let id = 0; id < 6; id++) await send('GET', `/${id}?a=1`);
    await collectGarbage();
    expect([requests[0].deref(), cache.get(0)]).toEqual([undefined, '0']);
  });
});
