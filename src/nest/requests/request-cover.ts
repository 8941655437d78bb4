import type { IncomingMessage, ServerResponse } from 'node:http';
import {
  type CachedQueriesOptions,
  parseTtl,
  type QueryCache,
  QueryCover,
  type Reason,
  REASONS,
} from '../../adapter-api.js';
import { NEST_REASONS } from '../reasons.js';
import { asksForEntities, holdsOnlyQueries } from './graphql-body.js';
import { isReadMethod } from './request-kind.js';

/** Where a request may hold several GraphQL operations: Express's request, or Fastify's. */
export interface HasBody {
  readonly body?: unknown;
}

/** What decides whether a request is covered, before its handler is known. `true`, a reason against it, or undefined for its method. */
export type RequestVerdict = true | Reason | undefined;

/** The place of what middleware reads, and of all that GraphQL's resolvers do, which run side by side. */
const BEFORE_HANDLER = 'any request';

/** The cover of one HTTP request. It applies at once to one that is known to read, and otherwise from its guards on, if they show that. */
export class RequestCover extends QueryCover {
  /** Sockets and timers keep a cover alive, so it lets go of these at its end. */
  private http: { request: IncomingMessage; response: ServerResponse; parsed: HasBody } | undefined;
  private readonly method: string | undefined;
  /** Why it does not apply. */
  private refusal: Reason | undefined;
  /** It may yet turn out to be a GraphQL query. */
  private mayBeQuery: boolean;
  private hasSeenBody = false;

  constructor(
    private readonly queries: QueryCache,
    request: IncomingMessage,
    response: ServerResponse,
    verdict: RequestVerdict,
  ) {
    super(queries, BEFORE_HANDLER);
    this.http = { request, response, parsed: request as HasBody };
    this.method = request.method;
    const isRead = verdict === true || (verdict === undefined && isReadMethod(this.method));
    this.refusal = isRead ? undefined : (verdict ?? NEST_REASONS.notGet(String(this.method)));
    this.mayBeQuery = !isRead && verdict === undefined;
    const end = (): void => this.end();
    response.on('finish', end).on('close', end);
  }

  override get applies(): boolean {
    if (this.http === undefined) return false;
    this.lookForEntities();
    const { request, response } = this.http;
    return (
      this.refusal === undefined &&
      request.method === this.method &&
      !response.headersSent &&
      !request.socket?.destroyed
    );
  }

  override end(): void {
    if (this.open) this.queries.traffic.noteRequest(this.refusal);
    super.end();
    this.http = undefined;
  }

  findBodyIn(parsed: HasBody): void {
    if (this.http !== undefined) this.http.parsed = parsed;
  }

  /**
   * A route's guards are about to run.
   * @param options - Of the @CachedQueries on its handler or its controller.
   */
  enterRoute(handler: object, options: CachedQueriesOptions | undefined): void {
    this.place = handler;
    if (options !== undefined)
      [this.refusal, this.ttl, this.mode] = [
        undefined,
        parseTtl(options.ttl),
        options.mode ?? 'on',
      ];
    else if (this.mayBeQuery) this.refuse(NEST_REASONS.notGet(String(this.method)));
    else if (this.refusal !== undefined) this.end();
  }

  /** A resolver of a GraphQL operation is about to run. */
  enterOperation(isQuery: boolean): void {
    const isAlone = isReadMethod(this.method) || holdsOnlyQueries(this.http?.parsed.body);
    if (!isQuery || !isAlone) this.refuse(NEST_REASONS.mayMutate);
    else if (this.mayBeQuery) this.refusal = undefined;
  }

  /** It stays open, so that its statements are counted under that reason too. */
  noteUncached(): void {
    [this.refusal, this.mayBeQuery] = [REASONS.inUncached, false];
  }

  private refuse(reason: Reason): void {
    this.refusal = reason;
    this.end();
  }

  private lookForEntities(): void {
    const body = this.mayBeQuery && !this.hasSeenBody ? this.http?.parsed.body : undefined;
    if (body === undefined) return;
    this.hasSeenBody = true;
    if (asksForEntities(body)) this.refusal = undefined;
  }
}
