import type { IncomingMessage, ServerResponse } from 'node:http';
import {
  type DynamicModule,
  type ExecutionContext,
  Inject,
  Module,
  type NestModule,
} from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost, ModulesContainer } from '@nestjs/core';
import {
  bypassFromHere,
  type CachedQueriesOptions,
  CacheRegistry,
  COVER_OPTIONS,
  FUNCTION,
  isRecord,
  QueryCache,
  runWithBypass,
} from '../../adapter-api.js';
import { decoratedProviders } from '../binding/providers.js';
import { NEST_REASONS } from '../reasons.js';
import { COVERED, isAnyHandlerMarked, markOf, UNCACHED } from './handlers.js';
import { type HasBody, RequestCover, type RequestVerdict } from './request-cover.js';
import { isReadMethod, isReadRequest } from './request-kind.js';

/** The module's option `queries`. */
export interface CachedRequestsOptions extends CachedQueriesOptions {
  /** Whether an HTTP request only reads, and so is covered. With `undefined`, a GET, a HEAD and a GraphQL query are. It gets Node's own request. */
  when?(request: IncomingMessage): boolean | undefined;
}

export const REQUESTS_OPTIONS = { ...COVER_OPTIONS, when: FUNCTION };

const OPTIONS = Symbol('CachedRequestsOptions');
const WHERE = 'LruCacheModule (`queries`)';

type Middleware = (request: IncomingMessage, response: ServerResponse, next: () => void) => void;

interface Fastify {
  readonly use?: unknown;
  addHook(
    name: string,
    hook: (
      request: HasBody & { raw: IncomingMessage },
      reply: { raw: ServerResponse },
      done: () => void,
    ) => void,
  ): void;
}

/**
 * What `queries`, or a handler's @CachedQueries or @Uncached, adds to an application: a middleware that opens each
 * request's context, and a guard that judges it. An application with none of them gets neither.
 */
@Module({})
export class RequestsModule implements NestModule {
  private queries: QueryCache | undefined;
  /** The method of each request that did not arrive as a GET or HEAD, before any middleware could change it. */
  private readonly arrivedAs = new WeakMap<IncomingMessage, string | undefined>();

  constructor(
    @Inject(OPTIONS) private readonly options: CachedRequestsOptions | false,
    @Inject(CacheRegistry) private readonly registry: CacheRegistry,
    @Inject(ApplicationConfig) private readonly config: ApplicationConfig,
    @Inject(HttpAdapterHost) private readonly host: HttpAdapterHost,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
  ) {
    if (options) (this.queries = registry.calls.queries(WHERE)).configure(options);
  }

  static with(options: CachedRequestsOptions | false): DynamicModule {
    return { module: RequestsModule, providers: [{ provide: OPTIONS, useFactory: () => options }] };
  }

  /** Nest calls this on all modules before it adds the middleware of any, so ours comes first. */
  configure(): void {
    const providers = decoratedProviders(this.modules.values());
    const hasBypass = isAnyHandlerMarked(UNCACHED, providers);
    if (isAnyHandlerMarked(COVERED, providers))
      this.queries ??= this.registry.calls.queries('@CachedQueries');
    if (hasBypass) this.use((_request, _response, next) => runWithBypass(next));
    if (this.queries) this.coverRequests(this.queries);
    // First, so that it counts for what the app's own guards read.
    if (hasBypass || this.queries)
      this.config
        .getGlobalGuards()
        .unshift({ canActivate: (context) => (this.judge(context), true) });
  }

  private get fastify(): Fastify | undefined {
    const { httpAdapter } = this.host;
    return httpAdapter.getType() === 'fastify' ? httpAdapter.getInstance<Fastify>() : undefined;
  }

  /** With `skipMiddie`, Fastify has no middleware, and a hook is as early. */
  private use(middleware: Middleware): void {
    const { fastify } = this;
    if (fastify === undefined || fastify.use !== undefined) this.host.httpAdapter.use(middleware);
    else
      fastify.addHook('onRequest', (request, reply, done) =>
        middleware(request.raw, reply.raw, done),
      );
  }

  private coverRequests(queries: QueryCache): void {
    queries.traffic.countsRequests = queries.traffic.hasCovers = true;
    (this.host.httpAdapter.getHttpServer() as NodeJS.EventEmitter).prependListener(
      'request',
      (request: IncomingMessage) => {
        if (!isReadMethod(request.method)) this.arrivedAs.set(request, request.method);
      },
    );
    this.use((request, response, next) => {
      if (!this.changesProtocol(request))
        return new RequestCover(queries, request, response, this.verdictOn(request)).run(next);
      queries.traffic.noteRequest(NEST_REASONS.changesProtocol);
      next();
    });
    this.fastify?.addHook('preValidation', (request, _reply, done) => {
      this.requestCover()?.findBodyIn(request);
      done();
    });
  }

  private verdictOn(request: IncomingMessage): RequestVerdict {
    if (!this.options) return NEST_REASONS.notDecorated;
    try {
      const isRead = this.options.when?.(request);
      return isRead === undefined || isRead === true ? isRead : NEST_REASONS.refusedByWhen;
    } catch (error) {
      this.registry.calls.report(error);
      return NEST_REASONS.refusedByWhen;
    }
  }

  private judge(context: ExecutionContext): void {
    const kind = context.getType<string>();
    // Nest also gives the type 'http' to a handler that a library calls by itself.
    const isRoute =
      kind === 'http' &&
      isRecord(context.getArgByIndex<{ headers?: unknown } | undefined>(0)?.headers);
    if (!isRoute && kind !== 'graphql') return;
    const cover = this.requestCover();
    if (markOf(UNCACHED, context)) {
      bypassFromHere();
      cover?.noteUncached();
    } else if (isRoute) cover?.enterRoute(context.getHandler(), markOf(COVERED, context));
    else cover?.enterOperation(isReadRequest(context));
  }

  /** Node answers an offer of HTTP/2 as an ordinary request. */
  private changesProtocol(request: IncomingMessage & { originalMethod?: string }): boolean {
    const {
      method,
      originalMethod = method,
      headers: { upgrade = 'h2c' },
    } = request;
    return upgrade !== 'h2c' || (this.arrivedAs.get(request) ?? originalMethod) !== method;
  }

  private requestCover(): RequestCover | undefined {
    return this.queries?.covers().find((cover) => cover instanceof RequestCover);
  }
}
