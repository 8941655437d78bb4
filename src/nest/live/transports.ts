/* A live result in the form that each of Nest's transports takes. */
import type { ServerResponse } from 'node:http';
import type { ExecutionContext } from '@nestjs/common';
import { Observable, of } from 'rxjs';
import {
  backgroundSleep,
  defer,
  type Deferred,
  isRecord,
  type LiveObserver,
} from '../../adapter-api.js';

/** Gives the function that unsubscribes. */
export type Subscribe = (observer: LiveObserver) => () => void;
export type Transport = (subscribe: Subscribe, context: ExecutionContext) => Observable<unknown>;

/** How often a client that has not read its last value is looked at. */
const POLL_MS = 50;

/** The parts of a client of `ws`, and of Socket.IO, that show what it has yet to read. */
interface SocketClient {
  readonly bufferedAmount?: number;
  readonly conn?: { readonly writeBuffer?: readonly unknown[] };
}

/** Undefined if the handler is of no kind that can send more than one value. */
export function transportOf(handler: object): Transport | undefined {
  const mark = (key: string): unknown => Reflect.getMetadata(key, handler);
  if (mark('__sse__')) return asEvents;
  if (mark('websockets:message_mapping')) return asMessages;
  return mark('graphql:resolver_type') === 'Subscription' ? asIterator : undefined;
}

const asEvents: Transport = (subscribe, context) => {
  const reply = context.switchToHttp().getResponse<ServerResponse & { raw?: ServerResponse }>();
  // Nest leaves out data that is null, and some versions of it all that is falsy. A client then gets no event.
  const eventOf = (value: unknown): object => ({
    data: typeof value === 'object' && value !== null ? value : JSON.stringify(value ?? null),
  });
  return paced(subscribe, eventOf, () => (reply.raw ?? reply).writableNeedDrain);
};

const asMessages: Transport = (subscribe, context) => {
  const client = context.switchToWs().getClient<SocketClient>();
  const event: unknown = Reflect.getMetadata('message', context.getHandler());
  // Anything else would be dropped, or under Socket.IO be an acknowledgement, of which there is only one.
  const messageOf = (data: unknown): unknown =>
    isRecord(data) && 'event' in data && 'data' in data ? data : { event, data: data ?? null };
  const isBehind = (): boolean =>
    (client.bufferedAmount ?? client.conn?.writeBuffer?.length ?? 0) > 0;
  return paced(subscribe, messageOf, isBehind);
};

const asIterator: Transport = (subscribe, context) => {
  const { fieldName } = context.getArgByIndex<{ fieldName: string }>(3);
  return of(new LiveIterator(subscribe, (value) => ({ [fieldName]: value })));
};

function paced(
  subscribe: Subscribe,
  wrap: (value: unknown) => unknown,
  isBehind: () => boolean,
): Observable<unknown> {
  return new Observable((subscriber) => {
    const caughtUp = async (): Promise<void> => {
      while (isBehind() && !subscriber.closed) await backgroundSleep(POLL_MS);
    };
    return subscribe({
      next: (value) => subscriber.next(wrap(value)),
      error: (error) => subscriber.error(error),
      complete: () => subscriber.complete(),
      whenReady: () => (isBehind() ? caughtUp() : undefined),
    });
  });
}

const DONE: IteratorResult<unknown> = { done: true, value: undefined };

/** Runs only while its consumer waits for a value, and so holds none. */
class LiveIterator implements AsyncIterableIterator<unknown> {
  private readonly asked: Deferred<IteratorResult<unknown>>[] = [];
  private nextAsk: Deferred<void> | undefined;
  private unsubscribe: (() => void) | undefined;
  private isDone = false;

  constructor(
    private readonly subscribe: Subscribe,
    private readonly wrap: (value: unknown) => unknown,
  ) {}

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<unknown>> {
    if (this.isDone) return Promise.resolve(DONE);
    const ask = defer<IteratorResult<unknown>>();
    this.asked.push(ask);
    this.nextAsk?.resolve();
    this.unsubscribe ??= this.subscribe({
      next: (value) => this.asked.shift()?.resolve({ done: false, value: this.wrap(value) }),
      error: (error) => (this.asked.shift()?.reject(error), this.end()),
      complete: () => this.end(),
      whenReady: () => (this.asked.length > 0 ? undefined : (this.nextAsk = defer()).promise),
    });
    return ask.promise;
  }

  return(): Promise<IteratorResult<unknown>> {
    this.end();
    return Promise.resolve(DONE);
  }

  private end(): void {
    this.isDone = true;
    this.unsubscribe?.();
    for (const ask of this.asked.splice(0)) ask.resolve(DONE);
  }
}
