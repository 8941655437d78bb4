// Which requests the option `queries` covers, and until when.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { get } from 'node:http';
import { text } from 'node:stream/consumers';
import { describe, expect, test } from '@jest/globals';
import { ApolloDriver } from '@nestjs/apollo';
import { All, Controller, Global, Module, Req, Res } from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import { GraphQLModule, Mutation, Query, ResolveField, Resolver } from '@nestjs/graphql';
import { ClientProxyFactory, MessagePattern, Transport } from '@nestjs/microservices';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { firstValueFrom } from 'rxjs';
import WebSocket from 'ws';
import {
  CacheConfigError,
  CacheMismatchError,
  CacheRegistry,
  LruCacheModule,
  uncached,
} from 'nestjs-lru-cache';
import { freePort } from '../../scripts/servers/processes.js';
import { connect, RENAME, useServer } from '../pg/support.js';
import { afterTest, boom, deferred } from '../support/harness.js';
import { startApp } from '../support/nest.js';
import { read, startStaleApp } from './stale-app.js';

const server = useServer();
const forRoot = (more) => (options) => LruCacheModule.forRoot({ ...options, ...more });

/**
 * An application with one route, `/`, which answers with what `handler` gives. `middleware` is a global
 * module's, which Nest puts before all others. Both get Node's own request and response.
 */
function startRoute({
  handler = (_request, _response) => read(),
  middleware = (_request) => {},
  root = forRoot({ queries: true }),
  imports = [],
  ...more
} = {}) {
  @Controller()
  class Route {
    @All() async handle(@Req() request, @Res({ passthrough: true }) response) {
      return handler(request.raw ?? request, response.raw ?? response);
    }
  }
  @Global()
  @Module({})
  class Middleware {
    configure(consumer) {
      const run = async (request, _response, next) => (await middleware(request), next());
      consumer.apply(run).forRoutes('{*all}');
    }
  }
  return startStaleApp(server, {
    root,
    imports: [Middleware, ...imports],
    controllers: [Route],
    ...more,
  });
}

describe('the option', () => {
  const FORMS = {
    forRoot: (queries) => forRoot({ queries }),
    forRootAsync: (queries) => (options) =>
      LruCacheModule.forRootAsync({ useFactory: async () => options, queries }),
    'forRoot with a shared registry': (queries) => (options) =>
      LruCacheModule.forRoot({ registry: new CacheRegistry(options), queries }),
  };

  describe.each(Object.entries(FORMS))('in %s', (_, root) => {
    test.each([
      [true, 60_000],
      [{ ttl: '2s', mode: 'on' }, 2000],
    ])('%j serves an answer for %d ms', async (queries, ttl) => {
      const { send, clock } = await startRoute({ root: root(queries) });
      clock.time += ttl - 1;
      expect((await send('GET', '/')).body).toBe('memory');
      clock.time += 2;
      expect((await send('GET', '/')).body).toBe('server');
    });
  });

  test.each([
    [undefined, []],
    [false, []],
    [{ mode: 'off' }, []],
    [{ mode: 'shadow' }, [expect.any(CacheMismatchError)]],
  ])('%j leaves a GET to the server', async (queries, reported) => {
    const { send, registry, errors } = await startRoute({ root: forRoot({ queries }) });
    expect((await send('GET', '/')).body).toBe('server');
    await registry.sync();
    expect(errors).toEqual(reported);
  });

  test.each([
    ['on', /`queries` must be true or false, or an object/],
    [{ ttl: 'soon' }, /\(`queries`\): `ttl` must be .*'\d+\w+'/],
    [{ mode: true }, /\(`queries`\): `mode` must be .*'shadow'/],
    [{ tll: 5 }, /\(`queries`\): .*`tll`.*ttl/],
  ])('%j is refused at once', (queries, message) => {
    for (const form of ['forRoot', 'forRootAsync']) {
      expect(() => LruCacheModule[form]({ queries })).toThrow(CacheConfigError);
      expect(() => LruCacheModule[form]({ queries })).toThrow(message);
    }
  });

  test("stops the start from inside a factory's result", async () => {
    const root = (options) =>
      LruCacheModule.forRootAsync({ useFactory: () => ({ ...options, queries: true }) });
    await expect(startRoute({ root })).rejects.toThrow(/`queries` .* beside `useFactory`/);
  });

  test('stops the start without a database', async () => {
    const start = startApp([], { queries: true });
    await expect(start).rejects.toThrow(CacheConfigError);
    await expect(start).rejects.toThrow(/\(`queries`\).* `database: watchPostgres\(\)`/);
  });
});

describe.each([
  ['Express', () => new ExpressAdapter()],
  ['Fastify', () => new FastifyAdapter({ forceCloseConnections: true })],
])('on %s', (_, newAdapter) => {
  const start = (options?) => startRoute({ adapter: newAdapter(), ...options });

  test("GET and HEAD are covered from a module's middleware on, and no other method is", async () => {
    const seen = [];
    const note = async () => seen.push(await read());
    const { send } = await start({
      prepare: (app) =>
        app
          .use((_request, _response, next) => note().then(() => next()))
          .useGlobalGuards({ canActivate: note }),
      middleware: note,
      providers: [{ provide: APP_GUARD, useValue: { canActivate: note } }],
      handler: note,
    });
    for (const method of ['GET', 'POST', 'HEAD', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'GET']) {
      await send(method, '/', method.startsWith('P') ? {} : undefined);
      const who = method === 'GET' || method === 'HEAD' ? 'memory' : 'server';
      expect([method, ...seen.splice(0)]).toEqual([method, 'server', who, who, who, who]);
    }
  });

  describe.each([
    ['POST', 'GET'],
    ['GET', 'DELETE'],
  ])('a %s that is made a %s reaches the server', (sent, method) => {
    const override = (request) => void (request.method = method);
    const handler = async (request) => `${request.method} ${await read()}`;

    test('before the cover', async () => {
      const prepare = (app) => app.use((request, _response, next) => next(override(request)));
      const { send } = await start({ prepare, handler });
      expect((await send(sent, '/')).body).toBe(`${method} server`);
    });

    test('inside the cover, from that moment on', async () => {
      let early;
      const middleware = async (request) => (override(request), (early = await read()));
      const { send } = await start({ middleware, handler });
      expect([(await send(sent, '/')).body, early]).toEqual([`${method} server`, 'server']);
    });
  });

  test.each([
    ['answered', () => 'done'],
    ['failed', () => Promise.reject(boom)],
  ])('work that a GET leaves behind reaches the server once it has %s', async (_, finish) => {
    const later = deferred();
    let left;
    const { send } = await start({
      handler: () => ((left = later.promise.then(() => read())), finish()),
    });
    await send('GET', '/');
    later.resolve();
    expect(await left).toBe('server');
  });

  test('the cover ends when the headers are sent', async () => {
    const { send } = await start({
      async handler(_request, response) {
        response.write(`${await read()} `);
        response.end(await read());
        await new Promise(() => {});
      },
    });
    expect((await send('GET', '/')).body).toBe('memory server');
  });

  test.each([
    ['the client leaves', (client, _socket, response) => (client.abort(), once(response, 'close'))],
    ['the server drops the connection', (_client, socket) => void socket.destroy()],
  ])('the cover ends when %s', async (_, close) => {
    const [client, seen] = [new AbortController(), deferred()];
    const { send } = await start({
      async handler({ socket }, response) {
        const before = await read();
        await close(client, socket, response);
        seen.resolve([before, await read()]);
      },
    });
    await expect(fetch(send.url, { signal: client.signal })).rejects.toThrow();
    expect(await seen.promise).toEqual(['memory', 'server']);
  });

  test('a transaction or a lock ends the cover of its own request, and `uncached` interrupts it', async () => {
    let work;
    const { send, pool } = await start({
      handler: async () => [await read(), await work(), await read()].join(' '),
    });
    for (const sql of [
      'BEGIN; COMMIT',
      'SELECT FROM users WHERE id = 2 FOR UPDATE',
      'SELECT pg_advisory_xact_lock(1)',
    ]) {
      work = () => pool.query(sql).then(() => sql);
      expect((await send('GET', '/')).body).toBe(`memory ${sql} server`);
    }
    work = () => uncached(() => read());
    expect((await send('GET', '/')).body).toBe('memory server memory');
  });

  test("a callback has its caller's cover, on a connection that an open GET made", async () => {
    const [opened, end] = [deferred(), deferred()];
    const { send, url, registry } = await start({
      async handler(request) {
        if (request.url.endsWith('?open')) return (opened.resolve(await connect(url)), end.promise);
        const client = await opened.promise;
        return new Promise((done) => client.query('SELECT 1', () => done(read(client))));
      },
    });
    const opener = send('GET', '/?open');
    await opened.promise;
    await registry.sync();
    expect([(await send('GET', '/')).body, (await send('POST', '/')).body]).toEqual([
      'memory',
      'server',
    ]);
    end.resolve();
    await opener;
  });

  test("a WebSocket's connection and messages reach the server", async () => {
    let atConnection;
    @WebSocketGateway()
    class Gateway {
      handleConnection() {
        atConnection = read();
      }
      @SubscribeMessage('read') async handle() {
        return [await atConnection, await read()];
      }
    }
    const prepare = (app) => app.useWebSocketAdapter(new WsAdapter(app));
    const { send } = await start({ providers: [Gateway], prepare });
    const socket = new WebSocket(send.url.replace('http', 'ws'));
    afterTest(() => socket.terminate());
    await once(socket, 'open');
    socket.send(JSON.stringify({ event: 'read' }));
    expect(JSON.parse((await once(socket, 'message'))[0])).toEqual(['server', 'server']);
  });

  test('an upgrade that is served by a route reaches the server', async () => {
    const { send } = await start();
    const headers = { connection: 'upgrade', upgrade: 'websocket' };
    const [response] = await once(get(send.url, { headers, agent: false }), 'response');
    expect(await text(response)).toBe('server');
  });

  test('`transactions` changes no cover, and a request sees its own write', async () => {
    const { send, pool } = await start({
      root: forRoot({ queries: true, transactions: true }),
      async handler(request) {
        if (request.url.endsWith('?write')) await pool.query(RENAME, [1, 'written']);
        return read();
      },
    });
    const answers = [];
    for (const line of ['GET /', 'POST /', 'GET /?write', 'GET /'])
      answers.push((await send(...line.split(' '))).body);
    expect(answers).toEqual(['memory', 'server', 'written', 'written']);
  });
});

test("a hybrid application's messages reach the server", async () => {
  @Controller()
  class Handlers {
    @MessagePattern('read') handle() {
      return read();
    }
  }
  const options = {
    transport: Transport.TCP,
    options: { host: '127.0.0.1', port: await freePort() },
  };
  const { app } = await startRoute({
    controllers: [Handlers],
    prepare: (app) => app.connectMicroservice(options, { inheritAppConfig: true }),
  });
  await app.startAllMicroservices();
  const client = ClientProxyFactory.create(options);
  afterTest(() => client.close());
  expect(await firstValueFrom(client.send('read', {}))).toBe('server');
});

describe.each([{}, { transactions: true }])('with Apollo and %j', (more) => {
  const QUERY = { query: '{ node { root field } }' };
  const MUTATION = { query: 'mutation { node { root field } }' };
  const all = (who) => ({ data: { node: { root: who, field: who } } });

  @Resolver('Node')
  class Nodes {
    @Query('node') async query() {
      return { root: await read() };
    }
    @Mutation('node') async mutation() {
      return { root: await read() };
    }
    @ResolveField() field() {
      return read();
    }
  }

  async function start(options = {}) {
    const graphql = GraphQLModule.forRoot({
      driver: ApolloDriver,
      typeDefs: `type Node { root: String, field: String }
        type Query { node: Node } type Mutation { node: Node }`,
      allowBatchedHttpRequests: true,
      csrfPrevention: false,
    });
    const { send } = await startRoute({
      root: forRoot({ queries: true, ...more }),
      imports: [graphql],
      ...options,
      providers: [Nodes, ...(options.providers ?? [])],
    });
    return { send, post: async (body) => (await send('POST', '/graphql', body)).body };
  }

  test('a query is covered from its guards on, with its field resolvers, and a mutation is not', async () => {
    const seen = [];
    const note = async () => seen.push(await read());
    const providers = [{ provide: APP_GUARD, useValue: { canActivate: note } }];
    const { send, post } = await start({ middleware: note, providers });
    expect([await post(QUERY), seen.splice(0)]).toEqual([all('memory'), ['server', 'memory']]);
    expect([await post(MUTATION), seen.splice(0)]).toEqual([all('server'), ['server', 'server']]);
    const { body } = await send('GET', `/graphql?${new URLSearchParams(QUERY)}`);
    expect([body, seen]).toEqual([all('memory'), ['memory', 'memory']]);
  });

  test('of a document with both kinds, the operation that runs counts', async () => {
    const { post } = await start();
    const query = 'query Q { node { root field } } mutation M { node { root field } }';
    expect(await post({ query, operationName: 'Q' })).toEqual(all('memory'));
    expect(await post({ query, operationName: 'M' })).toEqual(all('server'));
  });

  test('a batch is covered only if its text shows nothing but queries', async () => {
    const { post } = await start();
    const sha256Hash = createHash('sha256').update(MUTATION.query).digest('hex');
    const persisted = { extensions: { persistedQuery: { version: 1, sha256Hash } } };
    await post({ ...MUTATION, ...persisted });
    expect(await post([QUERY, QUERY])).toEqual([all('memory'), all('memory')]);
    for (const batch of [
      [QUERY, MUTATION],
      [MUTATION, QUERY],
      [QUERY, persisted],
    ])
      expect(await post(batch)).toEqual([all('server'), all('server')]);
  });

  test('a query whose method was overridden reaches the server', async () => {
    const prepare = (app) =>
      app.use((request, _response, next) => ((request.method = 'POST'), next()));
    const { send } = await start({ prepare });
    expect((await send('PUT', '/graphql', QUERY)).body).toEqual(all('server'));
  });
});
