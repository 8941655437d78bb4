import {
  DATABASE,
  type DatabaseHost,
  type DatabaseReading,
  type Snapshot,
} from '../../core/outside/database/cache-database.js';
import type { Feed } from '../feed/feed.js';
import type { Control, Statement } from '../sql/statement.js';
import type { Database, Defaults, Login } from './database.js';
import type { LostWrites } from './lost-writes.js';
import { accessOf } from './own-client.js';
import type { Places } from './places.js';
import { reportRead } from './reads.js';
import { Settings } from './settings.js';
import { Standpoint } from './standpoint.js';
import { Transaction } from './transaction.js';
import type { Scope, Understandings, Understood } from './understandings.js';
import type { Exchange, Reply, Request } from './wire/exchange.js';
import type { Link } from './wire/link.js';

/** What the sessions of one watcher share. */
export interface Shared {
  readonly host: DatabaseHost;
  readonly understandings: Understandings;
  readonly places: Places;
  readonly lostWrites: LostWrites;
  readonly feed: Feed | undefined;
  readonly schemaChanged: () => void;
}

/** An exchange, with what one watcher knows of it. */
export interface Call {
  readonly exchange: Exchange;
  readonly reading: DatabaseReading | undefined;
  /** For the transactions that it begins. */
  snapshots?: Snapshot[];
  meaning?: { readonly scope: Scope; readonly texts: readonly Understood[] };
}

const begins = (control: Control): boolean =>
  control.kind === 'begin' || ('chain' in control && control.chain);

/** Errors of syntax, of rights and of an aborted transaction come before a statement runs. */
const hasNotRun = ({ error }: Exchange): boolean =>
  error?.where === undefined && /^(42...|25P02)$/.test(error?.code ?? '');

/** Turns the exchanges of one connection into dependencies and writes. */
export class Session {
  readonly #login: Login;
  readonly #settings: Settings;
  #defaults: Defaults | undefined;
  #standpoint: Standpoint | undefined;
  #transaction: Transaction;
  /** It was in use before it was watched, and no answer has told since whether it is idle. */
  #mayBeInTransaction: boolean;

  constructor(
    private readonly shared: Shared,
    private readonly link: Link,
    private readonly database: Database,
  ) {
    this.#mayBeInTransaction = link.client.hasExecuted === true;
    this.#settings = new Settings(!this.#mayBeInTransaction);
    this.#login = database.enter(accessOf(link));
    this.#transaction = this.#newTransaction();
  }

  sent(call: Call): void {
    const { exchange } = call;
    if (call.reading) exchange.keepsRows = true;
    this.#understand(call).forEach(({ onlyReads, statements }, i) => {
      if (onlyReads) return;
      for (const statement of statements) {
        if (statement.writeUsesRows) exchange.keepsRows = true;
        if (!statement.controls(exchange.requests[i]?.parameters).some(begins)) continue;
        (call.snapshots ??= []).push(this.shared.host.snapshot());
      }
    });
  }

  /** Whether an exchange that is on its way may make a write visible. */
  mayCommit(call: Call): boolean {
    const { isExplicit } = this.#transaction;
    return this.#understand(call).some(({ statements }, i) =>
      statements.some(
        (statement) =>
          (statement.writes && (!isExplicit || statement.warning !== undefined)) ||
          statement.controls(call.exchange.requests[i]?.parameters).some(isCommit),
      ),
    );
  }

  /** Its caller is about to hear of an error, and the server has not said yet how things stand. */
  interrupted(call: Call, isAnswered: boolean): void {
    const { exchange } = call;
    const ran = exchange.replies.length + (hasNotRun(exchange) ? 0 : 1);
    call.reading?.caveat('never');
    this.#understand(call).forEach(({ statements }, i) => {
      const mayHaveRun = isAnswered && exchange.requests.length === 1 ? ran : Infinity;
      for (const statement of statements.slice(0, mayHaveRun)) {
        if (statement.writes)
          this.#transaction.touch(statement.touched(exchange.requests[i]?.parameters));
      }
    });
    if (this.#mayBeInTransaction) this.#transaction.touch([DATABASE]);
    const mayCommit = this.mayCommit(call);
    // A procedure can commit before it fails. A `COMMIT` that the server refuses has not.
    if (!this.#transaction.isExplicit || exchange.replies.length > 0)
      this.#transaction.mayHaveCommitted = true;
    if (mayCommit && !isAnswered) this.#transaction.doubt();
    else this.#transaction.hold();
  }

  finished(call: Call): void {
    const { exchange } = call;
    const texts = this.#understand(call);
    if (exchange.error) call.reading?.caveat('never');
    if (this.#mayBeInTransaction) this.#inherit(call, texts);
    texts.forEach((text, i) => this.#account(call, text, exchange.requests[i] as Request));
    for (const snapshot of call.snapshots ?? []) snapshot.release();
    if (exchange.status === 'I') return this.#end(!exchange.error);
    this.#transaction.isExplicit = true;
    this.#transaction.hold();
  }

  /** Those of its calls that were on their way have been interrupted. */
  lost(unanswered: readonly Call[]): void {
    const transaction = this.#transaction;
    this.#login.connections--;
    for (const call of unanswered) for (const snapshot of call.snapshots ?? []) snapshot.release();
    if (!transaction.hasWritten || !unanswered.some((call) => this.mayCommit(call))) {
      return transaction.end(false);
    }
    transaction.doubt();
    this.shared.lostWrites.add(transaction, this.#login.access, this.link.client.processID ?? 0);
  }

  /** Nobody will hear how its transaction ends. */
  close(): void {
    this.#end(true);
  }

  #newTransaction(): Transaction {
    return new Transaction(this.shared.host, this.database, this.shared.schemaChanged);
  }

  #end(hasCommitted: boolean): void {
    const transaction = this.#transaction;
    this.#transaction = this.#newTransaction();
    this.#settings.endTransaction(hasCommitted);
    transaction.end(hasCommitted);
  }

  get #view(): Standpoint {
    const { database } = this;
    // A later `ALTER ROLE … SET` does not reach a connection that is open.
    const defaults = (this.#defaults ??= this.#login.defaults);
    if (!database.catalog || !defaults) database.need(this.#login);
    if (this.#standpoint?.holds(database, defaults, this.#settings)) return this.#standpoint;
    const { understandings } = this.shared;
    return (this.#standpoint = new Standpoint(database, defaults, this.#settings, understandings));
  }

  #understand(call: Call): readonly Understood[] {
    const { scope } = this.#view;
    const { requests } = call.exchange;
    if (call.meaning?.scope !== scope || call.meaning.texts.length !== requests.length) {
      const texts = requests.map(({ text }) => this.shared.understandings.of(text, scope));
      call.meaning = { scope, texts };
    }
    return call.meaning.texts;
  }

  /** A transaction that began unseen may have written anything. */
  #inherit({ exchange }: Call, texts: readonly Understood[]): void {
    this.#mayBeInTransaction = false;
    const [first] = texts[0]?.statements[0]?.controls(exchange.requests[0]?.parameters) ?? [];
    if (first?.kind === 'begin') return;
    if (exchange.status !== 'I' || exchange.replies.some(({ tag }) => tag === 'COMMIT')) {
      this.#transaction.touch([DATABASE]);
    }
  }

  #account(call: Call, text: Understood, { parameters }: Request): void {
    const { exchange, reading } = call;
    const view = this.#view;
    const isStandby = this.link.isStandby ?? view.defaults?.isStandby ?? false;
    if (!exchange.error) this.#learnFrom(text, exchange, view, isStandby);
    if (text.onlyReads && !reading) return;
    const { statements } = text;
    const { replies, requests, error } = exchange;
    const isMatched = requests.length === 1 && (error || replies.length === statements.length);
    if (!isMatched && replies.some(({ tag }) => tag === 'COMMIT')) this.#transaction.doubt();
    statements.forEach((statement, i) => {
      const reply = isMatched ? replies[i] : undefined;
      if (isMatched && !reply) return;
      const outcome = exchange.isWhole ? reply : undefined;
      if (statement.writes) this.#transaction.touch(statement.touched(parameters, outcome));
      if (reading && this.#admits(reading, statement, reply, view)) {
        const { identity: database } = this.database;
        const read = { statement, parameters, outcome, isStandby, role: view.role, database };
        reportRead(reading, read, this.shared.places, this.shared.feed);
      }
      for (const control of statement.controls(parameters)) this.#apply(control, reply, call);
    });
  }

  /** What a text says about the catalog and about where its tables are reached, load or no load. */
  #learnFrom(text: Understood, exchange: Exchange, view: Standpoint, isStandby: boolean): void {
    if (!view.scope.catalog || !view.defaults) return;
    const place = view.placeFor(exchange.replies);
    if (text.place === place) return;
    if (text.statements.some((statement) => statement.missesCatalog)) {
      this.database.doubt(this.#login);
      // It may only be new, so the warning waits until the catalog has been read again.
      if ((text.missedAt ??= this.database.readings) === this.database.readings) return;
    }
    for (const { warning, relations } of text.statements) {
      if (warning) this.shared.host.warn(warning);
      if (!isStandby) this.shared.places.note(relations, place);
    }
    if (!isStandby) text.place = place;
  }

  /** Whether the connection is in a state in which a statement's result may go to others. */
  #admits(
    reading: DatabaseReading,
    statement: Statement,
    reply: Reply | undefined,
    { scope: { catalog }, defaults }: Standpoint,
  ): boolean {
    const { isExplicit, snapshot, hasWritten } = this.#transaction;
    if (snapshot) reading.beganAt(snapshot);
    const isKnown = (oid: number): boolean =>
      oid === 0 || catalog?.relationsByOid.has(oid) === true;
    if (!catalog || !defaults) {
      reading.caveat('never');
      return false;
    }
    if (hasWritten || (isExplicit && !snapshot)) reading.caveat('never');
    // The name has led to another table than the catalog says: a new one, or a temporary one.
    if (statement.relations.length > 0 && reply?.fields.some(({ tableID }) => !isKnown(tableID))) {
      reading.caveat('never');
      this.database.doubt(this.#login);
    }
    return true;
  }

  #apply(control: Control, reply: Reply | undefined, call: Call): void {
    this.#settings.apply(control);
    // The `COMMIT` of a failed transaction succeeds, with the tag of a rollback.
    if (isCommit(control)) this.#end(reply?.tag !== 'ROLLBACK');
    else if (control.kind === 'rollback') this.#end(false);
    const transaction = this.#transaction;
    if (begins(control) && !transaction.isExplicit) {
      transaction.isExplicit = true;
      transaction.snapshot = call.snapshots?.shift();
    } else if (control.kind === 'set' && control.name === 'transaction_snapshot') {
      transaction.snapshot?.release();
      transaction.snapshot = undefined;
    }
  }
}

function isCommit({ kind }: Control): boolean {
  return kind === 'commit' || kind === 'prepare transaction';
}
