import type { IncomingMessage, ServerResponse } from 'node:http';
import { isRecord, type QueryCache, QueryCover } from '../../adapter-api.js';
import { isReadMethod } from '../binding/request-kind.js';

/** Where a request may hold several GraphQL operations: Express's request, or Fastify's. */
export interface HasBody {
  readonly body?: unknown;
}

/** No document can hold such an operation without this word. Where it means something else, that only costs hits. */
const WRITING_OPERATION = /\b(?:mutation|subscription)\b/;

/** The place of what middleware reads, and of all that GraphQL's resolvers do, which run side by side. */
const BEFORE_HANDLER = 'any request';

/** The cover of one HTTP request. It applies to a GET or HEAD at once, and to a GraphQL query from its guards on. */
export class RequestCover extends QueryCover {
  /** Sockets and timers keep a cover alive, so it lets go of these at its end. */
  private http: { request: IncomingMessage; response: ServerResponse; parsed: HasBody } | undefined;
  private readonly method: string | undefined;
  private isRead: boolean;

  constructor(cache: QueryCache, request: IncomingMessage, response: ServerResponse) {
    super(cache, BEFORE_HANDLER);
    this.http = { request, response, parsed: request as HasBody };
    this.method = request.method;
    this.isRead = isReadMethod(request.method);
    const end = (): void => this.end();
    response.once('finish', end).once('close', end);
  }

  override get applies(): boolean {
    if (!this.isRead || this.http === undefined) return false;
    const { request, response } = this.http;
    return request.method === this.method && !response.headersSent && !request.socket?.destroyed;
  }

  override end(): void {
    super.end();
    this.http = undefined;
  }

  findBodyIn(parsed: HasBody): void {
    if (this.http !== undefined) this.http.parsed = parsed;
  }

  /** A resolver of a GraphQL query is about to run. */
  enterQuery(): void {
    if (this.isRead) return;
    if (holdsOnlyQueries(this.http?.parsed.body)) this.isRead = true;
    else this.end();
  }
}

/** The operations of a batch run side by side, so a mutation's guard may come too late for a query's first read. */
function holdsOnlyQueries(body: unknown): boolean {
  if (!Array.isArray(body)) return isRecord(body);
  return body.every(
    (item) =>
      isRecord(item) && typeof item.query === 'string' && !WRITING_OPERATION.test(item.query),
  );
}
