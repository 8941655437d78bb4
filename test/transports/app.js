// An application whose cache holds another value than the server, so that each read shows who answered.
import 'reflect-metadata';
import { ApolloDriver } from '@nestjs/apollo';
import { All, Controller, Global, Module, Query as QueryParameter } from '@nestjs/common';
import { APP_GUARD, NestFactory } from '@nestjs/core';
import {
  Args,
  GraphQLModule,
  Mutation,
  Query,
  ResolveField,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import { MercuriusDriver } from '@nestjs/mercurius';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway } from '@nestjs/websockets';
import { CacheRegistry, LruCacheModule } from 'nestjs-lru-cache';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import pg from 'pg';

const typeDefs = `
  type Node { root: String, field: String }
  type Query { run(work: String): Node }
  type Mutation { run(work: String): Node }
  type Subscription { run: Node }`;

export const TRANSPORTS = {
  Express: { Adapter: ExpressAdapter },
  Fastify: { Adapter: FastifyAdapter },
  Apollo: {
    Adapter: ExpressAdapter,
    graphql: {
      driver: ApolloDriver,
      allowBatchedHttpRequests: true,
      csrfPrevention: false,
      subscriptions: { 'graphql-ws': true },
    },
  },
  Mercurius: {
    Adapter: FastifyAdapter,
    graphql: {
      driver: MercuriusDriver,
      allowBatchedQueries: true,
      subscription: { fullWsTransport: true },
    },
  },
};

/** Applies decorators as TypeScript would. A method's list may start with its first parameter's. */
function decorate(Class, ofClass, ofMethods = {}) {
  const { prototype } = Class;
  for (const [name, [ofMethod, ofParameter]] of Object.entries(ofMethods)) {
    Reflect.defineMetadata('design:paramtypes', [String], prototype, name);
    ofParameter?.(prototype, name, 0);
    ofMethod(prototype, name, Object.getOwnPropertyDescriptor(prototype, name));
  }
  return Reflect.decorate(ofClass, Class);
}

/** Sends a statement as another process would, unseen by the cache. */
async function asStranger(text) {
  const client = new pg.Client(process.env.DATABASE_URL);
  client[Symbol.for('nestjs-lru-cache.unwatched')] = true;
  await client.connect();
  await client.query(text).finally(() => client.end());
}

/**
 * A route or root field runs the function of `works` that its argument `work` names. `seen` has what the
 * latest request's middleware and guard read.
 */
export async function startApp({ Adapter, graphql }) {
  const pool = new pg.Pool({ connectionString: process.env.DATABASE_URL });
  const read = async (on = pool) => (await on.query('SELECT who FROM answers')).rows[0].who;
  const works = { read };
  const seen = {};

  class Route {
    run(work) {
      return works[work]();
    }
  }
  class Gateway {
    handleConnection() {
      this.atConnection = read();
    }
    async message() {
      return [await this.atConnection, await read()];
    }
  }
  class Nodes {
    async query(work) {
      return { root: await works[work]() };
    }
    mutation(work) {
      return this.query(work);
    }
    async *subscription() {
      yield { run: { root: await read() } };
    }
    field() {
      return read();
    }
  }
  class App {
    configure(consumer) {
      const middleware = async (_request, _response, next) => {
        seen.middleware = await read();
        next();
      };
      consumer.apply(middleware).forRoutes('*');
    }
  }
  decorate(Route, [Controller()], { run: [All('run'), QueryParameter('work')] });
  decorate(Gateway, [WebSocketGateway()], { message: [SubscribeMessage('read')] });
  decorate(Nodes, [Resolver('Node')], {
    query: [Query('run'), Args('work')],
    mutation: [Mutation('run'), Args('work')],
    subscription: [Subscription('run')],
    field: [ResolveField('field')],
  });
  const guard = { canActivate: async () => (seen.guard = await read()) };
  decorate(App, [
    Global(),
    Module({
      imports: [
        ...(graphql ? [GraphQLModule.forRoot({ ...graphql, typeDefs })] : []),
        // The checks count on each hit, and a busy machine lets a lease lapse.
        LruCacheModule.forRoot({ database: watchPostgres(), bus: false, queries: { ttl: '1h' } }),
      ],
      controllers: [Route],
      providers: [graphql ? Nodes : Gateway, { provide: APP_GUARD, useValue: guard }],
    }),
  ]);

  await asStranger("DROP TABLE IF EXISTS answers; CREATE TABLE answers AS SELECT 'memory' AS who");
  const app = await NestFactory.create(App, new Adapter(), {
    logger: ['error'],
    abortOnError: false,
  });
  if (!graphql) app.useWebSocketAdapter(new WsAdapter(app));
  await app.listen(0, '127.0.0.1');
  const registry = app.get(CacheRegistry);
  await pool.query('SELECT 1');
  await registry.sync();
  await registry.cachedQueries(() => read());
  await asStranger("UPDATE answers SET who = 'server'");

  async function close() {
    app.getHttpServer().closeAllConnections();
    await app.close();
    await pool.end();
  }
  return { url: await app.getUrl(), registry, read, works, seen, close };
}
