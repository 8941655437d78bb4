import { once } from 'node:events';
import { expect, test } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { Controller, UseInterceptors } from '@nestjs/common';
import { Args, GraphQLModule, Mutation, Query, Resolver } from '@nestjs/graphql';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { WsAdapter } from '@nestjs/platform-ws';
import { Test } from '@nestjs/testing';
import { MessageBody, SubscribeMessage, WebSocketGateway, WsException } from '@nestjs/websockets';
import { firstValueFrom } from 'rxjs';
import WebSocket from 'ws';
import { CacheRegistry, CacheTransactionInterceptor, LruCacheModule } from 'nestjs-lru-cache';
import { freePort } from '../../scripts/servers/processes.js';
import { afterTest, keysOf, settle, until, watch } from '../support/harness.js';
import { listen } from '../support/nest.js';

let cache;

/** Loads one key and sets another, and then fails if it is called `bad`. */
async function work(name, writes = true) {
  await cache.getOrLoad(`${name} loaded`, () => 1);
  await settle();
  if (writes) cache.set(`${name} set`, 1);
  if (name === 'bad') throw new WsException('bad');
  return name;
}

const GOOD = (name) => [`User inserts ${name} loaded load`, `User inserts ${name} set set`];
const BAD = ['User invalidations bad set rollback'];

async function compile({ imports = [], ...metadata }) {
  const module = await Test.createTestingModule({
    imports: [LruCacheModule.forRoot({ transactions: true }), ...imports],
    ...metadata,
  }).compile();
  module.useLogger(false);
  cache = module.get(CacheRegistry).getCache('User');
  return { module, events: watch(module.get(CacheRegistry)) };
}

test('in GraphQL a transaction spans one root field, and a failed query keeps what it loaded', async () => {
  @Resolver()
  class Fields {
    @Query('read') read(@Args('name') name) {
      return work(name, false);
    }
    @Mutation('write') write(@Args('name') name) {
      return work(name);
    }
  }
  const typeDefs =
    'type Query { read(name: String): String } type Mutation { write(name: String): String }';
  const imports = [GraphQLModule.forRoot({ driver: ApolloDriver, typeDefs })];
  const { module, events } = await compile({ imports, providers: [Fields] });
  const send = await listen(module.createNestApplication());

  const query = 'mutation { a: write(name: "a") bad: write(name: "bad") b: write(name: "b") }';
  expect((await send('POST', '/graphql', { query })).body.data).toEqual({
    a: 'a',
    bad: null,
    b: 'b',
  });
  expect([events, cache.has('bad loaded')]).toEqual([[GOOD('a'), BAD, GOOD('b')], false]);
  await send('POST', '/graphql', { query: '{ read(name: "bad") }' });
  expect(cache.has('bad loaded')).toBe(true);
});

test('in a WebSocket gateway a transaction spans one message', async () => {
  @WebSocketGateway()
  @UseInterceptors(CacheTransactionInterceptor)
  class Gateway {
    @SubscribeMessage('work') handle(@MessageBody() name) {
      return work(name);
    }
  }
  const { module, events } = await compile({ providers: [Gateway] });
  const app = module.createNestApplication();
  const { url } = await listen(app.useWebSocketAdapter(new WsAdapter(app)));
  const socket = new WebSocket(url.replace('http', 'ws'));
  afterTest(() => socket.terminate());
  await once(socket, 'open');

  for (const data of ['a', 'bad', 'b']) socket.send(JSON.stringify({ event: 'work', data }));
  await until(() => events.length === 3);
  expect(events).toEqual([GOOD('a'), BAD, GOOD('b')]);
  expect(keysOf(cache).join()).not.toContain('bad');
});

test('in a TCP microservice a transaction spans one message', async () => {
  @Controller()
  class Handlers {
    @MessagePattern('work') handle(name) {
      return work(name);
    }
  }
  const { module, events } = await compile({ controllers: [Handlers] });
  const options = {
    transport: Transport.TCP,
    options: { host: '127.0.0.1', port: await freePort() },
  };
  const app = module.createNestMicroservice({ ...options, logger: false });
  await app.listen();
  const client = ClientProxyFactory.create(options);
  afterTest(() => (client.close(), app.close()));

  const answers = await Promise.allSettled(
    ['a', 'bad', 'b'].map((name) => firstValueFrom(client.send('work', name))),
  );
  expect(answers.map(({ status }) => status)).toEqual(['fulfilled', 'rejected', 'fulfilled']);
  expect(events).toEqual([GOOD('a'), BAD, GOOD('b')]);
});
