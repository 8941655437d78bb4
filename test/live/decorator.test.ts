import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { expect, test } from '@jest/globals';
import { Controller, Get, Sse } from '@nestjs/common';
import { Subscription } from '@nestjs/graphql';
import { SubscribeMessage } from '@nestjs/websockets';
import { Test } from '@nestjs/testing';
import { firstValueFrom } from 'rxjs';
import { Cached, CacheRegistry, Live, LiveResults, LruCacheModule } from 'nestjs-lru-cache';
import { transportOf } from '../../src/nest/live/transports.js';
import { afterTest, boom, settle, until } from '../support/harness.js';
import { listen, startApp } from '../support/nest.js';
import { follow } from './support.js';

async function serve(controller, imports) {
  const module = await Test.createTestingModule({ imports, controllers: [controller] }).compile();
  return { module, send: await listen(module.createNestApplication()) };
}

/** What the transport of this decorator makes of `work`. */
async function through(decorator, work, client?) {
  const { app, cache } = await startApp([]);
  const handler = () => {};
  decorator({ constructor: class {} }, 'field', { value: handler });
  const context = {
    getHandler: () => handler,
    getArgByIndex: () => ({ fieldName: 'field' }),
    switchToWs: () => ({ getClient: () => client }),
  };
  const runs = [];
  const run = () => (runs.push(cache.get(1)), work(runs.at(-1)));
  const subscribe = (observer) => app.get(LiveResults).subscribe(run, observer, {}, 'test');
  return { app, cache, runs, result: transportOf(handler)(subscribe, context) };
}

test('on any other method it stops the start, and says what to write', async () => {
  @Controller()
  class Orders {
    @Get() @Live() list() {}
  }
  await expect(startApp({ controllers: [Orders] })).rejects.toThrow(
    /Orders.list: @Live goes on .*this.live.observe/,
  );
});

test.each([
  ['Live', Live],
  ['Cached', Cached],
])('@%s on a class says what is wrong', (name, decorator) => {
  expect(() => decorator()(class Orders {})).toThrow(
    `Orders: @${name} goes on a method, not on a class.`,
  );
});

test('it goes with @Cached in any order, sends JSON, and leaves the method as it is', async () => {
  let name = '';
  @Controller()
  class Users {
    @Live() @Cached('User') @Sse() async name() {
      return name;
    }
  }
  const { module, send } = await serve(Users, [LruCacheModule.forRoot()]);
  const reader = (await fetch(send.url)).body.pipeThrough(new TextDecoderStream()).getReader();
  afterTest(() => reader.cancel());
  let text = '';
  const reads = (data) => until(async () => (text += (await reader.read()).value).includes(data));
  await reads('data: ""\n');
  name = 'two\nlines';
  module.get(CacheRegistry).getCache('User').clear();
  await reads('data: "two\\nlines"\n');
  expect(await module.get(Users).name()).toBe(name);
});

test('without the module, the app starts and the handler fails', async () => {
  @Controller()
  class Users {
    @Sse() @Live() name() {}
  }
  const { send } = await serve(Users, []);
  expect((await send('GET', '/')).status).toBe(500);
});

test("a gateway's result that names its event goes as it is, and waits for a client that is behind", async () => {
  const client = { conn: { writeBuffer: [] } };
  const { result, cache, runs } = await through(
    SubscribeMessage('a'),
    (data) => data && { event: 'b', data },
    client,
  );
  const { values } = follow(result);
  await settle();
  client.conn.writeBuffer.push('unsent');
  for (const n of [1, 2, 3]) await settle().then(() => cache.set(1, n));
  client.conn.writeBuffer.pop();
  await until(() => values.length > 1);
  expect([values, runs]).toEqual([
    [
      { event: 'a', data: null },
      { event: 'b', data: 3 },
    ],
    [undefined, 3],
  ]);
});

test("a subscription's iterator runs only when it is asked, and so gives the latest value", async () => {
  const { result, cache, runs, app } = await through(Subscription(), (n) => n ?? 0);
  const iterator = (await firstValueFrom(result))[Symbol.asyncIterator]();
  expect(await iterator.next()).toEqual({ done: false, value: { field: 0 } });
  for (const n of [1, 2, 3]) await settle().then(() => cache.set(1, n));
  expect([await iterator.next(), runs]).toEqual([
    { done: false, value: { field: 3 } },
    [undefined, 3],
  ]);
  const waiting = iterator.next();
  await app.close();
  expect([await waiting, await iterator.next(), await iterator.return()]).toMatchObject(
    Array(3).fill({ done: true }),
  );
});

test("a subscription's iterator ends with the error", async () => {
  const iterator = await firstValueFrom(
    (await through(Subscription(), () => Promise.reject(boom))).result,
  );
  await expect(iterator.next()).rejects.toBe(boom);
  expect((await iterator.next()).done).toBe(true);
});

test('closing the app does not wait for the keep-alive of a subscriber', async () => {
  @Controller()
  class Numbers {
    @Sse() @Live() async one() {
      return 1;
    }
  }
  const imports = [LruCacheModule.forRoot()];
  const module = await Test.createTestingModule({ imports, controllers: [Numbers] }).compile();
  const app = module.createNestApplication();
  const server = await app.listen(0, '127.0.0.1');
  server.keepAliveTimeout = 600_000;
  const agent = new Agent({ keepAlive: true });
  afterTest(() => agent.destroy());
  const [response] = await once(get(await app.getUrl(), { agent }), 'response');
  let text = '';
  response.on('data', (chunk) => (text += chunk));
  await until(() => text.includes('data: 1'));
  await app.close();
  await until(() => response.complete);
  expect(server.listening).toBe(false);
});
