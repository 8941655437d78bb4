import { addMethod, memoryKeyv, TTL } from './contestants.js';
import { library } from './library.js';

export const ROW = {
  id: 1,
  name: 'Alder',
  email: 'alder@example.com',
  createdAt: '2026-01-01T00:00:00.000Z',
};

export const HTTP_WORKS = {
  /** A Nest application with one route. It answers a message with its address. */
  async server({ name }) {
    const { Controller, Get, Inject, Module, Param, UseInterceptors } =
      await import('@nestjs/common');
    const { NestFactory } = await import('@nestjs/core');
    const { Cached, LruCacheModule } = await library();
    const { CacheInterceptor, CacheModule } = await import('@nestjs/cache-manager');
    const ours = (transactions) => ({
      imports: [LruCacheModule.forRoot({ transactions, defaults: { ttl: TTL } })],
      onService: [Cached('Row')],
    });
    const {
      imports = [],
      onService = [],
      onRoute = [],
    } = {
      constant: {},
      '@Cached': ours(false),
      '@Cached with transactions': ours(true),
      'an empty interceptor': {
        onRoute: [UseInterceptors({ intercept: (_context, next) => next.handle() })],
      },
      CacheInterceptor: {
        imports: [CacheModule.register({ ttl: TTL, stores: [await memoryKeyv(500)] })],
        onRoute: [UseInterceptors(CacheInterceptor)],
      },
    }[name];

    let loads = 0;
    class Service {}
    addMethod(
      Service,
      'find',
      async () => (imports.length === 0 || loads++ === 0 ? ROW : null),
      ...onService,
    );
    class Routes {}
    Inject(Service)(Routes.prototype, 'service');
    addMethod(
      Routes,
      'find',
      function (id) {
        return this.service.find(id);
      },
      Get(':id'),
      ...onRoute,
    );
    Param('id')(Routes.prototype, 'find', 0);
    Controller()(Routes);
    class Root {}
    Module({ imports, providers: [Service], controllers: [Routes] })(Root);
    const app = await NestFactory.create(Root, { logger: ['error'] });
    await app.listen(0, '127.0.0.1');
    const url = `${await app.getUrl()}/1`;
    await (await fetch(url)).text();
    return () => url;
  },
};
