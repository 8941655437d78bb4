// The blog as a Nest application on Express, with a JWT guard and DTOs. It answers each message with its CPU time so far.
import { createSecretKey } from 'node:crypto';
import * as nest from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Type } from 'class-transformer';
import { IsInt, IsOptional, IsString, Min } from 'class-validator';
import jwt from 'jsonwebtoken';
import { addMethod, memoryKeyv } from '../nest.js';
import { library } from '../library.js';
import { DRIVERS } from './blog.js';

const { Body, Controller, Get, Param, ParseIntPipe, Patch, Post, Query } = nest;
const { url, driver, cache, secret } = JSON.parse(process.argv[2]);

async function ours(options, decorate) {
  const [{ Cached, LruCacheModule }, { watchPostgres }] = [await library(), await library('pg')];
  return {
    imports: [LruCacheModule.forRoot({ database: watchPostgres(), ...options })],
    onRead: () => (decorate ? [Cached()] : []),
  };
}

const CACHES = {
  none: () => ({ imports: [], onRead: () => [] }),
  queries: () => ours({ queries: true }, false),
  handlers: () => ours({}, true),
  async stale() {
    const { CacheInterceptor, CacheModule } = await import('@nestjs/cache-manager');
    return {
      imports: [CacheModule.register({ ttl: 60_000, stores: [await memoryKeyv(10_000)] })],
      onRead: () => [nest.UseInterceptors(CacheInterceptor)],
    };
  },
};

function dto(Class, fields) {
  for (const [name, decorators] of Object.entries(fields))
    Reflect.decorate(decorators, Class.prototype, name);
  return Class;
}

const positive = () => [Type(() => Number), IsInt(), Min(1)];
const texts = (...names) => Object.fromEntries(names.map((it) => [it, [IsOptional(), IsString()]]));
const ID = [Param('id', ParseIntPipe), Number];
const PAGE = [Query(), dto(class PageDto {}, { userId: positive(), page: positive() })];
const FIELDS = [Body(), dto(class FieldsDto {}, texts('title', 'body', 'bio'))];
const USER = [nest.createParamDecorator((_, it) => it.switchToHttp().getRequest().user)(), Object];

class Routes {}
function route(name, decorators, parameters, handler) {
  const types = parameters.map(([, type]) => type);
  Reflect.defineMetadata('design:paramtypes', types, Routes.prototype, name);
  parameters.forEach(([decorator], i) => decorator(Routes.prototype, name, i));
  addMethod(Routes, name, handler, ...decorators);
}

const { imports, onRead } = await CACHES[cache]();
const reads = {
  user: ['users/:id', ID, (id) => blog.user(id)],
  post: ['posts/:id', ID, (id) => blog.post(id)],
  comments: ['posts/:id/comments', ID, (id) => blog.comments(id)],
  posts: ['posts', PAGE, ({ userId, page }) => blog.postsBy(userId, page)],
};
for (const [name, [path, parameter, read]] of Object.entries(reads)) {
  route(name, [Get(path), ...onRead()], [parameter], async (asked) => await read(asked));
  // No contestant caches a POST, so this shows what is right.
  route(`${name}Afresh`, [Post(`fresh/${path}`)], [parameter], async (asked) => await read(asked));
}
route('addComment', [Post('posts/:id/comments')], [ID, FIELDS, USER], (postId, { body }, { sub }) =>
  blog.addComment({ postId, userId: sub, body }),
);
route('addPost', [Post('posts')], [FIELDS, USER], ({ title, body }, { sub }) =>
  blog.addPost({ userId: sub, title, body }),
);
route('editPost', [Patch('posts/:id')], [ID, FIELDS], async (id, { title }) => {
  await blog.editPost(id, { title });
});
route('editUser', [Patch('users/:id')], [ID, FIELDS], async (id, { bio }) => {
  await blog.editUser(id, { bio });
});
Controller()(Routes);

class Root {}
nest.Module({ imports, controllers: [Routes] })(Root);
const app = await NestFactory.create(Root, { logger: ['error'] });
const blog = await DRIVERS[driver](url);
const key = createSecretKey(secret, 'utf8');
app.useGlobalPipes(new nest.ValidationPipe({ transform: true, whitelist: true }));
app.useGlobalGuards({
  async canActivate(context) {
    const request = context.switchToHttp().getRequest();
    request.user = jwt.verify(request.headers.authorization.slice('Bearer '.length), key);
    return true;
  },
});
await app.listen(0, '127.0.0.1');

process.on('message', () => {
  const { user, system } = process.cpuUsage();
  process.send(user + system);
});
process.on('disconnect', () => process.exit());
process.send({ port: app.getHttpServer().address().port, node: process.versions.node });
