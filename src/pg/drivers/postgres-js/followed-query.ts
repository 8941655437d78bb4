import { AsyncResource } from 'node:async_hooks';
import { isDate } from 'node:util/types';
import { Exchange } from '../exchange.js';
import type { BackendKey, JsQuery } from './internals.js';

const MAX_ITEMS = 10_000;

/** A query from its caller's `await` on, which ties what goes over a socket to that caller. */
export class FollowedQuery {
  readonly exchange: Exchange;
  /** Its exchange has been given to a connection. A retry gets another. */
  isUsed = false;
  /** The driver will not send it any more. */
  isSettled = false;

  constructor(
    private readonly query: JsQuery,
    isPart: boolean,
  ) {
    const { cursorFn, streaming, onlyDescribe } = query;
    this.exchange = new Exchange(!(cursorFn ?? streaming ?? onlyDescribe) && !isPart);
  }

  get text(): string | undefined {
    return this.query.string ?? this.query.built?.text;
  }

  /** Call it in the caller's context. */
  follow(placed: (key: BackendKey, isNewTrip: boolean) => void): void {
    const { query } = this;
    let { state } = query;
    let caller: AsyncResource | undefined = new AsyncResource('PgQuery');
    const set = (key: BackendKey): void => {
      state = key;
      // What a callback for rows reads belongs to its caller's load.
      for (const name of ['cursorFn', 'forEachFn'] as const)
        if (caller && query[name]) query[name] = caller.bind(query[name]);
      caller = undefined;
      // A cursor is given to its connection again for each step.
      placed(key, !(this.isUsed && query.cursorFn));
    };
    Object.defineProperty(query, 'state', { get: () => state, set });
  }

  takeExchange(): Exchange {
    const exchange = this.isUsed ? new Exchange(false) : this.exchange;
    this.isUsed = true;
    return exchange;
  }

  /**
   * The driver makes texts of the parameters only once the server has described the statement. This gives a
   * function for a text of their values that decides those texts, or undefined where that is not certain.
   */
  pinValues(): () => string | undefined {
    const values = [...(this.query.parameters ?? [undefined])];
    return () => textOf(values, 0);
  }
}

function textOf(value: unknown, depth: number): string | undefined {
  if (value === null) return 'null';
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'number' || typeof value === 'boolean')
    return Object.is(value, -0) ? '-0' : String(value);
  const { constructor } = (Object.getPrototypeOf(value ?? 0) ?? {}) as object;
  if (constructor === Buffer) return `<${(value as Buffer).toString('base64')}>`;
  if (constructor?.name === 'Date' && isDate(value)) return `@${value.getTime()}`;
  if (!Array.isArray(value) || value.length > MAX_ITEMS || depth > 2) return undefined;
  const items = Array.from(value, (item) => textOf(item, depth + 1));
  return items.includes(undefined) ? undefined : `[${items.join()}]`;
}
