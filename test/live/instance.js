// One instance with a live handler for one transport, in a process of its own. A message makes it write.
import 'reflect-metadata';
import { Controller, Module, Param, ParseIntPipe, Sse } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { CacheRegistry, Live, LruCacheModule } from 'nestjs-lru-cache';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import pg from 'pg';

const { url, platform, transport } = JSON.parse(process.argv[2]);
const pool = new pg.Pool({ connectionString: url }).on('error', () => {});
const READ = 'SELECT id, name FROM users WHERE id = $1';

class Users {}
function handle(ofClass, ofMethod, ofParameter) {
  async function user(id) {
    const [row] = (await pool.query(READ, [id])).rows;
    if (row?.name === 'fail') throw new Error('It fails.');
    return row ?? null;
  }
  Object.defineProperty(Users.prototype, 'user', {
    value: user,
    writable: true,
    configurable: true,
  });
  ofParameter(Users.prototype, 'user', 0);
  const descriptor = Object.getOwnPropertyDescriptor(Users.prototype, 'user');
  Reflect.decorate([ofMethod, Live()], Users.prototype, 'user', descriptor);
  ofClass(Users);
}

async function gateway(adapterOf) {
  const { MessageBody, SubscribeMessage, WebSocketGateway } = await import('@nestjs/websockets');
  handle(WebSocketGateway(), SubscribeMessage('user'), MessageBody());
  return { providers: [Users], adapterOf };
}

const TRANSPORTS = {
  sse() {
    handle(Controller(), Sse('users/:id'), Param('id', ParseIntPipe));
    return { controllers: [Users] };
  },
  ws: () => gateway(async (app) => new (await import('@nestjs/platform-ws')).WsAdapter(app)),
  'socket.io': () =>
    gateway(async (app) => new (await import('@nestjs/platform-socket.io')).IoAdapter(app)),
  async graphql() {
    const { Args, GraphQLModule, Resolver, Subscription } = await import('@nestjs/graphql');
    handle(Resolver(), Subscription('user'), Args('id'));
    const typeDefs =
      'type User { id: Int, name: String } type Query { none: Int } type Subscription { user(id: Int): User }';
    const server =
      platform === 'express'
        ? {
            driver: (await import('@nestjs/apollo')).ApolloDriver,
            subscriptions: { 'graphql-ws': true },
          }
        : {
            driver: (await import('@nestjs/mercurius')).MercuriusDriver,
            subscription: { fullWsTransport: true },
          };
    return { providers: [Users], imports: [GraphQLModule.forRoot({ ...server, typeDefs })] };
  },
};

const { adapterOf, imports = [], ...metadata } = await TRANSPORTS[transport]();
const cache = LruCacheModule.forRoot({
  database: watchPostgres(),
  queries: true,
  transactions: true,
});
class Root {}
Module({ ...metadata, imports: [cache, ...imports] })(Root);
const http =
  platform === 'fastify' ? [new (await import('@nestjs/platform-fastify')).FastifyAdapter()] : [];
const app = await NestFactory.create(Root, ...http, { logger: false });
if (adapterOf) app.useWebSocketAdapter(await adapterOf(app));
await app.listen(0, '127.0.0.1');

const COMMANDS = {
  write: async (text) => void (await pool.query(text)),
  report: () => app.get(CacheRegistry).getReport(),
  close: () => app.close(),
};
process.on('message', async ([command, text]) =>
  process.send((await COMMANDS[command](text)) ?? {}),
);
process.on('disconnect', () => process.exit());
process.send(app.getHttpServer().address().port);
