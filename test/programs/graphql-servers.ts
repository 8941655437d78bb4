// A federated subgraph, and Mercurius with persisted queries. Both require Nest from CommonJS, which Jest cannot on Node 20.
import 'reflect-metadata';
import { ApolloServerPluginInlineTraceDisabled } from '@apollo/server/plugin/disabled';
import { ApolloFederationDriver } from '@nestjs/apollo';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { GraphQLModule, Mutation, Query, ResolveReference, Resolver } from '@nestjs/graphql';
import { MercuriusDriver } from '@nestjs/mercurius';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { CacheRegistry, LruCacheModule } from 'nestjs-lru-cache';
import { watchPostgres } from 'nestjs-lru-cache/pg';
import pg from 'pg';

const [url, kind] = process.argv.slice(2);
const pool = new pg.Pool({ connectionString: url });
const read = async () => (await pool.query('SELECT id, name FROM users WHERE id = 1')).rows[0];

@Resolver('User')
class Users {
  @Query() user() {
    return read();
  }
  @Mutation() touch() {
    return read();
  }
  @ResolveReference() resolveReference() {
    return read();
  }
}

const typeDefs = (key) =>
  `type User ${key} { id: Int!, name: String } type Query { user: User } type Mutation { touch: User }`;
const [QUERY, MUTATION] = ['{ user { name } }', 'mutation { touch { name } }'];
const ENTITIES = {
  query:
    'query($representations: [_Any!]!) { _entities(representations: $representations) { ... on User { name } } }',
  variables: { representations: [{ __typename: 'User', id: 1 }] },
};
const persisted = (query) => ({ query, persisted: true });
const { graphql, adapter, bodies } = {
  subgraph: {
    graphql: {
      driver: ApolloFederationDriver,
      typeDefs: typeDefs('@key(fields: "id")'),
      allowBatchedHttpRequests: true,
      plugins: [ApolloServerPluginInlineTraceDisabled()],
    },
    bodies: [ENTITIES, [ENTITIES, ENTITIES], [ENTITIES, { query: MUTATION }]],
  },
  mercurius: {
    graphql: {
      driver: MercuriusDriver,
      typeDefs: typeDefs(''),
      allowBatchedQueries: true,
      persistedQueries: { a1: QUERY, b2: MUTATION },
    },
    adapter: new FastifyAdapter(),
    bodies: [
      persisted('a1'),
      [{ query: QUERY }, { query: QUERY }],
      [persisted('a1'), persisted('b2')],
    ],
  },
}[kind];

@Module({
  imports: [
    GraphQLModule.forRoot(graphql),
    LruCacheModule.forRoot({ database: watchPostgres({ driver: pg }), bus: false, queries: true }),
  ],
  providers: [Users],
})
class App {}

const app = await NestFactory.create(App, ...(adapter ? [adapter] : []), { logger: ['error'] });
await app.listen(0, '127.0.0.1');
const registry = app.get(CacheRegistry);
await pool.query("UPDATE users SET name = 'memory' WHERE id = 1");
await registry.sync();
await registry.cachedQueries(read);
const stranger = Object.assign(new pg.Client(url), {
  [Symbol.for('nestjs-lru-cache.unwatched')]: true,
});
await stranger.connect();
await stranger.query("UPDATE users SET name = 'server' WHERE id = 1");

const answers = [];
for (const body of bodies) {
  const response = await fetch(`${await app.getUrl()}/graphql`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(body),
  });
  answers.push((await response.text()).match(/memory|server/g)?.join());
}
process.stdout.write(JSON.stringify(answers), () => process.exit());
