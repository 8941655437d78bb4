import type { IncomingMessage, ServerResponse } from 'node:http';
import {
  type DynamicModule,
  type ExecutionContext,
  Inject,
  Module,
  type NestModule,
} from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost } from '@nestjs/core';
import { type CachedQueriesOptions, CacheRegistry, type QueryCache } from '../../adapter-api.js';
import { isReadMethod, isReadRequest } from '../binding/request-kind.js';
import { type HasBody, RequestCover } from './request-cover.js';

const OPTIONS = Symbol('CachedQueriesOptions');

interface FastifyHooks {
  addHook(name: string, hook: (request: HasBody, reply: unknown, done: () => void) => void): void;
}

/** What `queries` adds to an application: a middleware that opens each request's cover, and a guard that judges it. */
@Module({})
export class CachedQueriesModule implements NestModule {
  private readonly queries: QueryCache;
  /** The method of each request that did not arrive as a GET or HEAD, before any middleware could change it. */
  private readonly arrivedAs = new WeakMap<IncomingMessage, string | undefined>();

  constructor(
    @Inject(OPTIONS) options: CachedQueriesOptions,
    @Inject(CacheRegistry) registry: CacheRegistry,
    @Inject(ApplicationConfig) config: ApplicationConfig,
    @Inject(HttpAdapterHost) private readonly host: HttpAdapterHost,
  ) {
    this.queries = registry.calls.queries('LruCacheModule (`queries`)');
    this.queries.configure(options);

    // First, so that what the app's own guards read is covered.
    config.getGlobalGuards().unshift({ canActivate: (context) => (this.judge(context), true) });
  }

  static with(options: CachedQueriesOptions): DynamicModule {
    return { module: CachedQueriesModule, providers: [{ provide: OPTIONS, useValue: options }] };
  }

  /** Nest calls this on all modules before it adds the middleware of any, so ours comes first. */
  configure(): void {
    const { httpAdapter } = this.host;
    (httpAdapter.getHttpServer() as NodeJS.EventEmitter).prependListener(
      'request',
      (request: IncomingMessage) => {
        if (!isReadMethod(request.method)) this.arrivedAs.set(request, request.method);
      },
    );
    httpAdapter.use((request: IncomingMessage, response: ServerResponse, next: () => void) => {
      if (request.headers.upgrade !== undefined || this.isOverridden(request)) next();
      else new RequestCover(this.queries, request, response).run(next);
    });
    if (httpAdapter.getType() !== 'fastify') return;
    httpAdapter.getInstance<FastifyHooks>().addHook('preValidation', (request, _reply, done) => {
      this.requestCover()?.findBodyIn(request);
      done();
    });
  }

  private judge(context: ExecutionContext): void {
    const kind = context.getType<string>();
    if (kind !== 'http' && kind !== 'graphql') return;
    const cover = this.requestCover();
    if (cover === undefined) return;
    if (!isReadRequest(context)) cover.end();
    else if (kind === 'graphql') cover.enterQuery();
    else cover.place = context.getHandler();
  }

  private isOverridden(request: IncomingMessage & { originalMethod?: string }): boolean {
    const { method, originalMethod = method } = request;
    return (this.arrivedAs.get(request) ?? originalMethod) !== method;
  }

  private requestCover(): RequestCover | undefined {
    return this.queries.covers().find((cover) => cover instanceof RequestCover);
  }
}
