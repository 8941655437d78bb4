import type { Socket } from 'node:net';
import { isDeepStrictEqual } from 'node:util';
import { defer } from '../../../adapter-api.js';
import { withReport } from '../../trace-ids.js';
import { withType } from '../../typed-value.js';
import {
  type ConnectOptions,
  ENDS_CONNECTION,
  type ExchangeStage,
  LONGEST_SILENCE_MS,
  TAKEN,
  type WatchedConnection,
} from '../connection.js';
import { Exchange, type SentText, type WireQuery } from '../exchange.js';
import type { DriverListeners } from '../listeners.js';
import { areReadAlike, type RecordedAnswer } from '../recorded-answer.js';
import type { FollowedQuery } from './followed-query.js';
import { closesIn, flightsIn, MessageReader, replyTo, rowsIn, SYNC } from './messages.js';
import { type SocketObserver, TappedSocket } from './tapped-socket.js';
import { type Execution, type Leg, type Prepared, Trip, Trips } from './trips.js';

/** The flights that run one statement to its end, perhaps after closing others, and the one that only has it described first. */
const RUNS_ONE = /^C*(?:Q|BES|PDBES)$/;
const DESCRIBES_FIRST = 'PDH';
/** Notices, settings and notifications come at any time. */
const UNASKED = 'NSA';

/**
 * One connection, as its socket shows it. The protocol says for certain what ran, with which values and in which
 * transaction, whatever the driver makes of it. It is reported only once a query of postgres.js has claimed it.
 */
export class WireConnection implements WatchedConnection, SocketObserver {
  connect!: ConnectOptions;
  traits: readonly unknown[] = [];
  pid = 0;
  secret = 0;
  reported: Readonly<Record<string, string>> = {};
  lastActive = performance.now();
  isInTransaction = false;
  wasInUse = false;
  isClaimed = false;
  /** It has closed, or is no longer read. */
  isGone = false;
  isEnding = false;
  isBroken = false;
  /** Resolves when the server has accepted or refused the login. */
  readonly loggedIn = defer<void>();
  onClosed: (() => void) | undefined;
  readonly trips = new Trips();
  private readonly tapped: TappedSocket;
  /** What the driver has written, and the server not been sent yet. */
  private readonly held: Leg[] = [];
  private readonly inFlight: Trip[] = [];
  private lookedUp: Leg | undefined;
  private isReady = false;
  private isEndNear = false;

  constructor(
    readonly socket: Socket,
    readonly login: Readonly<Record<string, string>>,
    private readonly listeners: DriverListeners,
  ) {
    this.tapped = new TappedSocket(socket, this);
  }

  get unanswered(): Exchange[] {
    return this.inFlight.map(({ exchange }) => exchange);
  }

  /** @param instance - Tells its instance from others, whose serializers may differ. */
  claim(connect: ConnectOptions, instance: number): void {
    const { remoteAddress, remotePort } = this.socket;
    [this.connect, this.traits] = [connect, ['postgres.js', instance, remoteAddress, remotePort]];
    this.isClaimed = true;
    this.listeners.tell((listener) => listener.opened(this));
  }

  /** The driver gives a query's caller an error, perhaps before the server has answered. */
  abandon({ exchange }: FollowedQuery): void {
    if (!exchange.error && this.unanswered.includes(exchange)) this.step('abandoned', exchange);
  }

  sendAside(text: string): Promise<void> | undefined {
    const isBusy = this.inFlight.length + this.held.length > 0 || this.isInTransaction;
    return isBusy || this.isGone ? undefined : this.tapped.sendAside(text);
  }

  written(chunk: unknown): boolean {
    if (!this.isReady) return false;
    this.held.push(...flightsIn(chunk as Buffer).map((flight) => this.trips.legOf(flight)));
    this.sendHeld();
    return true;
  }

  hear(bytes: Buffer, start: number, end: number): boolean {
    const type = String.fromCharCode(bytes[start] as number);
    const trip = this.inFlight[0];
    if (type === 'D') {
      trip?.exchange.recorder?.addMessage(bytes, start, end, rowsIn);
      if (trip?.exchange.takesRows) trip.exchange.addRow(new MessageReader(bytes, start).row());
    } else {
      this.hearOfConnection(type, new MessageReader(bytes, start));
      if (trip) this.hearOfTrip(trip, type, new MessageReader(bytes, start));
    }
    // Some versions give the caller its result at the command's tag, which comes before the commit.
    if (!UNASKED.includes(type))
      this.isEndNear = (type === 'C' || type === 'E') && !!trip?.isSynced;
    return this.isEndNear;
  }

  interrupted(isBroken: boolean): void {
    this.isBroken ||= isBroken && !this.isEnding;
    this.isEnding ||= !this.isBroken;
    for (const exchange of this.unanswered) this.step('abandoned', exchange);
  }

  closed(): void {
    this.isGone = true;
    this.loggedIn.resolve();
    this.onClosed?.();
    if (this.isClaimed) this.listeners.tell((listener) => listener.lost(this));
    this.inFlight.length = this.held.length = 0;
    Reflect.deleteProperty(this.socket, TAKEN);
  }

  /** A socket that nobody has claimed may be a relay's, which writes messages in pieces. */
  broke(error: unknown): void {
    this.isGone = true;
    this.loggedIn.resolve();
    if (this.isClaimed) this.listeners.tell((listener) => listener.broke(error));
  }

  private step(stage: ExchangeStage, exchange: Exchange): void {
    if (this.isClaimed) this.listeners.step(this, stage, exchange);
  }

  private sendHeld(): void {
    const out: Buffer[] = [];
    for (let leg = this.held[0]; leg !== undefined; leg = this.held[0]) {
      const { trip } = leg;
      if (trip && !this.clear(trip, leg)) break;
      this.held.shift();
      this.lookedUp = undefined;
      const bytes = trip?.answer ? this.replay(trip, leg, trip.answer) : this.depart(leg);
      if (bytes) out.push(bytes);
    }
    if (out.length > 0)
      this.tapped.send(out.length === 1 ? (out[0] as Buffer) : Buffer.concat(out));
  }

  /**
   * Looks a covered query up, and says whether its leg may go now. The session is known only where no more than plain
   * reads are in flight, and an answer from memory has to come after theirs.
   */
  private clear(trip: Trip, leg: Leg): boolean {
    const { exchange } = trip;
    if (!exchange.isCovered || !exchange.isWhole) return true;
    const ahead = trip.hasLeft ? [] : this.inFlight;
    // What ends a cursor or a `COPY` would be held behind it.
    if (ahead.some((it) => it.query && !it.exchange.isWhole)) {
      exchange.isCovered = false;
      return true;
    }
    if (this.lookedUp !== leg) {
      if (!ahead.every((it) => it.isSynced && it.exchange.recorder)) return false;
      this.lookedUp = leg;
      this.lookUp(trip, leg);
    }
    return ahead.length === 0 || trip.answer === undefined;
  }

  private lookUp(trip: Trip, leg: Leg): void {
    if (trip.answer && /[PQ]/.test(leg.signature)) {
      // The driver has given the query up, and sends another statement in its place.
      [trip.answer, trip.hasLeft, trip.exchange] = [undefined, false, new Exchange(false)];
      return;
    }
    if (trip.isUnchanged || this.reported.client_encoding !== 'UTF8') return;
    const query = this.queryOf(trip, leg);
    const answer = query && this.listeners.answer(this, trip.exchange, query);
    const statement = leg.runs[0]?.statement;
    // The driver reads a prepared statement's rows by the description that it has.
    if (!answer || (statement?.fields && !areReadAlike(statement.fields, answer.fields))) return;
    trip.answer = answer;
    trip.exchange.requests.push(query);
    this.step('replayed', trip.exchange);
  }

  private queryOf(
    trip: Trip,
    { signature, runs: [run], described: [parsed] }: Leg,
  ): WireQuery | undefined {
    if (signature === DESCRIBES_FIRST && parsed?.name === '') {
      const textOfValues = (trip.query as FollowedQuery).pinValues();
      const values = textOfValues();
      const isUnchanged = (): boolean => textOfValues() === values;
      trip.isUnchanged = isUnchanged;
      if (values === undefined) return undefined;
      return {
        text: parsed.text as string,
        parameters: [values],
        formats: `values ${parsed.types.join()}`,
      };
    }
    if (!RUNS_ONE.test(signature) || run?.text === undefined || run.isBinary) return undefined;
    const { text, parameters, statement } = run;
    // The server has to get a statement that is being given a name.
    const mustBeSent = !!statement?.name && (trip.hasLeft || statement === parsed);
    if (statement?.name && !mustBeSent && !this.isCurrent(statement)) return undefined;
    return { text, parameters, formats: statement?.types.join() ?? '', mustBeSent };
  }

  private isCurrent({ reported }: Prepared): boolean {
    return reported === this.reported || isDeepStrictEqual(reported, this.reported);
  }

  /** Returns what the server is sent instead, if anything. */
  private replay(trip: Trip, leg: Leg, answer: RecordedAnswer): Buffer | undefined {
    trip.hasLeft = true;
    // The driver has forgotten the statements that it closes, and may use their names again.
    const closes = closesIn(leg);
    const isPinged =
      leg.endsExchange &&
      (closes.length > 0 || performance.now() - this.lastActive >= LONGEST_SILENCE_MS);
    this.tapped.reply(replyTo(leg, answer, !isPinged));
    if (!isPinged) return closes.length > 0 ? closes : undefined;
    this.inFlight.push(new Trip(undefined));
    return Buffer.concat([closes, SYNC]);
  }

  private depart({ trip, bytes, described, runs, endsExchange }: Leg): Buffer {
    if (trip === undefined) return bytes;
    const { exchange } = trip;
    if (!trip.hasLeft) this.inFlight.push(trip);
    trip.hasLeft = true;
    trip.isSynced = endsExchange;
    trip.describing.push(...described);
    trip.binding.push(...runs);
    const isFirstRun = exchange.requests.length === 0 && runs.length > 0;
    exchange.requests.push(...runs.map(requestOf));
    if (!isFirstRun) return bytes;
    this.step('sent', exchange);
    this.tapped.requests.mind(exchange);
    if (trip.isUnchanged?.() === false) exchange.recorder?.giveUp();
    return bytes;
  }

  private hearOfConnection(type: string, body: MessageReader): void {
    if (type === 'K') [this.pid, this.secret] = [body.int32(), body.int32()];
    if (type === 'S') this.reported = withReport(this.reported, body.text(), body.text());
    if (type === 'E') this.isBroken ||= ENDS_CONNECTION.test(body.error().code ?? '');
    if (type !== 'Z') return;
    this.isInTransaction = body.char() !== 'I';
    this.lastActive = performance.now();
    this.isReady = true;
    this.loggedIn.resolve();
  }

  private hearOfTrip(trip: Trip, type: string, body: MessageReader): void {
    const { exchange, describing } = trip;
    switch (type) {
      case 't':
        if (describing[0]) describing[0].parameterTypes = body.list(() => body.oid());
        return;
      case 'T':
      case 'n': {
        const [statement, fields] = [describing.shift(), type === 'T' ? body.fields() : []];
        if (statement) Object.assign(statement, { fields, reported: this.reported });
        else exchange.describe(fields);
        return;
      }
      case '2': {
        const run = trip.binding.shift() as Execution;
        // The server may have read its literals anew.
        if (run.statement && !this.isCurrent(run.statement)) run.statement.reported = undefined;
        return bind(exchange, run);
      }
      case 'C':
        return exchange.complete(body.text());
      case 'N':
        // A replay would leave it out.
        return exchange.recorder?.giveUp();
      case 'E':
        if (exchange.error) return;
        exchange.error = body.error();
        return this.step('failed', exchange);
      case 'Z':
        return this.finish(trip, body.char());
    }
  }

  private finish({ exchange, query }: Trip, status: string): void {
    this.inFlight.shift();
    exchange.status = status;
    this.step('finished', exchange);
    this.tapped.results.mind(exchange);
    this.wasInUse = this.isClaimed;
    const isLast = this.inFlight.length + this.held.length === 0;
    if (query && exchange.error && exchange.isWhole && isLast) this.trips.expectFirst(query);
    this.sendHeld();
  }
}

function requestOf({ text, parameters, statement }: Execution): SentText {
  return { text, parameters: parameters.map((value, i) => withType(value, statement?.types[i])) };
}

/** The rows that follow are those of this statement. */
function bind(exchange: Exchange, { statement, isBinary }: Execution): void {
  const { fields, parameterTypes = [] } = statement ?? {};
  if (exchange.recorder) exchange.recorder.parameterTypes = parameterTypes;
  if (fields === undefined || isBinary) exchange.recorder?.giveUp();
  if (fields)
    exchange.describe(isBinary ? fields.map((it) => ({ ...it, format: 'binary' })) : fields);
}
