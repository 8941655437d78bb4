import { DATABASE, UNCACHEABLE } from '../../core/ports/cache-database.js';
import type { Exchange, Reply, SentText } from '../drivers/exchange.js';
import type { TappedConnection } from '../drivers/pg/tapped-connection.js';
import type { Control } from '../sql/statement.js';
import type { Database } from './database.js';
import { Interpreter } from './interpreter.js';
import type { SessionServices, WatchedExchange } from './services.js';
import type { CachedAnalysis } from './statement-cache.js';
import { DatabaseTransaction } from './transaction.js';

const begins = (control: Control): boolean =>
  control.kind === 'begin' || ('chain' in control && control.chain);

const commits = ({ kind }: Control): boolean => kind === 'commit' || kind === 'prepare transaction';

/** Errors of syntax, of rights and of an aborted transaction come before a statement runs. */
const hasNotRun = ({ error }: Exchange): boolean =>
  error?.where === undefined && /^(42...|25P02)$/.test(error?.code ?? '');

const hasCommitTag = ({ replies }: Exchange): boolean =>
  replies.some(({ tag }) => tag === 'COMMIT');

/** Follows the transactions of one connection, and makes its exchanges count. */
export class Session {
  readonly #interpreter: Interpreter;
  #transaction: DatabaseTransaction;
  /** It was in use before it was watched, and no answer has told since whether it is idle. */
  #mayBeInTransaction: boolean;

  constructor(
    private readonly services: SessionServices,
    private readonly tapped: TappedConnection,
    private readonly database: Database,
  ) {
    this.#mayBeInTransaction = tapped.client.hasExecuted === true;
    this.#interpreter = new Interpreter(services, tapped, database);
    this.#transaction = this.#newTransaction();
  }

  sent(call: WatchedExchange): void {
    const { exchange } = call;
    if (call.load) exchange.keepsRows = true;
    this.#interpreter.analyze(call).forEach(({ onlyReads, statements }, i) => {
      if (onlyReads) return;
      for (const statement of statements) {
        if (statement.writeUsesRows) exchange.keepsRows = true;
        if (!statement.controls(exchange.requests[i]?.parameters).some(begins)) continue;
        (call.snapshots ??= []).push(this.services.host.snapshot());
      }
    });
  }

  /** Whether an exchange that is on its way may make a write visible. */
  mayCommit(call: WatchedExchange): boolean {
    const { isExplicit } = this.#transaction;
    return this.#interpreter
      .analyze(call)
      .some(({ statements }, i) =>
        statements.some(
          (statement) =>
            (statement.writes && (!isExplicit || statement.warning !== undefined)) ||
            statement.controls(call.exchange.requests[i]?.parameters).some(commits),
        ),
      );
  }

  /**
   * Its caller is about to hear of an error, and the server has not said yet how things stand.
   * @param isAnswered - The error is the server's, so nothing more of the exchange will run.
   */
  interrupted(call: WatchedExchange, isAnswered: boolean): void {
    const { requests, replies } = call.exchange;
    const transaction = this.#transaction;
    const isCounted = isAnswered && requests.length === 1;
    const ran = isCounted ? replies.length + (hasNotRun(call.exchange) ? 0 : 1) : Infinity;
    call.load?.add(UNCACHEABLE);
    this.#interpreter.analyze(call).forEach(({ statements }, i) => {
      for (const statement of statements.slice(0, ran)) {
        if (statement.writes) transaction.touch(statement.touched(requests[i]?.parameters));
      }
    });
    // A procedure, or a text of several statements, can commit before it fails.
    if (!transaction.isExplicit || replies.length > 0) transaction.mayHaveCommitted = true;
    if (isAnswered || !this.mayCommit(call)) return transaction.hold();
    if (this.#mayBeInTransaction) transaction.touch([DATABASE]);
    transaction.markInDoubt();
  }

  finished(call: WatchedExchange): void {
    const { exchange } = call;
    const texts = this.#interpreter.analyze(call);
    if (exchange.error) call.load?.add(UNCACHEABLE);
    if (this.#mayBeInTransaction) this.#inherit(exchange, texts);
    texts.forEach((text, i) => this.#account(call, text, exchange.requests[i] as SentText));
    for (const snapshot of call.snapshots ?? []) snapshot.release();
    if (exchange.status === 'I') return this.#end(!exchange.error);
    this.#transaction.isExplicit = true;
    this.#transaction.hold();
  }

  /** Those of its calls that were on their way have been interrupted. */
  lost(unanswered: readonly WatchedExchange[]): void {
    const transaction = this.#transaction;
    const { login } = this.#interpreter;
    login.connections--;
    for (const call of unanswered) for (const snapshot of call.snapshots ?? []) snapshot.release();
    if (transaction.hasWritten && unanswered.some((call) => this.mayCommit(call))) {
      this.services.lostWrites.add(transaction, login.connect, this.tapped.client.processID ?? 0);
    } else {
      transaction.end(false);
    }
  }

  /** Nobody will hear how its transaction ends. */
  close(): void {
    this.#end(true);
  }

  #newTransaction(): DatabaseTransaction {
    return new DatabaseTransaction(this.services.host, this.database, this.services.schemaChanged);
  }

  #end(hasCommitted: boolean): void {
    const transaction = this.#transaction;
    this.#transaction = this.#newTransaction();
    this.#interpreter.settings.endTransaction(hasCommitted);
    transaction.end(hasCommitted);
  }

  /** A transaction that began unseen may have written anything. */
  #inherit(exchange: Exchange, texts: readonly CachedAnalysis[]): void {
    this.#mayBeInTransaction = false;
    const [first] = texts[0]?.statements[0]?.controls(exchange.requests[0]?.parameters) ?? [];
    if (first?.kind === 'begin') return;
    if (exchange.status !== 'I' || hasCommitTag(exchange)) this.#transaction.touch([DATABASE]);
  }

  #account(call: WatchedExchange, text: CachedAnalysis, { parameters }: SentText): void {
    const { exchange, load: load } = call;
    const { replies, requests, error } = exchange;
    const isMatched = requests.length === 1 && (error || replies.length === text.statements.length);
    for (const [i, statement] of text.statements.entries()) {
      const reply = isMatched ? replies[i] : undefined;
      if (isMatched && !reply) break;
      this.#interpreter.learnFrom(text, statement, reply);
      if (text.onlyReads && !load) continue;
      const transaction = this.#transaction;
      if (statement.writes) transaction.touch(statement.touched(parameters, reply));
      if (load) {
        const { snapshot, hasWritten, isExplicit } = transaction;
        if (snapshot) load.add({ since: snapshot.position });
        if (hasWritten || (isExplicit && !snapshot)) load.add(UNCACHEABLE);
        this.#interpreter.report(load, statement, parameters, reply);
      }
      for (const control of statement.controls(parameters)) this.#apply(control, reply, call);
    }
    if (!isMatched && hasCommitTag(exchange)) this.#transaction.markInDoubt();
  }

  #apply(control: Control, reply: Reply | undefined, call: WatchedExchange): void {
    this.#interpreter.settings.apply(control);
    // The `COMMIT` of a failed transaction succeeds, with the tag of a rollback.
    if (commits(control)) this.#end(reply?.tag !== 'ROLLBACK');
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
