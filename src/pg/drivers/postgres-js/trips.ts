import { Exchange, type SentText } from '../exchange.js';
import type { RecordedAnswer } from '../recorded-answer.js';
import type { FollowedQuery } from './followed-query.js';
import type { Flight, WireField } from './messages.js';

/** A statement that the driver has had parsed, with what the server has said of it. */
export interface Prepared {
  readonly name: string;
  readonly text: string | undefined;
  /** The types that the driver gives its parameters. */
  readonly types: readonly number[];
  parameterTypes?: readonly number[];
  fields?: readonly WireField[];
  /** The connection's reported settings when it was parsed, which is when its literals were read. Gone once it has run under others. */
  reported?: object | undefined;
}

/** A statement that is to run. */
export interface Execution extends SentText {
  readonly parameters: readonly (string | Buffer | null)[];
  /** Undefined for a simple query. */
  readonly statement: Prepared | undefined;
  readonly isBinary: boolean;
}

/** One exchange on the wire. */
export class Trip {
  exchange: Exchange;
  /** What the server has yet to describe, and to bind. */
  readonly describing: Prepared[] = [];
  readonly binding: Execution[] = [];
  hasLeft = false;
  isSynced = false;
  /** Set while it is answered from memory. */
  answer: RecordedAnswer | undefined;
  /** For one that was looked up by its values: whether those are still the same. */
  isUnchanged: (() => boolean) | undefined;

  constructor(readonly query: FollowedQuery | undefined) {
    this.exchange = query?.takeExchange() ?? new Exchange(false);
  }
}

/** A flight, with its trip and the statements that its names stood for when it was written. */
export interface Leg extends Flight {
  /** Undefined for what belongs to no exchange, such as the data of a `COPY`. */
  readonly trip: Trip | undefined;
  readonly described: readonly Prepared[];
  readonly runs: readonly Execution[];
}

/** Sorts what one connection writes into trips, and finds whose each is. */
export class Trips {
  /** The trip that has not been ended by a `Sync`. */
  open: Trip | undefined;
  private readonly prepared = new Map<string, Prepared>();
  /** The queries that the driver has given this connection and not written yet, in its order. */
  private readonly expected = new Set<FollowedQuery>();

  expect(query: FollowedQuery): void {
    this.expected.delete(query);
    this.expected.add(query);
  }

  /** Version 4 may send a failed query again before all others, and does not say so. */
  expectFirst(query: FollowedQuery): void {
    const others = [...this.expected];
    this.expected.clear();
    for (const each of [query, ...others]) this.expected.add(each);
  }

  legOf(flight: Flight): Leg {
    const [described, runs]: [Prepared[], Execution[]] = [[], []];
    for (const message of flight.messages) {
      if (message.type === 'P') {
        const { name, text, types } = message;
        this.prepared.set(name, { name, text, types });
      } else if (message.type === 'B') {
        const statement = this.statement(message.name);
        const isBinary = message.formats.some(Boolean);
        runs.push({ text: statement.text, parameters: message.parameters, statement, isBinary });
      } else if (message.type === 'Q') {
        runs.push({ text: message.text, parameters: [], statement: undefined, isBinary: false });
      } else if (message.type === 'D' && message.name !== undefined) {
        described.push(this.statement(message.name));
      } else if (message.type === 'C' && message.name !== undefined) {
        this.prepared.delete(message.name);
      }
    }
    // A description that is asked for with a `Sync` is no query's.
    const first = runs[0] ?? (flight.endsExchange ? undefined : described[0]);
    // A lone `Close` has no answer of its own to wait for.
    if (/[PBDESQ]/.test(flight.signature)) this.open ??= new Trip(this.take(first?.text));
    const leg = { ...flight, trip: this.open, described, runs };
    if (flight.endsExchange) this.open = undefined;
    return leg;
  }

  private statement(name: string): Prepared {
    return this.prepared.get(name) ?? { name, text: undefined, types: [] };
  }

  /** The driver also sends statements of its own, which nobody expects. */
  private take(text: string | undefined): FollowedQuery | undefined {
    for (const query of text === undefined ? [] : this.expected) {
      if (query.isSettled) this.expected.delete(query);
      else if (query.text === text) return (this.expected.delete(query), query);
    }
    return undefined;
  }
}
